"""What PMwG and DE-MCMC share: starting chains, running them in blocks, and judging them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.convergence import has_mixed, rhat
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.inference.samplers.draws import draws_of
from hlba_hpc.inputs.schema.settings import DemcmcSettings, PmwgSettings

_BLOCK = 50  # The chains can be checkpointed and tuned after so many iterations.
_LONGER = (3, 9)  # Unmixed chains go on to runs so many times as long. Beyond that, SMC is quicker.
_STUCK = 0.01  # A subject who moves in a smaller share of the draws has only a handful of distinct ones.


@dataclass(frozen=True)
class Chains:
    """The state of some chains. Before any iteration is `done`, their trace is where they begin."""

    trace: Trace
    tuning: Tuning
    done: int = 0


Step = Callable[[Particles, Tuning, tuple[str, int], int, int], tuple[Trace, Tuning]]
"""It advances chains, given their tuning, the place in the run, the iterations per draw and the draws."""


def first_states(context: Context, pilot: Trace, count: int) -> Particles:
    """Give this rank's share of `count` chains, from the ends of the pilot's."""
    ends = pilot.last().collected(context.world)
    return ends.part(np.arange(count)[context.world.share(count)] % len(ends))


def run_chains(
    context: Context, phase: str, start: Chains, step: Step, iterations: int, thin: int | None
) -> Chains:
    """Run the chains, and keep every `thin`-th state, or with None just the last."""
    every = thin or 1
    iterations = max(iterations // every, min(iterations, 4)) * every

    def block(state: Chains) -> Chains:
        draws = min(max(_BLOCK // every, 1), (iterations - state.done) // every)
        shape = (every, draws) if thin else (draws, 1)
        trace, tuning = step(state.trace.last(), state.tuning, (phase, state.done), *shape)
        return Chains(
            state.trace.extended(trace) if thin and state.done else trace, tuning, state.done + draws * every
        )

    first = replace(start, trace=Trace.of(start.trace.last()), done=0)
    return context.journal.run(
        phase, Chains, lambda: first, block, lambda s: s.done / iterations if iterations else 1.0
    )


def run_sampling(
    context: Context, start: Chains, step: Step, settings: PmwgSettings | DemcmcSettings
) -> tuple[Trace, Outcome]:
    """Sample, and give this rank's sound chains with an outcome that has no evidence yet.

    Unless the study states settings, chains that haven't mixed go on to a longer, thinner run.
    """
    chains = start
    for number, times in enumerate((1, *_LONGER) if settings == type(settings)() else (1,), 1):
        phase = f"sampling {number}" if number > 1 else "sampling"
        chains = run_chains(context, phase, chains, step, settings.iterations * times, settings.thin * times)
        is_sound, judged = judge(context, chains.trace.collected(context.world))
        variances = judged.draws.covariance.diagonal(0, 2, 3)
        if has_mixed(
            rhat(np.concatenate([judged.draws.coefficients, variances[..., variances[0, 0] > 0]], axis=2))
        ):
            break
    return chains.trace.part(is_sound[context.world.share(len(is_sound))]), replace(judged, lengthening=times)


def judge(context: Context, trace: Trace) -> tuple[Flags, Outcome]:
    """Say which chains are sound, and give their draws, with faults that name those that failed or stuck."""
    draws, names = draws_of(context.group, trace), context.likelihood.subjects
    moving = (np.diff(trace.alpha[..., : context.group.size], axis=1) != 0).any(axis=-1).mean(axis=1)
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

    return sound, Outcome(draws.map(lambda x: x[sound]), moving[sound].mean(axis=0), {}, faults=tuple(faults))
