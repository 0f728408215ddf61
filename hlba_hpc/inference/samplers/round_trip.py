"""One round trip along the path: backwards from long chains, and forwards from the start."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.estimate import FEWEST_DRAWS, Estimate
from hlba_hpc.inference.evidence import thermodynamic
from hlba_hpc.inference.evidence.pooling import SIGMAS
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.inference.moves.evaluating import draw_start, potentials_of, with_correction
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.inference.samplers.sweep_plan import SweepPlan
from hlba_hpc.inference.samplers.tempering import Run, Stage, temper
from hlba_hpc.inference.start.differences import largest_autocorrelation, largest_difference
from hlba_hpc.inference.start.pilot import Pilot
from hlba_hpc.inputs.schema.settings import SmcSettings

_BLOCK = 4  # The chains can be checkpointed after so many sweeps. Their last block is of the exact posterior.
_MOST_MEMORY = 0.6  # If U stays more correlated than this across a stage, the run's error is understated.
_UNMET = 0.9  # Chains that keep this correlation over a whole round lie in modes that they can't leave.
_COLD_DRAWS = 8  # The coldest step has so many draws for each particle, of which two stay effective.
_MARGIN = 1.2  # A run can't see the rare large weights that it didn't draw. Runs scatter this much more.


@dataclass(frozen=True)
class RoundTrip:
    """The particles and the estimates from one reverse run and one forward run."""

    chains: Particles  # The reverse run began with these.
    final: Stage  # The forward run ended here.
    posterior: Target  # It is the exact one, as the forward run reached it.
    evidence: dict[str, Estimate]
    faults: tuple[str, ...]  # They say why these draws may not be the posterior's.

    @property
    def particles(self) -> int:
        """How many particles each run had."""
        return len(self.final.measures)


@dataclass(frozen=True)
class Chains:
    """The state of the chains that a reverse run starts from."""

    particles: Particles
    blocks: int = 0


def run_round_trip(
    context: Context,
    label: str,
    pilot: Pilot,
    target: Target,
    settings: SmcSettings,
    seeds: Trace,
    count: int,
    repairs: int,
) -> RoundTrip:
    """Run `count` particles each way. Each repair so far gives them more sweeps, and one more candidate.

    The chains go on from the draws in `seeds`. The reverse run always takes the pilot's short path.
    """
    candidates = settings.candidates or pilot.tuning.candidates + repairs
    tuning = replace(pilot.tuning, candidates=candidates, fitted_share=settings.mixture)
    plan, last_leg = SweepPlan(settings.sweeps, 2 * repairs), int(target.surrogate is not target.exact)
    chains = _run_chains(context, f"chains{label}", target, pilot, seeds, count)

    # The start has mass where the likelihood is zero or nearly so, which no reverse run can find. So that
    # run stops short, and the coldest stretch is taken forwards, in one step from many draws of the start.
    coldest, cold = _first_step(context, f"reverse{label}", target, count)
    backwards = Run(context, f"reverse{label}", target, settings.ess, (0, coldest))
    at_posterior = replace(plan, asked=2 * plan.asked)  # Particles mix most slowly at the posterior.
    rest = _estimate(temper(backwards, chains, (last_leg, 1.0), tuning, at_posterior))
    se = math.sqrt(rest.se**2 + cold.relative_variance)
    reverse = replace(rest, value=cold.log_mean - rest.value, se=se)

    if settings.start == "prior":
        target, last_leg = replace(target, surrogate=target.surrogate.softened(), from_prior=True), 1
    forwards = Run(context, f"tempering{label}", target, settings.ess, (last_leg, 1.0))
    start = draw_start(target, context.streams(count, forwards.phase, "start"), context.world)
    final = temper(forwards, start, (0, 0.0), tuning, plan)

    faults = pilot.faults or _posterior_faults(context, pilot.trace, chains, final.particles)
    evidence = _forward_estimates(final) | {"reverse": reverse}
    return RoundTrip(chains, final, forwards.target_at(1, 1.0), evidence, faults)


def _posterior_faults(
    context: Context, pilot: Trace, chains: Particles, tempered: Particles
) -> tuple[str, ...]:
    """Report a pilot, chains and forward run that differ in their posterior, or chains that never meet."""
    pairs = (pilot, Trace.of(chains)), (Trace.of(chains), Trace.of(tempered))
    difference = max(largest_difference(context, *pair) for pair in pairs)
    if difference.value > SIGMAS + 1:  # It is the worst of up to thousands of parameters.
        found = f"Tempering and long chains give different posteriors for {difference.name}"
    elif (memory := largest_autocorrelation(context, pilot)).value > _UNMET:
        found = f"Long chains never meet in {memory.name}"
    else:
        return ()
    return (
        f"{found}, which may have several modes. Fix that parameter or narrow its prior, or simplify the "
        "model. Remove any `smc` settings from the study too.",
    )


def _run_chains(
    context: Context, phase: str, target: Target, pilot: Pilot, seeds: Trace, count: int
) -> Particles:
    """Draw from the posterior with no tempering, by chains that go on for a round from these seeds."""
    world, blocks = context.world, math.ceil(pilot.sweeps / _BLOCK)

    def start() -> Chains:
        chains, snapshots = int(world.sizes(len(seeds)).sum()), seeds.snapshots
        copies = math.ceil(count / chains)
        spaced = seeds.part(np.s_[:, snapshots - 1 - np.arange(copies) * snapshots // copies])
        copy, chain = np.divmod(np.arange(count)[world.share(count)], chains)
        return Chains(Particles(*spaced.collected(world).part((chain, copy)).arrays))

    def step(state: Chains) -> Chains:
        own, particles = target, state.particles
        if state.blocks == blocks - 1:
            own, particles = replace(target, exactness=1.0), with_correction(target, particles, world)
        streams = context.streams(count, phase, state.blocks)
        moved = advance(own, particles, pilot.tuning, streams, world, _BLOCK)
        return Chains(moved.trace.last(), state.blocks + 1)

    return context.journal.run(phase, Chains, start, step, lambda state: state.blocks / blocks).particles


def _first_step(context: Context, phase: str, target: Target, count: int) -> tuple[float, Weights]:
    """Give the temperature that many draws of the start can reach in one step, and their weights there."""
    world = context.world
    starts = (
        draw_start(target, context.streams(count, phase, "start", k), world) for k in range(_COLD_DRAWS)
    )
    potentials = np.concatenate([world.collect(potentials_of(target, start, world)) for start in starts])
    temperature = next_step(potentials, 0.5, 2 / _COLD_DRAWS)
    return temperature, Weights(temperature * potentials)


def _forward_estimates(final: Stage) -> dict[str, Estimate]:
    """Give a forward run's standard estimate, TI1 and TI2."""
    path, standard = final.path, _estimate(final)
    first_leg = path.leg == 0
    temperature, mean = path.temperature[first_leg], path.potential_mean[first_leg]
    variance = path.potential_variance[first_leg]
    by_integration = thermodynamic.integrate(
        temperature, mean, variance, path.log_increment[1:], standard.se, standard.fault
    )
    return {"smc": standard, **by_integration}


def _estimate(final: Stage) -> Estimate:
    """Add up a run's log increments. Its variance is no less than independent particles would give."""
    path, particles = final.path, len(final.measures)
    variances = (1 / path.ess[1:] - 1) / particles
    memory = float(np.average(path.autocorrelation[1:], weights=variances + 1e-300))
    fault = ""
    if particles < FEWEST_DRAWS:
        fault = (
            f"SMC ran with {particles} particles, too few to measure its own error. Remove `smc.particles` "
            "from the study, and the fit will choose."
        )
    elif memory > _MOST_MEMORY:
        fault = (
            "SMC's particles hardly moved at each stage, which biases the evidence. Remove any `smc` "
            "settings from the study, and the fit will choose. If there are none, simplify the model."
        )
    se = _MARGIN * math.sqrt(max(final.last.variance, variances.sum()))
    diagnostics = {"stages": float(len(variances)), "memory": memory, "particles": float(particles)}
    return Estimate(float(path.log_increment.sum()), se, fault, diagnostics)
