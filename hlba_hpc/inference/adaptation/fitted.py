"""What a pilot run has learned of the posterior: the moves' proposals, and the start of the path.

They are always fitted on other particles than those they later move. Fitting them on the same ones biases
the evidence upward, by more than replicates reveal.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.bend import Bend
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.normals import Normals, SubjectDraws, fit_subject
from hlba_hpc.inference.adaptation.ridge import Ridge
from hlba_hpc.inference.adaptation.shear import Shear, fit_shear
from hlba_hpc.inference.adaptation.start import GroupStart
from hlba_hpc.inference.adaptation.tails import Tails
from hlba_hpc.inference.adaptation.unfolding import Unfolding
from hlba_hpc.inference.group.hierarchy import Hierarchy, Theta
from hlba_hpc.inference.likelihood.support import Support, Walls
from hlba_hpc.numerics import algebra
from hlba_hpc.parallel.world import World


@dataclass(frozen=True)
class Proposals:
    shear: Shear
    coordinates: Coordinates
    normals: Normals
    tails: Tails
    start: GroupStart | None  # these two are None where θ is fixed
    ridge: Ridge | None
    # For the slowest group mean, and the slowest log variance: its posterior variance over that given the
    # subjects. Gibbs steps have an autocorrelation of 1 − 1/inflation (Liu, Wong and Kong, 1994).
    inflation: Floats

    @cached_property
    def pooling(self) -> float:
        """The group's share of a subject's precision, in the direction where that is largest on average."""
        assert self.start is not None
        typical = self.start.typical_precision
        shares = np.linalg.solve(self.normals.precision + typical, typical).mean(axis=0)
        return float(np.linalg.eigvals(shares).real.max())


class _Fits(NamedTuple):
    """Of one subject."""

    slope: Floats
    unfolding: Unfolding
    bend: Bend
    normals: Normals
    tails: Tails


def assemble_proposals(
    hierarchy: Hierarchy,
    supports: Mapping[int, Support],
    draws: Mapping[int, SubjectDraws],
    theta: Theta,
    world: World,
    old: Proposals | None = None,
) -> Proposals:
    """From the draws of this rank's share of the subjects, and some of θ that all ranks have.

    Those of its subjects that have no draws keep their `old` proposals.
    """
    anchor = old.shear.anchor if old else hierarchy.shared_of(theta.coefficients).mean(axis=1)
    fits = [
        _kept(old, j) if old and j not in draws else _fitted(support, draws[j], anchor)
        for j, support in supports.items()
    ]
    # The group's three fits go to a rank each, and spare rank 0 where they can.
    jobs: list[Callable[[Hierarchy, Theta], Any]] = (
        [] if hierarchy.fixed else [_inflation, Ridge.fit, GroupStart.fit]
    )
    mine = [job for k, job in enumerate(jobs) if max(world.size - len(jobs) + k, 0) == world.rank]
    of_group = world.collect_objects([job(hierarchy, theta) for job in mine])
    slopes = [np.empty((0, hierarchy.shared, hierarchy.size)), *(fit.slope for fit in fits)]
    subjects = (
        Shear(anchor, world.collect(np.concatenate(slopes))),
        Coordinates(
            world.collect_records([fit.unfolding for fit in fits]),
            world.collect_records([fit.bend for fit in fits]),
        ),
        world.collect_records([fit.normals for fit in fits]),
        world.collect_records([fit.tails for fit in fits]),
    )
    if hierarchy.fixed:
        return Proposals(*subjects, None, None, np.zeros(2))
    inflation, ridge, start = of_group
    return Proposals(*subjects, start, ridge, inflation)


def _fitted(support: Support, draws: SubjectDraws, anchor: Floats) -> _Fits:
    """Fit one subject's proposals. They only guide the moves, so where that fails, broad ones will do."""
    with contextlib.suppress(np.linalg.LinAlgError):
        fits = _closely_fitted(support, support.walls(draws.alpha.mean(axis=1)), draws, anchor)
        np.linalg.cholesky(fits.normals.marginal_precision)
        arrays = (
            fits.slope,
            *(getattr(record, field.name) for record in fits[1:] for field in fields(record)),
        )
        if all(np.isfinite(array).all() for array in arrays):
            return fits
    walls = support.walls(support.guess[0])
    return _closely_fitted(
        support, walls.only(np.zeros(len(walls.offset), bool)), _broadened(support, draws), anchor
    )


def _broadened(support: Support, draws: SubjectDraws) -> SubjectDraws:
    """Stand in for a subject's draws with independent normals, under a group as wide as a first guess."""
    (guess, width), count = support.guess, max(draws.alpha.shape[1], 20 * len(draws.alpha))
    alpha = np.where(np.isfinite(draws.alpha), draws.alpha, guess[:, None])
    low, centre, high = np.quantile(alpha, [0.16, 0.5, 0.84], axis=1)[..., None]
    spread = np.clip((high - low) / 2, 0.01 * width[:, None], width[:, None])
    noise, size = np.random.default_rng(0).standard_normal((len(centre), count)), len(draws.group_mean)
    group = (algebra.spread(part, count) for part in (centre[:size, 0], np.diag((2 * width[:size]) ** -2.0)))
    return SubjectDraws(centre + spread * noise, None, *group)


def _closely_fitted(support: Support, walls: Walls, draws: SubjectDraws, anchor: Floats) -> _Fits:
    size = len(draws.alpha) - len(anchor)
    shear, walls = fit_shear(walls, draws.alpha, anchor)
    offset = shear.offset(draws.alpha[size:])[0]
    left = replace(draws, alpha=draws.alpha[:size] - offset, group_mean=draws.group_mean - offset)
    coordinates, normals = fit_subject(walls, left)
    tails = Tails.fit(left.alpha, support.logged[:size])
    return _Fits(shear.slope, coordinates.unfolding, coordinates.bend, normals, tails)


def _kept(old: Proposals, j: int) -> _Fits:
    def own(record: Any) -> Any:
        return type(record)(*(getattr(record, field.name)[j, None] for field in fields(record)))

    records = (old.coordinates.unfolding, old.coordinates.bend, old.normals, old.tails)
    return _Fits(old.shear.slope[j, None], *map(own, records))


def _inflation(hierarchy: Hierarchy, theta: Theta) -> Floats:
    """Given S subjects, a mean has the variance Σ_dd/S, and a log variance about 2/S."""
    variances = algebra.diagonal(algebra.inverse(theta.root))
    means = theta.coefficients[: hierarchy.size].var(axis=1) / np.median(variances, axis=1)
    return hierarchy.subjects * np.array([means.max(), np.log(variances).var(axis=1).max() / 2])
