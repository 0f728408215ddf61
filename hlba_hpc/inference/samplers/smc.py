"""The DT-SMC sampler: a pilot, a checked evidence, and posterior draws."""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.tuning import CANDIDATES
from hlba_hpc.inference.outcome import Draws, Outcome
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.samplers.draws import draws_of
from hlba_hpc.inference.samplers.effort import run_until_precise
from hlba_hpc.inference.samplers.is2_runs import fit_importance_sampler, is_wanted, run_is2
from hlba_hpc.inference.samplers.round_trip import RoundTrip
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import SmcSettings


@dataclass(frozen=True)
class Snapshots:
    """The draws so far, and for each subject the sum over steps of the share of candidates taken."""

    trace: Trace
    accepted: Floats


def run_smc(context: Context, settings: SmcSettings, aim: float) -> Outcome:
    """Fit a model by SMC, until the standard error of its log evidence is at most `aim`."""
    checked = run_until_precise(context, run_pilot(context, settings.compress), settings, aim)
    last, evidence = checked.last, checked.evidence
    state = _take_snapshots(context, last, settings)
    if is_wanted(context, settings.is2):
        traces = [checked.pilot.trace, Trace.of(last.chains), state.trace]
        sampler = fit_importance_sampler(context, checked.pilot, traces)
        evidence = evidence | run_is2(context, sampler, settings.is2)

    wanted = math.ceil(settings.draws / last.particles)
    own = draws_of(context.group, state.trace.part(np.s_[:, -wanted:])).map(context.world.gather)
    draws: Draws = context.world.broadcast(own).map(lambda x: x.reshape(1, -1, *x.shape[2:]))
    acceptance = state.accepted / (state.trace.snapshots - 1)
    return Outcome(draws, acceptance, evidence, last.final.path, faults=last.faults)


def _take_snapshots(context: Context, trip: RoundTrip, settings: SmcSettings) -> Snapshots:
    """Take snapshots of the forward run's particles, as they go on moving under the exact posterior."""
    length = max(math.ceil(settings.draws / trip.particles), 2)  # The acceptance needs one step.
    # Two stages' worth of sweeps are spread over the snapshots.
    final = trip.final
    sweeps = settings.sweeps or max(2 * final.plan.sweeps // (length - 1), 2)

    def step(state: Snapshots) -> Snapshots:
        streams = context.streams(trip.particles, "draws", state.trace.snapshots)
        moved = advance(trip.posterior, state.trace.last(), final.tuning, streams, context.world, sweeps)
        return Snapshots(state.trace.extended(moved.trace), state.accepted + moved.rates[CANDIDATES])

    first = Snapshots(Trace.of(final.particles), np.zeros(context.group.subjects))
    return context.journal.run(
        "draws", Snapshots, lambda: first, step, lambda state: state.trace.snapshots / length
    )
