"""One bracket of the log evidence: the path backwards from long chains, and forwards from its start."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence import thermodynamic
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.measures import with_correction
from hlba_hpc.inference.moves.sweep import Tuning, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.samplers.tempering import Effort, Stage, Temperer
from hlba_hpc.inference.start.pilot import Pilot
from hlba_hpc.inference.start.settling import Difference, largest_difference, largest_drift

FEWEST_PARTICLES = 100
DIFFERENT_SIGMAS = 4.5  # between two clouds, in the worst of up to thousands of parameters
_FEWEST_SWEEPS = 24  # of the chains
_BLOCK = 4  # sweeps between two chances to checkpoint; the chains' last block is under the exact likelihood
_MOST_AUTOCORRELATION = 0.6
_COLD_CLOUDS, _COLD_ESS = 8, 0.25
_MARGIN = 1.2  # a run can't see the rare large weights that it didn't draw; replicates spread this much more


@dataclass(frozen=True)
class Bracket:
    chains: Cloud  # where the reverse run began
    final: Stage  # where the forward run ended
    posterior: Target  # the exact one, as the forward run reached it
    evidence: dict[str, Estimate]
    difference: Difference  # between those two clouds, which should both be the posterior's
    drift: Difference  # of both from the pilot's draws: creeping chains may agree short of their goal


@dataclass(frozen=True)
class Running:
    cloud: Cloud
    blocks: int = 0


def run_bracket(
    context: Context, label: str, pilot: Pilot, seeds: Cloud, tuning: Tuning, effort: Effort, from_prior: bool
) -> Bracket:
    """The chains go on from the trace `seeds`. The reverse run always takes the pilot's short path."""
    target = pilot.target(context)
    chains = _run_chains(context, f"chains{label}", target, seeds, pilot, effort.particles)
    backwards = Temperer(context, f"reverse{label}", target, effort)
    reverse = _reverse_estimate(backwards, chains, tuning, pilot.sweeps / 6)

    if from_prior:
        target = replace(target, surrogate=target.surrogate.softened(), from_prior=True)
    forwards = Temperer(context, f"tempering{label}", target, effort)
    final = forwards.forward(tuning)
    difference = largest_difference(context, Cloud.trace([chains]), Cloud.trace([final.cloud]))
    # A slow group parameter may only lag, which more sweeps mend. A subject's may show that mass was missed.
    if difference.sigmas > DIFFERENT_SIGMAS >= difference.of_subjects:
        ends = Cloud.trace([final.cloud])
        cloud = _run_chains(
            context, f"catching up{label}", pilot.target(context), ends, pilot, effort.particles
        )
        final = replace(final, cloud=cloud)
        difference = largest_difference(context, Cloud.trace([chains]), Cloud.trace([cloud]))
    evidence = forward_estimates(final) | {"reverse": reverse}
    drift = largest_drift(context, pilot.trace, chains, final.cloud)
    return Bracket(chains, final, forwards.at(1, 1.0), evidence, difference, drift)


def forward_estimates(final: Stage) -> dict[str, Estimate]:
    """The standard estimate, TI1 and TI2."""
    path, standard = final.path, _estimate(final)
    leg = path.leg == 0
    ti = thermodynamic.integrate(
        path.temperature[leg],
        path.potential_mean[leg],
        path.potential_variance[leg],
        path.log_increment[1:],
        standard.se,
        standard.fault,
    )
    return {"smc": standard, **ti}


def _run_chains(
    context: Context, phase: str, target: Target, seeds: Cloud, pilot: Pilot, count: int
) -> Cloud:
    """Posterior draws that owe nothing to tempering, and have left those that taught the proposals."""
    world, tuning = context.world, pilot.tuning.suited(target)
    blocks = math.ceil(max(pilot.sweeps, _FEWEST_SWEEPS) / _BLOCK)

    def start() -> Running:
        chains, snapshots = int(world.sizes(len(seeds)).sum()), seeds.alpha.shape[1]
        copies = math.ceil(count / chains)
        spaced = snapshots - 1 - np.arange(copies) * snapshots // copies
        whole = seeds.map(lambda array: world.collect(array[:, spaced]))
        copy, chain = np.divmod(np.arange(count)[world.share(count)], chains)
        return Running(whole.map(lambda array: array[chain, copy]))

    def step(state: Running) -> Running:
        own, cloud = target, state.cloud
        if state.blocks == blocks - 1:
            own, cloud = replace(target, exactness=1.0), with_correction(target, cloud, world)
        streams = context.streams(count, phase, state.blocks)
        return Running(advance(own, cloud, tuning, streams, world, _BLOCK)[0].last(), state.blocks + 1)

    return context.journal.run(phase, Running, start, step, lambda state: state.blocks / blocks).cloud


def _reverse_estimate(temperer: Temperer, chains: Cloud, tuning: Tuning, sweeps: float) -> Estimate:
    """The start has mass where the likelihood is zero or nearly so, which no reverse run can find.

    So the run stops short, and the coldest stretch is taken forwards, in one step from many such draws.
    """
    potentials = np.concatenate([temperer.potentials(temperer.draw_start(k), 0) for k in range(_COLD_CLOUDS)])
    coldest = next_step(potentials, 0.5, _COLD_ESS)
    first, rest = Weights(coldest * potentials), _estimate(temperer.reverse(chains, tuning, sweeps, coldest))
    return replace(
        rest, value=first.log_mean - rest.value, se=math.sqrt(rest.se**2 + first.relative_variance)
    )


def _estimate(final: Stage) -> Estimate:
    """The sum of a run's log increments."""
    path, particles = final.path, len(final.potentials)
    variances = (1 / path.ess[1:] - 1) / particles  # of each step, were the particles independent
    typical = float(np.average(path.autocorrelation[1:], weights=variances + 1e-300))
    fault = ""
    if particles < FEWEST_PARTICLES:
        fault = (
            f"SMC ran with {particles} particles, too few to measure its own error. Remove `smc.particles` "
            "from the study, and the fit will choose."
        )
    elif typical > _MOST_AUTOCORRELATION:
        fault = (
            "SMC's particles hardly moved at each stage, which biases the evidence. Remove any `smc` "
            "settings from the study, and the fit will choose. If there are none, simplify the model."
        )
    se = _MARGIN * math.sqrt(max(final.variance, variances.sum()))
    diagnostics = {"stages": float(len(variances)), "memory": typical, "particles": float(particles)}
    return Estimate(float(path.log_increment.sum()), se, fault, diagnostics)
