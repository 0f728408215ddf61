"""The DT-SMC sampler: pilot, checked evidence, and posterior draws."""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.outcome import Draws, Outcome
from hlba_hpc.inference.samplers.bracket import Bracket
from hlba_hpc.inference.samplers.checked import run_checked
from hlba_hpc.inference.samplers.draws import draws_of
from hlba_hpc.inference.samplers.importance import is_wanted, refitted, run_is2
from hlba_hpc.inference.start.pilot import Pilot, run_pilot
from hlba_hpc.inputs.schema.settings import SmcSettings
from hlba_hpc.parallel.ranks import on_root

_MOST_SWEEPS = 16  # for all the draws together, unless that leaves under two between snapshots


@dataclass(frozen=True)
class Snapshots:
    trace: Cloud
    accepted: Floats  # by subject: the sum over steps of the share of candidates taken


def run_smc(context: Context, settings: SmcSettings, aim: float) -> Outcome:
    def by_importance(pilot: Pilot, bracket: Bracket, label: str) -> dict[str, Estimate]:
        if not is_wanted(context, settings.is2):
            return {}
        traces = [pilot.trace, Cloud.trace([bracket.chains, bracket.final.cloud])]
        return {
            "is2": run_is2(context, refitted(context, pilot.target(context), traces), settings.is2, label)
        }

    checked = run_checked(context, run_pilot(context, settings.compress), settings, aim, by_importance)
    draws, acceptance = _draw(context, checked.last, settings)
    return Outcome(draws, acceptance, checked.evidence, checked.last.final.path, faults=checked.faults)


def _draw(context: Context, bracket: Bracket, settings: SmcSettings) -> tuple[Draws, Floats]:
    """Snapshots of the forward run's particles, as they go on moving."""
    world, final = context.world, bracket.final
    particles = len(final.potentials)
    wanted = math.ceil(settings.draws / particles)
    length = max(wanted, 2)  # The acceptance needs one step.
    sweeps = settings.sweeps or max(min(round(final.sweeps), _MOST_SWEEPS // (length - 1)), 2)

    def step(state: Snapshots) -> Snapshots:
        streams = context.streams(particles, "draws", state.trace.alpha.shape[1])
        trace, rates = advance(bracket.posterior, state.trace.last(), final.tuning, streams, world, sweeps)
        return Snapshots(state.trace.extended(trace), state.accepted + rates.independent)

    first = Snapshots(Cloud.trace([final.cloud]), np.zeros(context.hierarchy.subjects))
    state = context.journal.run(
        "draws", Snapshots, lambda: first, step, lambda s: s.trace.alpha.shape[1] / length
    )
    draws = draws_of(context.hierarchy, state.trace).map(world.gather)

    def summed_up() -> tuple[Draws, Floats]:
        chain = draws.map(lambda x: x[:, -wanted:].reshape(1, -1, *x.shape[2:]))
        return chain, state.accepted / (length - 1)

    return on_root(world, summed_up)
