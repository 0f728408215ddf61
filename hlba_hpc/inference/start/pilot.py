"""The pilot: find the posterior roughly, and learn proposals from it. Its chains give no results.

From Laplace's approximation, chains of the whole model run in rounds, each with the proposals fitted on
the round before. The rounds lengthen until chains forget where they began, and end when means, spreads and
tails have all stopped changing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hlba_hpc.inference.adaptation.fitted import Proposals, assemble_proposals
from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.normals import SubjectDraws
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.likelihood.surrogate import Compression, is_coarse
from hlba_hpc.inference.moves.cloud import Cloud, Particles
from hlba_hpc.inference.moves.gibbs import gibbs
from hlba_hpc.inference.moves.measures import log_likelihoods, with_correction
from hlba_hpc.inference.moves.sweep import Tuning, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.start.laplace import FirstDraws, Laplace, first_draws, run_laplace
from hlba_hpc.inference.start.learning import fit_jumps, fit_proposals, group_draws
from hlba_hpc.inference.start.settling import Watch, largest_autocorrelation, largest_difference
from hlba_hpc.numerics import algebra

_ROUNDS = 16
_WARM_ROUNDS = 2  # short ones, in which the proposals change most
_SNAPSHOTS = 12  # in a round
_LEAST_SPACING, _MOST_SPACING = 2, 6  # sweeps between snapshots; in a shorter round, creeping doesn't show
_SIGMAS = 3.5  # for a change between rounds, in the worst of hundreds of parameters
_AUTOCORRELATION = 0.6  # across half a round
_LOOSE_ROUNDS = 8  # the fewest, where θ has a long tail: a shorter pilot leaves the evidence low
_WATCHED_ROUNDS = 12  # after these, creeping is left to the bracket's check


@dataclass(frozen=True)
class Pilot:
    trace: Cloud  # the last round's
    proposals: Proposals
    tuning: Tuning
    compression: Compression
    jumps: Jumps | None
    watch: Watch
    round: int = 0
    spacing: int = 1
    settled: bool = False
    moving: str = ""  # the parameter that changed most in the last round

    @property
    def sweeps(self) -> int:
        """Enough for a chain to forget where it was."""
        return self.spacing * _SNAPSHOTS

    @property
    def faults(self) -> tuple[str, ...]:
        if self.settled:
            return ()
        return (
            f"The pilot's chains never settled: {self.moving} was still moving. The data may say too little "
            "about it, or the posterior may have several modes. Fix that parameter or narrow its prior, or "
            "simplify the model.",
        )

    def target(self, context: Context) -> Target:
        """The surrogate's posterior, with these proposals. Call it on every rank."""
        return Target(
            context.hierarchy,
            context.surrogates.at(self.compression),
            context.likelihood,
            self.proposals,
            self.jumps,
        )


def run_pilot(context: Context, compress: bool) -> Pilot:
    world, chains = context.world, 64 if len(context.hierarchy.order) <= 12 else 128
    laplace = run_laplace(context, compress)

    def start() -> Pilot:
        first = first_draws(context, laplace, 2 * chains, compress)
        alpha = np.ascontiguousarray(first.alpha[..., ::2][..., world.share(chains)])
        theta = laplace.theta.part(np.arange(chains)[world.share(chains)] % laplace.theta.precision.shape[-1])
        context.hierarchy.shared_of(theta.coefficients)[:] = alpha[0, context.hierarchy.size :]
        theta = gibbs(context.hierarchy, theta, alpha, context.streams(chains, "pilot start"), 3)
        cloud, compression = Particles.of(theta, alpha).cloud(), Compression(first.level, np.empty(0))
        values = log_likelihoods(context.surrogates.at(compression), cloud.alpha, world)
        cloud = replace(cloud, log_likelihood=values)
        proposals = _first_proposals(context, laplace, first, group_draws(cloud, world))
        watch = Watch.of(first.away)
        return Pilot(
            Cloud.trace([cloud]), proposals, Tuning.initial(len(alpha)), compression, laplace.jumps(), watch
        )

    return context.journal.run("pilot", Pilot, start, lambda p: _round(context, "pilot", p), _progress)


def resume_pilot(context: Context, phase: str, pilot: Pilot, clouds: tuple[Cloud, Cloud]) -> Pilot:
    """More and longer rounds, from two clouds of draws that may have found what the pilot missed."""

    def start() -> Pilot:
        count = int(context.world.sizes(len(clouds[0])).sum())
        turn = np.arange(count)[context.world.share(count)] % 2
        both = Cloud.trace(clouds)
        proposals = fit_proposals(context, both.flat())
        trace = Cloud.trace([both.map(lambda array: array[np.arange(len(turn)), turn])])
        spacing = 2 * min(pilot.spacing, _MOST_SPACING)
        nobody = Watch.of(np.zeros((0, 0)))  # these rounds are long enough to show creeping
        return Pilot(
            trace, proposals, pilot.tuning, pilot.compression, pilot.jumps, nobody, _WARM_ROUNDS, spacing
        )

    return context.journal.run(phase, Pilot, start, lambda p: _round(context, phase, p), _progress)


def _progress(pilot: Pilot) -> float:
    return 1.0 if pilot.settled else pilot.round / _ROUNDS


def _round(context: Context, phase: str, pilot: Pilot) -> Pilot:
    world, pilot = context.world, _recompressed(context, pilot) if pilot.round else pilot
    chains = int(world.sizes(len(pilot.trace)).sum())
    target, snapshots = pilot.target(context), min(4 + 4 * pilot.round, _SNAPSHOTS)
    tuning, streams = pilot.tuning.suited(target), context.streams(chains, phase, pilot.round)
    trace, rates = advance(target, pilot.trace.last(), tuning, streams, world, pilot.spacing, snapshots)
    judged = _judged(context, pilot, trace, target.is_loose)
    learned = pilot.trace.extended(trace) if judged.settled else trace
    kept = pilot.proposals if judged.waiting else None
    proposals = fit_proposals(context, learned.flat(), kept, pilot.watch.subjects)
    pilot = replace(
        pilot,
        trace=trace,
        proposals=proposals,
        jumps=pilot.jumps and fit_jumps(context, learned.flat(), pilot.jumps, proposals),
        tuning=tuning.adapted(rates),
        watch=judged.watch,
        round=pilot.round + 1,
        spacing=judged.spacing,
        settled=judged.settled,
        moving=judged.moving,
    )
    return _recompressed(context, pilot) if pilot.settled else pilot  # no later round will check this one


class _Judgement(NamedTuple):
    watch: Watch
    spacing: int  # of the next round
    moving: str = ""
    settled: bool = False
    waiting: bool = False  # for the watched subjects alone


def _judged(context: Context, pilot: Pilot, trace: Cloud, is_loose: bool) -> _Judgement:
    """The next round is longer if this one showed a change, or chains that remember, or creeping."""
    spacing, watch = pilot.spacing, pilot.watch
    if pilot.round < _WARM_ROUNDS:
        watch_begins = len(watch.subjects) and pilot.round + 1 == _WARM_ROUNDS
        return _Judgement(watch, _LEAST_SPACING if watch_begins else spacing)

    change = largest_difference(context, pilot.trace, trace)
    forgetful = spacing >= _MOST_SPACING or largest_autocorrelation(context, trace) < _AUTOCORRELATION
    comparable = pilot.trace.alpha.shape[1] == trace.alpha.shape[1]
    too_soon = is_loose and pilot.round + 1 < _LOOSE_ROUNDS
    quiet = comparable and forgetful and change.sigmas < _SIGMAS and not too_soon

    watching = len(watch.subjects) > 0 and pilot.round < _WATCHED_ROUNDS
    watch = watch.after(context, trace) if watching else watch
    waiting = quiet and watching and not watch.is_still
    if (comparable and not quiet) or not forgetful or (watching and watch.crept):
        spacing = max(spacing, min(math.ceil(1.5 * spacing), _MOST_SPACING))
    spacing = max(spacing, _MOST_SPACING if is_loose else _LEAST_SPACING)
    return _Judgement(watch, spacing, change.name, quiet and not waiting, waiting)


def _recompressed(context: Context, pilot: Pilot) -> Pilot:
    """The group can draw a subject far from where its level was chosen. Coresets wait for enough draws."""
    world, draws = context.world, pilot.trace.flat()
    coarse = is_coarse(
        world.collect(with_correction(pilot.target(context), pilot.trace.last(), world).correction)
    )
    is_first = pilot.round == _WARM_ROUNDS and not len(pilot.compression.weights)
    renewed = (coarse & (pilot.round >= _WARM_ROUNDS)) | is_first
    if not (coarse | renewed).any():
        return pilot
    compression = context.surrogates.refined(pilot.compression, coarse, renewed, draws.alpha)
    values = log_likelihoods(context.surrogates.at(compression), draws.alpha, world)
    trace = replace(pilot.trace, log_likelihood=values.reshape(pilot.trace.correction.shape))
    return replace(pilot, trace=trace, compression=compression)


def _first_proposals(context: Context, laplace: Laplace, first: FirstDraws, theta: Theta) -> Proposals:
    """The first draws came under a typical group distribution, not under θ."""
    count, each = first.alpha.shape[-1], {}
    for subject in context.subjects:
        fit = laplace.fit(context, subject)
        means, precision = (
            algebra.spread(fit.mean, count),
            fit.precision[..., None] * first.tightness[subject],
        )
        each[subject] = SubjectDraws(first.alpha[subject], None, means, precision)
    return assemble_proposals(context.hierarchy, context.supports, each, theta, context.world)
