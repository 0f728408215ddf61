"""The peak of the shared parameters φ, for Laplace's approximation. The subjects' peaks follow it."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.start.newton import SPACING
from hlba_hpc.inference.start.peaks import Peak, climb
from hlba_hpc.inference.start.subject_posterior import SubjectPosterior
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import generator


def first_shared(context: Context) -> Peak:
    """Guess φ from all trials together, so that a shared t0 starts below everyone's fastest RT."""
    centre, spread = (part[context.group.size :] for part in context.likelihood.support(None).guess)
    return Peak(centre, np.diag(0.02 * spread), 0.0)


def climb_shared(
    context: Context, best: Sequence[tuple[SubjectPosterior, Peak]], start: Peak, theta: Theta
) -> tuple[Peak, Floats]:
    """Climb to φ's peak, given the best peaks of this rank's subjects. Also give each one's slope on φ."""
    world, group = context.world, context.group
    own = [_slope_on_shared(posterior, peak, start) for posterior, peak in best]
    slopes = world.collect(np.reshape(own, (len(own), group.size, group.shared)))
    heights, mean_slope = [posterior.near(peak.centre) for posterior, peak in best], slopes.mean(axis=0)

    def height(shared: Floats) -> Floats:
        """Give φ's log density, with the subjects and also their group's mean following it."""
        change, terms = shared - start.centre[:, None], [np.empty((0, shared.shape[1]))]
        for (posterior, peak), slope, near in zip(best, own, heights, strict=True):
            x, moved = peak.centre[:, None] + slope @ change, mean_slope @ change
            from_midpoint = x - posterior.mean[:, None] - moved / 2
            of_moved_mean = (from_midpoint * (posterior.precision @ moved)).sum(axis=0)
            terms.append((near(np.r_[x, shared]) + of_moved_mean)[None])
        changed = theta.part(np.zeros(shared.shape[1], int))
        group.shared_of(changed.coefficients)[:] = shared
        return algebra.total(world.collect(np.concatenate(terms))) + group.log_density(changed)

    return climb(lambda _: height, start), slopes


def _slope_on_shared(posterior: SubjectPosterior, peak: Peak, shared: Peak) -> Floats:
    """Give the slope of a subject's peak on φ, which is its covariance times the mixed derivatives."""
    height = posterior.near(peak.centre)
    size, count = len(peak.centre), len(shared.centre)
    for spacing in SPACING / 4.0 ** np.arange(4):
        own, other = (spacing * np.c_[each.root, -each.root] for each in (peak, shared))
        points = np.r_[np.repeat(own, 2 * count, axis=1), np.tile(other, 2 * size)]
        values = height(points + np.r_[peak.centre, shared.centre][:, None]).reshape(2, size, 2, count)
        if np.isfinite(values).all():
            mixed = np.diff(np.diff(values, axis=0), axis=2)[0, :, 0] / (2 * spacing) ** 2
            return peak.root @ mixed @ np.linalg.inv(shared.root)
    return np.zeros((size, count))


def spread_shared(context: Context, alpha: Floats, shared: Peak, slopes: Floats) -> Floats:
    """Give each draw of all subjects its own φ. One that leaves the support is drawn in towards the peak."""
    noise = generator(context.seed, "first shared").standard_normal((len(shared.centre), alpha.shape[-1]))
    change = shared.root @ noise
    unit = np.broadcast_to(np.eye(len(noise)), (len(alpha), len(noise), len(noise)))
    for _ in range(10):
        moved = alpha + np.concatenate([slopes, unit], axis=1) @ change
        own = [context.likelihood(moved[j, None], j)[0] for j in context.subjects]
        inside = np.isfinite(context.world.collect(np.reshape(own, (len(own), alpha.shape[-1])))).all(axis=0)
        if inside.all():
            break
        change = np.where(inside, change, change / 3)
    return np.where(inside, moved, alpha)
