"""DE-MCMC, the paper's baseline for the diagonal model.

To be fair to it, it starts from the same pilot as PMwG, runs on the same exact kernel, and updates the
group level by the same Gibbs steps. Only the subjects' move differs.
"""

from dataclasses import replace

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.cloud import Cloud, Particles
from hlba_hpc.inference.moves.differential import crossover
from hlba_hpc.inference.moves.gibbs import gibbs
from hlba_hpc.inference.moves.joint import SHARE
from hlba_hpc.inference.moves.sweep import Tuning
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.samplers.checked import completed
from hlba_hpc.inference.samplers.importance import is_wanted, refitted, run_is2
from hlba_hpc.inference.samplers.mcmc import Chains, first_states, judge, run_chains, run_sampling
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import DemcmcSettings
from hlba_hpc.numerics.streams import Streams


def run_demcmc(context: Context, settings: DemcmcSettings, aim: float) -> Outcome:
    world, hierarchy = context.world, context.hierarchy
    pilot = run_pilot(context, compress=True)
    count = settings.chains_for(hierarchy.size)
    odd = np.arange(count)[world.share(count)] % 2 == 1
    order = np.argsort(np.argsort(odd, kind="stable"))

    exact = replace(pilot.target(context), surrogate=context.likelihood)

    def shared_step(particles: Particles, streams: Streams) -> Particles:
        batch = Batch(exact, particles.cloud(), streams.fork())
        batch.condition()
        batch.move_jointly(SHARE, float(pilot.tuning.sizes[hierarchy.subjects + SHARE]))
        return batch.cloud().particles()

    def step(
        cloud: Cloud, tuning: Tuning, place: tuple[str, int], thin: int, draws: int
    ) -> tuple[Cloud, Tuning]:
        """The even and the odd chains move in turn, each half by the other's differences."""
        keys = context.streams(count, *place).keys
        halves, streams = (
            [cloud.part(own).particles() for own in (~odd, odd)],
            [Streams(keys[~odd]), Streams(keys[odd])],
        )
        states = []
        for _ in range(draws):
            for turn in (0, 1) * thin:
                others = world.collect(halves[1 - turn].alpha.T.copy()).T
                own = replace(
                    halves[turn],
                    theta=gibbs(hierarchy, halves[turn].theta, halves[turn].alpha, streams[turn]),
                )
                halves[turn] = crossover(hierarchy, context.likelihood, own, others, streams[turn])
                if hierarchy.shared:
                    halves[turn] = shared_step(halves[turn], streams[turn])
            states.append(Cloud.join([half.cloud() for half in halves]).part(order))
        return Cloud.trace(states), tuning

    first = first_states(context, pilot.trace, count).particles()
    first = replace(first, log_likelihood=context.likelihood(first.alpha))
    chains = Chains(Cloud.trace([first.cloud()]), pilot.tuning)
    chains = run_chains(context, "burn-in", chains, step, settings.burn_in, None)
    chains, lengthening = run_sampling(context, chains, step, settings)

    sound, draws, acceptance, faults = judge(context, chains.trace.map(world.collect))
    evidence = {}
    if is_wanted(context, settings.is2):
        traces = [pilot.trace, chains.trace.part(sound[world.share(count)])]
        proposal = refitted(context, pilot.target(context), traces)
        evidence["is2"] = run_is2(context, proposal, settings.is2)
    evidence, doubts = completed(context, pilot, evidence, aim, settings.is2)
    return Outcome(draws, acceptance, evidence, faults=doubts + faults, lengthening=lengthening)
