"""A first guess at the posterior: each subject's peaks under the group, and the group from those peaks.

This is the EM algorithm with Laplace's approximation for each subject. It crosses in a few steps the long
ridges along which chains would creep for many rounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.adaptation.jumps import Jumps, lower_root
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.surrogate import STUDY_VARIANCE
from hlba_hpc.inference.moves.gibbs import gibbs
from hlba_hpc.inference.start.peaks import Peak
from hlba_hpc.inference.start.shared_peak import climb_shared, first_shared, spread_shared
from hlba_hpc.inference.start.subject_fit import MOST_PEAKS, SubjectFit
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams, generator

# The mean square of compression's error around the first peaks. A variance would not do: an error that is
# the same all over one peak is another at the next, and can hide that one.
_ROUGH_ERROR = 1.0
_MOST_ROUNDS, _SEARCH_EVERY = 40, 10
_STILL = 0.3  # posterior SDs by which the busiest peak may still move in a round
_DRAWS = 32
_TIGHTER = 6.0  # times the group's precision, for some of the first draws
_RIVAL = 15.0  # nats below the best peak, within which another is worth jumping to


@dataclass(frozen=True)
class Peaks:
    """Subjects lie along the first axis, and then their peaks, most massive first."""

    centre: Floats
    root: Floats
    height: Floats  # −inf where a subject has fewer
    level: Ints  # of compression
    moved: Floats  # in SDs, in the last round

    @classmethod
    def of(cls, peaks: list[Peak], level: int, moved: float) -> "Peaks":
        padded = peaks + [replace(peaks[0], height=-np.inf)] * (MOST_PEAKS - len(peaks))
        parts = zip(*((peak.centre, peak.root, peak.height) for peak in padded), strict=True)
        centre, root, height = (np.array([part]) for part in parts)
        return cls(centre, root, height, np.array([level]), np.array([moved]))

    def own(self, subject: int) -> list[Peak]:
        parts = zip(self.centre[subject], self.root[subject], self.height[subject], strict=True)
        return [Peak(*part) for part in parts if part[2] > -np.inf]


@dataclass(frozen=True)
class Laplace:
    peaks: Peaks
    theta: Theta  # draws of the group given those peaks
    shared: Peak  # of the shared parameters, on whose centre those peaks are conditional
    slope: Floats  # (subjects, parameters, shared parameters): how the peaks follow them
    round: int = 0
    searched: bool = False  # whether the last round climbed from fresh starts as well

    @property
    def is_due(self) -> bool:
        """For a search: the group may favour a peak that the broad guess lacked, or that was lost since."""
        return self.peaks.moved.max() < _STILL or self.round % _SEARCH_EVERY == _SEARCH_EVERY - 1

    @cached_property
    def precision(self) -> Floats:
        """That of the mean covariance, which is wider than most."""
        return np.linalg.inv(algebra.inverse(self.theta.root).mean(axis=-1))

    def fit(self, context: Context, subject: int) -> SubjectFit:
        mean = context.hierarchy.design[subject] @ self.theta.coefficients.mean(axis=1)
        level = int(self.peaks.level[subject])
        given = (context.recoded, context.surrogates, context.supports[subject], subject)
        return SubjectFit(*given, level, mean, self.precision, self.shared.centre)

    def jumps(self) -> Jumps | None:
        mass = self.peaks.height + np.linalg.slogdet(self.peaks.root)[1]
        is_rival = mass[:, :1] - mass < _RIVAL
        if not len(own := np.flatnonzero(is_rival.sum(axis=1) > 1)):
            return None
        weight = is_rival[own] / is_rival[own].sum(axis=1, keepdims=True)
        return Jumps(own, weight, self.peaks.centre[own], lower_root(self.peaks.root[own]))


@dataclass(frozen=True)
class FirstDraws:
    alpha: Floats  # (subjects, parameters, draws)
    tightness: Floats  # (subjects, draws): the multiple of the group's precision that each came under
    away: Floats  # (subjects, parameters): the normal of the wall that this freed it from, or zeros
    level: Ints  # of compression


def run_laplace(context: Context, compress: bool) -> Laplace:
    world, hierarchy, guess = context.world, context.hierarchy, first_shared(context)

    def first(subject: int) -> Peaks:
        support = context.supports[subject]
        centre, spread = (part[: hierarchy.size] for part in support.guess)
        level, precision = 1 if compress else EXACT, np.diag(spread**-2.0)
        fit = SubjectFit(
            context.recoded, context.surrogates, support, subject, level, centre, precision, guess.centre
        )
        peaks = fit.first_peaks(generator(context.seed, "peaks", subject))
        if compress:
            around = peaks[0].draws(np.random.default_rng(1).standard_normal((len(centre), _DRAWS)))
            points = np.column_stack([*(peak.centre for peak in peaks), around])
            level = max(
                level, fit.coarsest_level(points, _ROUGH_ERROR, lambda error: float(np.mean(error**2)))
            )
        return Peaks.of(peaks, level, np.inf)

    def start() -> Laplace:
        peaks = world.collect_records([first(subject) for subject in context.subjects])
        slope = np.zeros((hierarchy.subjects, hierarchy.size, hierarchy.shared))
        return Laplace(peaks, _group_given(context, peaks, guess, None), guess, slope)

    def again(state: Laplace, subject: int) -> Peaks:
        fit, before = state.fit(context, subject), state.peaks.own(subject)
        fresh = fit.starts(generator(context.seed, "peaks", subject, state.round)) if state.is_due else []
        peaks = _ranked(context, state, fit, fit.climbed(before + fresh))
        return Peaks.of(peaks, fit.level, peaks[0].distance(before[0].centre))

    def step(state: Laplace) -> Laplace:
        peaks = world.collect_records([again(state, subject) for subject in context.subjects])
        shared, slope = state.shared, state.slope
        if hierarchy.shared:
            best = [(state.fit(context, j), peaks.own(j)[0]) for j in context.subjects]
            shared, slope = climb_shared(context, best, state.shared)
            centre = peaks.centre + (slope @ (shared.centre - state.shared.centre))[:, None]
            moved = np.maximum(peaks.moved, shared.distance(state.shared.centre))
            peaks = replace(peaks, centre=centre, moved=moved)
        theta = _group_given(context, peaks, shared, state.theta)
        return Laplace(peaks, theta, shared, slope, state.round + 1, bool(state.is_due))

    def progress(state: Laplace) -> float:
        return 1.0 if state.searched and state.peaks.moved.max() < 1 else state.round / _MOST_ROUNDS

    return context.journal.run("peaks", Laplace, start, step, progress)


def first_draws(context: Context, laplace: Laplace, count: int, compress: bool) -> FirstDraws:
    """Of every subject under the group's typical distribution, with the compression that suits them.

    A subject whose peak is pressed against a wall, and a Σ that has stretched to take it in, hold each other
    in place. Most of the mass may yet lie where both have given way, with no peak to show it, and chains
    would only creep there. So where a tighter group frees such a subject, its later draws come under that.
    """

    def one(subject: int) -> FirstDraws:
        fit, peaks = laplace.fit(context, subject), laplace.peaks.own(subject)
        rng, tightness = generator(context.seed, "first draws", subject), np.ones(count)
        alpha, later = fit.draws(peaks, count, rng), slice(-(count // 3), None)
        away: Floats = np.zeros(len(context.hierarchy.order))
        if not context.hierarchy.fixed and (wall := fit.pressing(peaks[0])) is not None:
            tight = replace(fit, precision=_TIGHTER * fit.precision)
            if tight.pressing((freed := tight.climbed(peaks[:1]))[0]) is None:
                alpha[:, later], tightness[later] = tight.draws(freed, count // 3, rng), _TIGHTER
                away = wall
        limit = STUDY_VARIANCE / context.hierarchy.subjects
        level = fit.coarsest_level(alpha[:, :32], limit, np.var) if compress else EXACT
        return FirstDraws(fit.completed(alpha)[None], tightness[None], away[None], np.array([level]))

    first = context.world.collect_records([one(subject) for subject in context.subjects])
    if not context.hierarchy.shared:
        return first
    return replace(first, alpha=spread_shared(context, first.alpha, laplace.shared, laplace.slope))


def _ranked(context: Context, state: Laplace, fit: SubjectFit, peaks: list[Peak]) -> list[Peak]:
    """With Σ integrated out of their heights. A fixed Σ stretches to a subject's present peak, and keeps it.

    Σ is inverse Wishart with n degrees of freedom, so that integral is |Ψ + r·rᵀ|^(−n/2) for a residual r,
    where Ψ adds the other subjects' squared residuals to the prior's scale.
    """
    if len(peaks) == 1 or context.hierarchy.fixed:
        return peaks
    hierarchy, others = context.hierarchy, np.arange(context.hierarchy.subjects) != fit.subject
    residuals = (state.peaks.centre[:, 0] - hierarchy.design @ state.theta.coefficients.mean(axis=1))[others]
    roots = state.peaks.root[others, 0]
    auxiliary = hierarchy.prior_shape[:, None] / hierarchy.rates(state.theta)
    scale = (
        hierarchy.prior_scale(auxiliary).mean(axis=-1) + residuals.T @ residuals + (roots @ roots.mT).sum(0)
    )

    def integrated(peak: Peak) -> Peak:
        own = peak.centre - fit.mean
        root = np.linalg.cholesky((scale + np.outer(own, own)) * hierarchy.mask)
        change = 0.5 * own @ fit.precision @ own - (hierarchy.prior_dof + hierarchy.subjects) @ np.log(
            np.diag(root)
        )
        return replace(peak, height=peak.height + float(change))

    return sorted(map(integrated, peaks), key=lambda peak: -peak.log_mass)


def _group_given(context: Context, peaks: Peaks, shared: Peak, theta: Theta | None) -> Theta:
    """Gibbs steps from draws of each subject's normal. All rounds share one noise, so that they settle."""
    hierarchy, streams = context.hierarchy, Streams.at(slice(0, _DRAWS), context.seed, "peaks")
    if hierarchy.fixed:
        return hierarchy.constant(_DRAWS)
    noise = streams.normal(hierarchy.subjects, hierarchy.size)
    alpha = peaks.centre[:, 0, :, None] + peaks.root[:, 0] @ noise
    if theta is None:
        coefficients = np.zeros(len(hierarchy.names))
        coefficients[: hierarchy.size] = alpha.mean(axis=(0, 2))
        precision = np.diag(1 / (alpha.var(axis=(0, 2)) + 1e-12))
        theta = Theta(algebra.spread(coefficients, _DRAWS), algebra.spread(precision, _DRAWS))
    held = theta.coefficients.copy()
    hierarchy.shared_of(held)[:] = shared.centre[:, None]
    return gibbs(hierarchy, Theta(held, theta.precision), alpha, streams, 4)
