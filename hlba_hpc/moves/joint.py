"""Non-centred moves: θ changes, and the subjects go with it as far as their data let them.

Gibbs steps crawl where the group distribution is much narrower than a subject's likelihood, since each
then pins the other.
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

Proposed = tuple[Theta, Points, Floats]
"""With the log of π's ratio times the map's Jacobian, but for L/L̃."""

Proposal = Callable[[Conditional, Points, float, Streams], Proposed]


def shift(old: Conditional, points: Points, size: float, streams: Streams) -> Proposed:
    """A random step of β."""
    coefficients, precision = old.theta.coefficients, old.theta.precision
    step = algebra.colour(coefficient_root(old.target, precision), streams.normal(len(coefficients)))
    return _carry(old, points, Theta(coefficients + size * step, precision), 0.0)


def rescale(old: Conditional, points: Points, size: float, streams: Streams) -> Proposed:
    """A random change of the group's SDs, partly shared among them.

    The steps are mostly small and sometimes large, since deep in a funnel one SD can change freely.
    """
    hierarchy, theta = old.target.hierarchy, old.theta
    noise = streams.normal(hierarchy.size)
    change = size * (noise**3 / 2 + 0.5 * streams.normal(1))
    factor = np.exp(-change)
    proposed = Theta(theta.coefficients, theta.precision * (factor * factor[:, None]))
    return _carry(old, points, proposed, algebra.total((hierarchy.block_size[:, None] + 1) * change))


def slide(old: Conditional, points: Points, size: float, streams: Streams) -> Proposed:
    """A step along the ridge, on which every subject keeps its place in the group. Volume is preserved."""
    target, ridge = old.target, old.target.guide.ridge
    change = ridge.along(old.theta.coefficients, size * ridge.spread * streams.normal(1)[0])
    theta = Theta(old.theta.coefficients + change, old.theta.precision)
    moved = Conditional(target, theta, old.fitted.root).at(
        points.alpha + target.hierarchy.subject_means(change)
    )
    return theta, moved, _log_ratio(old, theta, moved.log_target - points.log_target)


MOVES: tuple[Proposal, ...] = (
    shift,
    slide,
    rescale,
)  # only the last changes Σ, so the others share its factors


def coefficient_root(target: Target, precision: Floats) -> Floats:
    """Of β's precision given Σ, roughly, with the subjects integrated out as if all had the average site."""
    group, site = target.weight * precision, target.sites[0].mean(axis=0)
    both = algebra.cholesky(group, site)
    through = algebra.colour(both, algebra.solve(both, group))  # Ω·(Ω + Λ)⁻¹
    each = algebra.multiply(site[..., None], through)
    own = coefficient_prior(target.hierarchy, target.weight, target.guide.start)[0]
    return algebra.cholesky(own[..., None] + target.hierarchy.information(each))


def _carry(old: Conditional, points: Points, theta: Theta, log_jacobian: Floats | float) -> Proposed:
    """Under the new θ, each subject keeps its place within its own conditional distribution."""
    target = old.target
    new = Conditional(target, theta, old.fitted.root if theta.precision is old.theta.precision else None)
    standard = algebra.whiten(old.fitted.root, points.psi, old.fitted.centre)
    alpha = target.warp.backward(new.fitted.centre + algebra.colour(new.fitted.root, standard))
    inside = np.isfinite(points.log_jacobian)  # the warp reaches no subject outside its walls: it stays
    carried = new.at(np.where(inside[:, None], alpha, points.alpha))
    volume = (
        old.fitted.log_determinant - new.fitted.log_determinant + points.log_jacobian - carried.log_jacobian
    )
    subjects = carried.log_target - points.log_target + np.where(inside, volume, 0.0)
    return theta, carried, _log_ratio(old, theta, subjects) + log_jacobian


def _log_ratio(old: Conditional, theta: Theta, subjects: Floats) -> Floats:
    log_ratio = algebra.total(subjects) + old.target.log_group(theta) - old.target.log_group(old.theta)
    return np.where(np.isfinite(log_ratio), log_ratio, -np.inf)
