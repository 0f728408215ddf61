"""DE-MCMC, the paper's baseline for the diagonal model.

To be fair to it, it starts from the same pilot as PMwG, runs on the same exact kernel, and updates the
group level by the same Gibbs steps. Only the subjects' move differs.
"""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.contract import SHARED
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.differential import crossover
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.inference.samplers.effort import with_round_trips
from hlba_hpc.inference.samplers.is2_runs import fit_importance_sampler, is_wanted, run_is2
from hlba_hpc.inference.samplers.mcmc import Chains, first_states, run_chains, run_sampling
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import DemcmcSettings
from hlba_hpc.numerics.streams import Streams


def run_demcmc(context: Context, settings: DemcmcSettings, aim: float) -> Outcome:
    """Fit a model by DE-MCMC, and estimate its evidence with a standard error of at most `aim`."""
    world, group, pilot = context.world, context.group, run_pilot(context, compress=True)
    exact = replace(pilot.target(context), surrogate=context.likelihood)
    count = settings.chains_for(group.size)
    is_odd = np.arange(count)[world.share(count)] % 2 == 1
    order = np.argsort(np.argsort(is_odd, kind="stable"))

    def moved(chains: Particles, others: Floats, streams: Streams) -> Particles:
        """Update θ by Gibbs steps, the subjects by the others' differences, and any shared parameters."""
        alpha = chains.subjects()
        chains = replace(
            Particles.of(group.gibbs(chains.theta(), alpha, streams), alpha),
            log_likelihood=chains.log_likelihood,
        )
        chains = crossover(group, context.likelihood, chains, others, streams)
        if not group.shared:
            return chains
        batch = Batch(exact, chains, streams.fork())
        batch.joint_move(exact.group_moves.joint[SHARED], pilot.tuning.joint_size(SHARED))
        return batch.particles()

    def step(
        chains: Particles, tuning: Tuning, place: tuple[str, int], thin: int, draws: int
    ) -> tuple[Trace, Tuning]:
        """Move the even and the odd chains in turn, each half by the other's differences."""
        keys, states = context.streams(count, *place).keys, []
        halves = [chains.part(~is_odd), chains.part(is_odd)]
        streams = [Streams(keys[~is_odd]), Streams(keys[is_odd])]
        for _ in range(draws):
            for turn in (0, 1) * thin:
                others = np.moveaxis(world.collect(halves[1 - turn].alpha), 0, -1)
                halves[turn] = moved(halves[turn], others, streams[turn])
            states.append(Particles.join(halves).part(order))
        return Trace.of(*states), tuning

    first = first_states(context, pilot.trace, count)
    first = replace(
        first, log_likelihood=context.likelihood(first.subjects()).T, correction=0 * first.correction
    )
    chains = run_chains(
        context, "burn-in", Chains(Trace.of(first), pilot.tuning), step, settings.burn_in, None
    )
    sound, outcome = run_sampling(context, chains, step, settings)
    if is_wanted(context, settings.is2):
        sampler = fit_importance_sampler(context, pilot, [pilot.trace, sound])
        outcome = replace(outcome, evidence=run_is2(context, sampler, settings.is2))
    return with_round_trips(context, pilot, outcome, aim, settings.is2)
