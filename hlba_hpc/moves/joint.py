"""Non-centred moves: θ changes, and the subjects go with it as far as their data let them.

Gibbs steps crawl where the group distribution is much narrower than a subject's likelihood, since each
then pins the other. These moves keep each subject's place within its own conditional distribution.
"""

from collections.abc import Callable

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.lanes import algebra
from hlba_hpc.lanes.streams import Streams
from hlba_hpc.model.group import Theta
from hlba_hpc.moves.conditional import Conditional, Points
from hlba_hpc.moves.gibbs import coefficient_prior
from hlba_hpc.moves.target import Target

Proposal = Callable[[Target, Theta, float, Streams], tuple[Theta, Floats]]


def shift(target: Target, theta: Theta, size: float, streams: Streams) -> tuple[Theta, Floats]:
    """A random step of β, and its log Jacobian."""
    step = algebra.colour(coefficient_root(target, theta.precision), streams.normal(len(theta.coefficients)))
    return Theta(theta.coefficients + size * step, theta.precision), np.zeros(step.shape[-1])


def rescale(target: Target, theta: Theta, size: float, streams: Streams) -> tuple[Theta, Floats]:
    """A random change of the group's SDs, partly shared among them, and its log Jacobian.

    The steps are mostly small and sometimes large, since deep in a funnel one SD can change freely.
    """
    hierarchy = target.hierarchy
    noise = streams.normal(hierarchy.size)
    change = size * (noise**3 / 2 + 0.5 * streams.normal(1))
    factor = np.exp(-change)
    proposed = Theta(theta.coefficients, theta.precision * (factor * factor[:, None]))
    return proposed, algebra.total((hierarchy.block_size[:, None] + 1) * change)


def coefficient_root(target: Target, precision: Floats) -> Floats:
    """Of β's precision given Σ, roughly, with the subjects integrated out as if all had the average site."""
    group, site = target.weight * precision, target.sites[0].mean(axis=0)
    both = algebra.cholesky(group + site[..., None])
    through = algebra.colour(both, algebra.solve(both, group))  # Ω·(Ω + Λ)⁻¹
    each = algebra.multiply(site[..., None], through)
    own = coefficient_prior(target.hierarchy, target.weight, target.guide.start)[0]
    return algebra.cholesky(own[..., None] + target.hierarchy.information(each))


def carry(old: Conditional, points: Points, theta: Theta) -> tuple[Points, Floats]:
    """The subjects under a new θ, and the log of π's ratio times the map's Jacobian, but for L/L̃."""
    target = old.target
    new = Conditional(target, theta)
    standard = algebra.whiten(old.fitted.root, points.psi, old.fitted.centre)
    alpha = target.warp.backward(new.fitted.centre + algebra.colour(new.fitted.root, standard))
    inside = np.isfinite(points.log_jacobian)  # the warp reaches no subject outside its walls: it stays
    carried = new.at(np.where(inside[:, None], alpha, points.alpha))
    volume = (
        old.fitted.log_determinant - new.fitted.log_determinant + points.log_jacobian - carried.log_jacobian
    )
    subjects = carried.log_target - points.log_target + np.where(inside, volume, 0.0)
    log_ratio = algebra.total(subjects) + target.log_group(theta) - target.log_group(old.theta)
    return carried, np.where(np.isfinite(log_ratio), log_ratio, -np.inf)
