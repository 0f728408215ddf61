"""The DT-SMC sampler: pilot, tempering, posterior draws, and the evidence by every estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.evidence import thermodynamic
from hlba_hpc.evidence.chains import cloud_ess
from hlba_hpc.evidence.estimate import Estimate
from hlba_hpc.moves.cloud import Cloud
from hlba_hpc.moves.sweep import acceptance, advance
from hlba_hpc.samplers.context import Context
from hlba_hpc.samplers.draws import draws_of
from hlba_hpc.samplers.importance import refitted, run_is2
from hlba_hpc.samplers.outcome import Draws, Mixing, Outcome
from hlba_hpc.samplers.pilot import run_pilot
from hlba_hpc.samplers.tempering import Stage, Temperer
from hlba_hpc.study.settings import SmcSettings

_FEWEST_PARTICLES = 100
_MOST_MEMORY = 0.6
_MARGIN = 1.3  # a run can't see the rare large weights that it didn't draw; replicates spread this much more
_LARGEST_SE = 1.0  # past this the evidence's estimate is so skewed that its error bar means little


@dataclass(frozen=True)
class Snapshots:
    trace: Cloud
    counts: Ints  # of accepted moves, over all particles


def run_smc(context: Context, settings: SmcSettings) -> Outcome:
    world, particles = context.world, settings.particles
    pilot, posterior, warnings = run_pilot(context, settings.compress)
    target = posterior
    tuning = replace(pilot.tuning, candidates=settings.candidates, mixture=settings.mixture)
    if settings.start == "prior":
        target = replace(target, surrogate=target.surrogate.softened(), from_prior=True)
        tuning = replace(tuning, joint=True)
    temperer = Temperer(context, target, tuning, settings)
    final = temperer.run()

    wanted = math.ceil(settings.draws / particles)
    length = max(wanted, 2)  # two snapshots show how fast they decorrelate
    sweeps = int(final.path.sweeps[-1])

    def step(state: Snapshots) -> Snapshots:
        streams = context.streams(particles, "draws", state.trace.alpha.shape[1])
        trace, counts = advance(temperer.at(1, 1.0), state.trace.last(), final.tuning, streams, sweeps)
        return Snapshots(state.trace.extended(trace), state.counts + world.total(counts))

    first = Snapshots(Cloud.trace([final.cloud]), np.zeros(tuning.counted, int))
    state = context.journal.run(
        "draws", Snapshots, lambda: first, step, lambda s: s.trace.alpha.shape[1] / length
    )

    evidence = path_estimates(final)
    if settings.is2:
        evidence["is2"] = run_is2(
            context, refitted(context, posterior, [pilot.trace, state.trace]), settings.is2
        )
    draws = draws_of(state.trace.map(world.collect))
    worth = [
        np.minimum(cloud_ess(x, settings.ess), particles * wanted)
        for x in (draws.coefficients, draws.covariance)
    ]
    rates = acceptance(state.counts, (length - 1) * sweeps * particles, final.tuning)
    chain = Draws(*(x[:, -wanted:].swapaxes(0, 1).reshape(1, -1, *x.shape[2:]) for x in vars(draws).values()))
    return Outcome(
        chain, Mixing(worth[0], worth[1], None, None, rates.independent), evidence, final.path, warnings
    )


def path_estimates(final: Stage) -> dict[str, Estimate]:
    """The standard estimate, TI1 and TI2."""
    path, particles = final.path, len(final.potentials)
    variances = (1 / path.ess[1:] - 1) / particles  # of each step, were the particles independent
    se = _MARGIN * math.sqrt(max(final.variance, variances.sum()))
    typical = float(np.average(path.memory[1:], weights=variances + 1e-300))
    fault = ""
    if particles < _FEWEST_PARTICLES:
        fault = (
            f"SMC ran with {particles} particles, too few to measure its own error. "
            "Set `smc.particles` to 250 or more."
        )
    elif typical > _MOST_MEMORY:
        fault = (
            f"SMC's moves mixed poorly: particles kept a correlation of {typical:.2f} with where they were, "
            "which biases the evidence. Leave `smc.sweeps` unset or raise it."
        )
    elif se > _LARGEST_SE:
        fault = f"One SMC run has an error of {se:.1f} nats. Raise `smc.particles`, or use `start: pilot`."
    leg = path.leg == 0
    ti = thermodynamic.integrate(
        path.temperature[leg],
        path.potential_mean[leg],
        path.potential_variance[leg],
        path.log_increment[1:],
        se,
        fault,
    )
    diagnostics = {"stages": float(len(variances)), "memory": typical}
    return {"smc": Estimate(float(path.log_increment.sum()), se, fault, diagnostics), **ti}
