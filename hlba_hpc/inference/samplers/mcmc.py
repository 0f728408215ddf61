"""What PMwG and DE-MCMC share: starting chains, running them in blocks, and judging them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.convergence import has_mixed, monitored, rhat
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.sweep import Tuning
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inference.samplers.draws import draws_of
from hlba_hpc.inputs.schema.settings import DemcmcSettings, PmwgSettings

_BLOCK = 50  # iterations between two chances to checkpoint or tune
_MOST_RUNS = 3
_LONGER = 3  # Chains that haven't mixed go on to a run this many times as long.
_STUCK = 0.01  # a share of draws in which a subject moves


@dataclass(frozen=True)
class Chains:
    trace: Cloud  # its first state is where the chains began
    tuning: Tuning
    done: int = 0  # iterations


Step = Callable[[Cloud, Tuning, tuple[str, int], int, int], tuple[Cloud, Tuning]]
"""From the chains' state, the tuning, the place in the run, and iterations per draw and draws, to a trace."""


def first_states(context: Context, pilot: Cloud, count: int) -> Cloud:
    """This rank's share of `count` chains, from the ends of the pilot's."""
    ends = pilot.last().map(context.world.collect)
    return ends.part(np.arange(count)[context.world.share(count)] % len(ends))


def run_chains(
    context: Context, phase: str, start: Chains, step: Step, iterations: int, thin: int | None
) -> Chains:
    """Keep every `thin`-th state, or with None just the last."""
    every = thin or 1
    iterations = max(iterations // every, min(iterations, 4)) * every

    def block(state: Chains) -> Chains:
        draws = min(max(_BLOCK // every, 1), (iterations - state.done) // every)
        shape = (every, draws) if thin else (draws, 1)
        trace, tuning = step(state.trace.last(), state.tuning, (phase, state.done), *shape)
        return Chains(
            state.trace.extended(trace) if thin and state.done else trace, tuning, state.done + draws * every
        )

    first = replace(start, trace=Cloud.trace([start.trace.last()]), done=0)
    return context.journal.run(
        phase, Chains, lambda: first, block, lambda s: s.done / iterations if iterations else 1.0
    )


def run_sampling(
    context: Context, start: Chains, step: Step, settings: PmwgSettings | DemcmcSettings
) -> tuple[Chains, int]:
    """Sample, and return the chains with how many times as long as the settings say their last run was.

    Unless the study states settings, chains that haven't mixed go on to a longer, thinner run.
    """
    chains, times = run_chains(context, "sampling", start, step, settings.iterations, settings.thin), 1
    for run in range(2, _MOST_RUNS + 1) if settings == type(settings)() else ():
        draws = judge(context, chains.trace.map(context.world.collect))[1]
        if has_mixed(rhat(monitored(context.design, draws)[1])):
            break
        times *= _LONGER
        chains = run_chains(
            context, f"sampling {run}", chains, step, settings.iterations * times, settings.thin * times
        )
    return chains, times


def judge(context: Context, trace: Cloud) -> tuple[Flags, Draws, Floats, tuple[str, ...]]:
    """Which of all the chains are sound, their draws, their acceptance, and faults that name the others."""
    draws, names = draws_of(context.hierarchy, trace), context.design.trials.subjects
    moving = (
        (np.diff(trace.alpha[..., : context.hierarchy.size], axis=1) != 0).any(axis=-1).mean(axis=1)
    )  # (chain, subject)
    failed = ~np.all([np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in vars(draws).values()], axis=0)
    faults = [
        f"Chain {c + 1} failed with values that aren't finite, and was left out."
        for c in np.flatnonzero(failed)
    ]
    frozen = (moving == 0).any(axis=1)
    sound = ~failed & (~frozen | (frozen | failed).all())
    for chain in np.flatnonzero(~failed & (moving < _STUCK).any(axis=1)):
        stuck = ", ".join(names[j] for j in np.flatnonzero(moving[chain] < _STUCK))
        fate = "is kept" if sound[chain] else "was left out"
        faults.append(
            f"Chain {chain + 1} is stuck for subject {stuck}, and {fate}. Fit again with the `smc` sampler."
        )
    if not sound.any():
        raise SamplingError("Every chain failed. Try another seed, or the SMC sampler.")

    return sound, draws.map(lambda x: x[sound]), moving[sound].mean(axis=0), tuple(faults)
