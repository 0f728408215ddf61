"""The peak of the shared parameters φ, for Laplace's approximation. The subjects' peaks follow it."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.support import rough_guess
from hlba_hpc.inference.start.newton import SPACING
from hlba_hpc.inference.start.peaks import Height, Peak, climb
from hlba_hpc.inference.start.subject_fit import SubjectFit
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import generator


def first_shared(context: Context) -> Peak:
    """From all trials together, so that a shared t0 starts below everyone's fastest RT."""
    own = context.hierarchy.order[context.hierarchy.size :]
    centre, spread = rough_guess(context.recoded, np.ones(len(context.design.cell), bool))
    return Peak(centre[own], np.diag(0.02 * spread[own]), 0.0)


def climb_shared(
    context: Context, best: Sequence[tuple[SubjectFit, Peak]], start: Peak
) -> tuple[Peak, Floats]:
    """From the best peaks of this rank's subjects. Returns φ's peak, and every subject's slope on φ."""
    world, hierarchy = context.world, context.hierarchy
    own = [_slope(fit, peak, start) for fit, peak in best]
    slopes = world.collect(np.reshape(own, (len(own), hierarchy.size, hierarchy.shared)))
    heights, drift = [fit.near(peak.centre) for fit, peak in best], slopes.mean(axis=0)
    marginal = np.sqrt(np.diag(np.linalg.inv(hierarchy.prior_precision)))
    mean, sd = (hierarchy.shared_of(part)[:, None] for part in (hierarchy.mean_prior.centre, marginal))

    def height(shared: Floats) -> Floats:
        """The group's mean follows too, or it would hold the subjects back."""
        change, terms = shared - start.centre[:, None], [np.empty((0, shared.shape[1]))]
        for (fit, peak), slope, near in zip(best, own, heights, strict=True):
            x, moved = peak.centre[:, None] + slope @ change, drift @ change
            relief = ((x - fit.mean[:, None] - moved / 2) * (fit.precision @ moved)).sum(axis=0)
            terms.append((near(np.r_[x, shared]) + relief)[None])
        return algebra.total(world.collect(np.concatenate(terms))) - 0.5 * (((shared - mean) / sd) ** 2).sum(
            axis=0
        )

    return climb(lambda _: height, start), slopes


def _slope(fit: SubjectFit, peak: Peak, shared: Peak) -> Floats:
    """At a peak the gradient stays zero, so the slope is the covariance times the mixed derivatives."""
    height: Height = fit.near(peak.centre)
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
    change, unit = (
        shared.root @ noise,
        np.broadcast_to(np.eye(len(noise)), (len(alpha), len(noise), len(noise))),
    )
    for _ in range(10):
        moved = alpha + np.concatenate([slopes, unit], axis=1) @ change
        own = [context.surrogates.of(j, EXACT)(moved[j, None])[0] for j in context.subjects]
        inside = np.isfinite(context.world.collect(np.reshape(own, (len(own), alpha.shape[-1])))).all(axis=0)
        if inside.all():
            break
        change = np.where(inside, change, change / 3)
    return np.where(inside, moved, alpha)
