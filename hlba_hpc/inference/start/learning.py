"""Proposals from posterior draws that are spread over the ranks."""

from collections.abc import Container

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inference.adaptation.fitted import Proposals, assemble_proposals
from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.normals import SubjectDraws
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.numerics import algebra
from hlba_hpc.parallel.world import World

_LEAST_PIVOT = 1e-12  # of Ω's Cholesky factor, as a share of its diagonal


def fit_proposals(
    context: Context, draws: Cloud, old: Proposals | None = None, renewed: Container[int] = ()
) -> Proposals:
    """From every rank's share of posterior draws. Each rank fits a share of the subjects.

    Given `old` proposals, only the group and the `renewed` subjects get new ones.
    """
    hierarchy, world = context.hierarchy, context.world
    theta = group_draws(draws, world)
    sound = _sound(theta)
    theta = Theta(*(np.ascontiguousarray(x[..., sound]) for x in (theta.coefficients, theta.precision)))
    shares = zip(
        context.subjects, world.transpose(draws.alpha), world.transpose(draws.log_likelihood), strict=True
    )
    each = {
        j: SubjectDraws(
            alpha[sound].T.copy(), values[sound], hierarchy.design[j] @ theta.coefficients, theta.precision
        )
        for j, alpha, values in shares
        if old is None or j in renewed
    }
    return assemble_proposals(hierarchy, context.supports, each, theta, world, old)


def _sound(theta: Theta) -> Flags:
    """Find the draws to learn from. Deep in a funnel, the moves accept a Σ that is singular to rounding."""
    pivots = algebra.diagonal(theta.root) ** 2 / algebra.diagonal(theta.precision)
    sound = (pivots > _LEAST_PIVOT).all(axis=0) & np.isfinite(theta.coefficients).all(axis=0)
    return np.logical_or(sound, not np.any(sound))


def fit_jumps(context: Context, draws: Cloud, old: Jumps, proposals: Proposals) -> Jumps:
    """Refit the rival peaks to every rank's posterior draws, less what the shared parameters explain."""
    size, alpha = (
        context.hierarchy.size,
        context.world.collect(np.ascontiguousarray(draws.alpha[:, old.subjects])),
    )
    alpha = np.ascontiguousarray(alpha[np.isfinite(alpha).all(axis=(1, 2))].transpose(1, 2, 0))
    return old.refitted(alpha[:, :size] - proposals.shear.offset(alpha[0, size:])[old.subjects])


def group_draws(draws: Cloud, world: World) -> Theta:
    """Every rank's, on every rank."""
    parts = (world.collect(part) for part in (draws.coefficients, draws.precision))
    return Theta(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in parts))
