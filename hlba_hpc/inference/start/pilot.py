"""The pilot: find the posterior roughly, and learn proposals from it. Its chains give no results.

From Laplace's approximation, chains of the whole model run in rounds, each with proposals fitted to the round
before, and twice as long as it. The pilot ends with the first full round that agrees with the one before in
every mean, spread and tail. That shows only that the chains have stopped changing. Whether they hold the
posterior is for a round trip to say, which compares them with tempered particles.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.proposals import fit_proposals
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.contract import Compression
from hlba_hpc.inference.moves.evaluating import log_likelihoods
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.inference.start.differences import SUSPECT, largest_difference
from hlba_hpc.inference.start.laplace import first_draws, run_laplace
from hlba_hpc.inference.start.surrogates import refined
from hlba_hpc.numerics.streams import Streams

_CHAINS_PER_PARAMETER = 4  # With a round's snapshots, that is about 50 draws to fit each parameter on.
_FEWEST_CHAINS = 64  # Fewer can't show a change of a fifth of an SD.
_SNAPSHOTS = 12  # A round has so many, except for the first two, which have a quarter and a half of them.
_LONG = 48  # Rounds grow to so many sweeps. In fewer, chains that creep away from a limit can seem settled.
# Few subjects leave θ long tails, which chains are slow to find. So rounds × subjects must reach this.
_SUBJECT_ROUNDS = 48
_MOST_ROUNDS = 20  # Most pilots end after five or six.


@dataclass(frozen=True)
class Pilot:
    """The state of the pilot. The proposals are fitted to its trace whenever they are needed."""

    trace: Trace  # It is the last round, or at the end the last two.
    jumps: Jumps
    compression: Compression
    tuning: Tuning
    round: int = 0
    sweeps: int = _SNAPSHOTS // 4  # This is the length of the next round, or at the end of the last.
    moving: str = "the posterior"  # This parameter changed most in the last round. It is empty if none did.

    @property
    def faults(self) -> tuple[str, ...]:
        """Why the chains can't be trusted, if they never settled."""
        if not self.moving:
            return ()
        return (
            f"The pilot's chains never settled: {self.moving} was still moving. The data may say too little "
            "about it, or the posterior may have several modes. Fix that parameter or narrow its prior, or "
            "simplify the model.",
        )

    def target(self, context: Context) -> Target:
        """Give the surrogate's posterior, with proposals fitted to the trace. Call it on every rank."""
        surrogate = context.likelihood.surrogate(self.compression, context.world)
        proposals = fit_proposals(context, self.trace.flat(), self.jumps)
        return Target(context.group, surrogate, context.likelihood, proposals)


def run_pilot(context: Context, compress: bool) -> Pilot:
    """Run chains from the subjects' peaks until they settle."""
    world, group, laplace = context.world, context.group, run_laplace(context, compress)
    chains = max(_FEWEST_CHAINS, 16 * math.ceil(_CHAINS_PER_PARAMETER * group.size / 16))

    def start() -> Pilot:
        """Give each chain two rough draws of the subjects, each with a θ that is drawn given them."""
        first, snapshots = first_draws(context, laplace, 2 * chains, compress), []
        compression = Compression(first.level, (np.empty(0),) * group.subjects)
        surrogate = context.likelihood.surrogate(compression, world)
        for half in range(2):
            alpha = np.ascontiguousarray(first.alpha[..., half::2])
            theta = group.draw_given(alpha, Streams.at(slice(0, chains), context.seed, "pilot start", half))
            drawn = Particles.of(theta, alpha).part(world.share(chains))
            snapshots.append(replace(drawn, log_likelihood=log_likelihoods(surrogate, drawn.alpha, world)))
        return Pilot(Trace.of(*snapshots), laplace.peaks.jumps(), compression, Tuning.initial(group.subjects))

    return context.journal.run(
        "pilot", Pilot, start, lambda pilot: _next_round(context, "pilot", pilot), _progress
    )


def continue_pilot(
    context: Context, phase: str, pilot: Pilot, chains: Particles, tempered: Particles
) -> Pilot:
    """Run more rounds of full length, from two sets of draws that may hold what the pilot missed."""

    def start() -> Pilot:
        count = int(context.world.sizes(len(chains)).sum())
        turn = np.arange(count)[context.world.share(count)] % 2
        mixed = Trace.of(chains, tempered).part((np.arange(len(turn))[:, None], np.c_[1 - turn, turn]))
        return Pilot(mixed, pilot.jumps, pilot.compression, pilot.tuning, _MOST_ROUNDS // 2, _LONG)

    return context.journal.run(
        phase, Pilot, start, lambda state: _next_round(context, phase, state), _progress
    )


def _progress(pilot: Pilot) -> float:
    return pilot.round / _MOST_ROUNDS if pilot.moving else 1.0


def _next_round(context: Context, phase: str, pilot: Pilot) -> Pilot:
    """Refit the proposals, run the chains for a round, and compare it with the one before."""
    target, world, sweeps = pilot.target(context), context.world, pilot.sweeps
    streams = context.streams(int(world.sizes(len(pilot.trace)).sum()), phase, pilot.round)
    snapshots = min(sweeps, _SNAPSHOTS)
    trace, rates, _ = advance(
        target, pilot.trace.last(), pilot.tuning, streams, world, sweeps // snapshots, snapshots
    )

    moving = pilot.moving
    fewest_rounds = _SUBJECT_ROUNDS / max(context.group.subjects, 4) if context.group.summary_names else 0
    if sweeps == _LONG and pilot.round >= fewest_rounds and pilot.trace.snapshots == snapshots:
        change = largest_difference(context, pilot.trace, trace)
        moving = change.name if change.value > SUSPECT else ""
    if moving:
        sweeps = min(2 * sweeps, _LONG)
    else:
        trace = pilot.trace.extended(trace)
    compression, trace = refined(context, pilot.compression, trace, fit_all=pilot.sweeps == _SNAPSHOTS)
    tuning = pilot.tuning.adapted(rates)
    return Pilot(trace, target.proposals.jumps, compression, tuning, pilot.round + 1, sweeps, moving)
