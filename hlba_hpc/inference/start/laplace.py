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
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.start.peaks import MOST_STEPS, Peak
from hlba_hpc.inference.start.shared_peak import climb_shared, first_shared, spread_shared
from hlba_hpc.inference.start.subject_posterior import MOST_PEAKS, ROUGH_DRAWS, SubjectPosterior
from hlba_hpc.inference.start.surrogates import STUDY_VARIANCE
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams, generator

_STILL = 0.3  # A peak that moves by fewer SDs in a round is near enough for chains to start from.
_TIGHTER = 6.0  # A group with so many times the precision pulls a subject off a limit that isn't theirs.
_RIVAL = 15.0  # The masses are rough, so a peak within so many nats of the best is worth jumping to.


@dataclass(frozen=True)
class Peaks:
    """The subjects' peaks. Subjects lie along the first axis, and then their peaks, most massive first."""

    centre: Floats
    root: Floats
    height: Floats  # It is −inf where a subject has fewer peaks.
    level: Ints  # It is that of the subject's surrogate.
    moved: Floats  # The best peak moved by so many SDs in the last round.

    @classmethod
    def of(cls, peaks: list[Peak], level: int, moved: float) -> "Peaks":
        """Make the record of one subject."""
        padded = peaks + [replace(peaks[0], height=-np.inf)] * (MOST_PEAKS - len(peaks))
        parts = zip(*((peak.centre, peak.root, peak.height) for peak in padded), strict=True)
        centre, root, height = (np.array([part]) for part in parts)
        return cls(centre, root, height, np.array([level]), np.array([moved]))

    def of_subject(self, subject: int) -> list[Peak]:
        """List one subject's peaks."""
        parts = zip(self.centre[subject], self.root[subject], self.height[subject], strict=True)
        return [Peak(*part) for part in parts if part[2] > -np.inf]

    def jumps(self) -> Jumps:
        """Set up jumps for the subjects who have rival peaks."""
        mass = self.height + np.linalg.slogdet(self.root)[1]
        is_rival = mass[:, :1] - mass < _RIVAL
        own = is_rival.sum(axis=1) > 1
        weight = is_rival[own] / is_rival[own].sum(axis=1, keepdims=True)
        return Jumps(own, weight, self.centre[own], lower_root(self.root[own]))


@dataclass(frozen=True)
class Laplace:
    """The subjects' peaks and the group's draws, after some rounds of alternating between them (EM)."""

    peaks: Peaks
    theta: Theta  # These are draws of the group, given those peaks.
    shared: Peak  # The subjects' peaks are conditional on the centre of this peak of the shared parameters.
    slope: Floats  # (subjects, parameters, shared parameters): how those peaks follow it
    round: int = 0
    searched: bool = False  # The last round also searched afresh.

    @cached_property
    def precisions(self) -> Floats:
        """The precision of each mean covariance, which is wider than most."""
        return np.linalg.inv(self.theta.covariances.mean(axis=-1))

    def posterior(self, context: Context, subject: int) -> SubjectPosterior:
        """Give one subject's posterior under the typical group distribution."""
        mean = context.group.design[subject] @ self.theta.coefficients.mean(axis=1)
        precision = self.precisions[context.group.covariance_of[subject]]
        level = int(self.peaks.level[subject])
        return SubjectPosterior(context.likelihood, subject, level, mean, precision, self.shared.centre)


def run_laplace(context: Context, compress: bool) -> Laplace:
    """Alternate between the subjects' peaks and the group, until no peak moves even after a fresh search."""
    world, group = context.world, context.group

    def start() -> Laplace:
        shared = first_shared(context)
        peaks = world.collect_records([_first_peaks(context, j, shared, compress) for j in context.subjects])
        slope = np.zeros((group.subjects, group.size, group.shared))
        return Laplace(peaks, _group_given(context, peaks, shared), shared, slope)

    def climb_again(state: Laplace, subject: int, search: bool) -> Peaks:
        posterior, before = state.posterior(context, subject), state.peaks.of_subject(subject)
        fresh = posterior.search(generator(context.seed, "peaks", subject, state.round)) if search else []
        peaks = _ranked(context, state, posterior, posterior.climbed(before + fresh))
        return Peaks.of(peaks, posterior.level, peaks[0].distance(before[0].centre))

    def step(state: Laplace) -> Laplace:
        # The group may favour a peak that the broad first guess lacked, so the last round searches again.
        search = bool(state.peaks.moved.max() < _STILL) or state.round == MOST_STEPS - 1
        peaks = world.collect_records([climb_again(state, j, search) for j in context.subjects])
        shared, slope = state.shared, state.slope
        if group.shared:
            best = [(state.posterior(context, j), peaks.of_subject(j)[0]) for j in context.subjects]
            shared, slope = climb_shared(context, best, state.shared, state.theta)
            centre = peaks.centre + (slope @ (shared.centre - state.shared.centre))[:, None]
            peaks = replace(
                peaks, centre=centre, moved=np.maximum(peaks.moved, shared.distance(state.shared.centre))
            )
        return Laplace(peaks, _group_given(context, peaks, shared), shared, slope, state.round + 1, search)

    def progress(state: Laplace) -> float:
        return 1.0 if state.searched and state.peaks.moved.max() < 1 else state.round / MOST_STEPS

    return context.journal.run("peaks", Laplace, start, step, progress)


@dataclass(frozen=True)
class FirstDraws:
    """Rough draws of every subject, and the level of surrogate that suits them."""

    alpha: Floats  # (subjects, parameters, draws)
    level: Ints


def first_draws(context: Context, laplace: Laplace, count: int, compress: bool) -> FirstDraws:
    """Draw every subject around their peaks, for the pilot's chains to start from.

    A subject whose peak is pressed against a limit, and a Σ that has stretched to take it in, hold each other
    in place. Most of the mass may yet lie where both have given way, with no peak to show it, and chains
    would only creep there. So where a tighter group frees such a subject, half of the draws come under it.
    """

    def of_subject(subject: int) -> FirstDraws:
        posterior, peaks = laplace.posterior(context, subject), laplace.peaks.of_subject(subject)
        rng = generator(context.seed, "first draws", subject)
        alpha = posterior.draws(peaks, count, rng)
        if posterior.is_pressed(peaks[0]):
            tight = replace(posterior, precision=_TIGHTER * posterior.precision)
            if not tight.is_pressed((freed := tight.climbed(peaks[:1]))[0]):
                alpha[:, count // 2 :] = tight.draws(freed, count // 2, rng)
        level = context.likelihood.exact_level
        if compress:
            level = posterior.coarsest_level(
                alpha[:, :ROUGH_DRAWS], STUDY_VARIANCE / context.group.subjects, np.var
            )
        return FirstDraws(posterior.completed(alpha)[None], np.array([level]))

    first = context.world.collect_records([of_subject(j) for j in context.subjects])
    if not context.group.shared:
        return first
    return replace(first, alpha=spread_shared(context, first.alpha, laplace.shared, laplace.slope))


def _first_peaks(context: Context, subject: int, shared: Peak, compress: bool) -> Peaks:
    """Find a subject's peaks under a broad normal around the likelihood's guess, and a surrogate for them."""
    likelihood, rng = context.likelihood, generator(context.seed, "peaks", subject)
    centre, spread = (part[: context.group.size] for part in likelihood.support(subject).guess)
    level = min(1, likelihood.exact_level) if compress else likelihood.exact_level
    posterior = SubjectPosterior(likelihood, subject, level, centre, np.diag(spread**-2.0), shared.centre)
    peaks = posterior.climbed(posterior.search(rng))
    if compress:
        # An error that is the same all over one peak is another at the next, so its square must be small.
        around = peaks[0].draws(rng.standard_normal((len(centre), ROUGH_DRAWS)))
        points = np.column_stack([*(peak.centre for peak in peaks), around])
        level = max(level, posterior.coarsest_level(points, 1.0, lambda errors: float(np.mean(errors**2))))
    return Peaks.of(peaks, level, np.inf)


def _ranked(context: Context, state: Laplace, posterior: SubjectPosterior, peaks: list[Peak]) -> list[Peak]:
    """Rank a subject's peaks by their density given the other subjects, and not under the typical θ."""
    if len(peaks) == 1:
        return peaks
    group, subject = context.group, posterior.subject
    is_peer = (group.covariance_of == group.covariance_of[subject]) & (np.arange(group.subjects) != subject)
    others = (state.peaks.centre[:, 0] - group.design @ state.theta.coefficients.mean(axis=1))[is_peer]
    roots = state.peaks.root[is_peer, 0]
    scatter = others.T @ others + (roots @ roots.mT).sum(axis=0)
    own = np.array([peak.centre - posterior.mean for peak in peaks]).T
    squares = (own * (posterior.precision @ own)).sum(axis=0)
    changes = group.log_predictive(subject, own, scatter, state.theta) + 0.5 * squares
    ranked = [
        replace(peak, height=peak.height + change)
        for peak, change in zip(peaks, changes.tolist(), strict=True)
    ]
    return sorted(ranked, key=lambda peak: -peak.log_mass)


def _group_given(context: Context, peaks: Peaks, shared: Peak) -> Theta:
    """Draw θ given draws around each subject's best peak. All rounds have one noise, so that they settle."""
    group, streams = context.group, Streams.at(slice(0, ROUGH_DRAWS), context.seed, "peaks")
    varying = peaks.centre[:, 0, :, None] + peaks.root[:, 0] @ streams.normal(group.subjects, group.size)
    held = algebra.spread(np.tile(shared.centre, (group.subjects, 1)), ROUGH_DRAWS)
    return group.draw_given(np.concatenate([varying, held], axis=1), streams)
