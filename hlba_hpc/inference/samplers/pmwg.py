"""Particle Metropolis within Gibbs, the paper's Algorithm 2, with burn-in, adaptation and sampling stages.

The pilot gives the chains their first values and proposals. Adaptation has a fixed length, so it always
ends, and proposals are frozen while sampling, so the chains are Markov.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence import bridge
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.group_proposal import GroupProposal
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.measures import with_correction
from hlba_hpc.inference.moves.sweep import Tuning, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.samplers.checked import completed
from hlba_hpc.inference.samplers.draws import pooled_draws
from hlba_hpc.inference.samplers.importance import is_wanted, refitted, run_is2
from hlba_hpc.inference.samplers.ladder import run_ladder
from hlba_hpc.inference.samplers.mcmc import Chains, first_states, judge, run_chains, run_sampling
from hlba_hpc.inference.start.learning import fit_proposals
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import PmwgSettings
from hlba_hpc.numerics.streams import generator

_BRIDGE_BLOCK = 100  # draws; a block is never split over ranks
_BRIDGE_DRAWS = 4000


def run_pmwg(context: Context, settings: PmwgSettings, aim: float) -> Outcome:
    world = context.world
    pilot = run_pilot(context, settings.compress)
    target = pilot.target(context)

    def step(
        target: Target,
        tune: bool,
        cloud: Cloud,
        tuning: Tuning,
        place: tuple[str, int],
        sweeps: int,
        draws: int,
    ) -> tuple[Cloud, Tuning]:
        streams = context.streams(settings.chains, *place)
        trace, rates = advance(replace(target, exactness=1.0), cloud, tuning, streams, world, sweeps, draws)
        return trace, tuning.adapted(rates) if tune else tuning

    first = with_correction(target, first_states(context, pilot.trace, settings.chains), world)
    tuning = replace(pilot.tuning.suited(target), candidates=settings.candidates, mixture=settings.mixture)
    chains = Chains(Cloud.trace([first]), tuning)
    chains = run_chains(context, "burn-in", chains, partial(step, target, True), settings.burn_in, None)
    chains = run_chains(context, "adaptation", chains, partial(step, target, True), settings.adaptation, 1)
    learned = pooled_draws(context, [pilot.trace, chains.trace])
    target = replace(target, proposals=fit_proposals(context, learned))
    chains, lengthening = run_sampling(context, chains, partial(step, target, False), settings)

    whole = chains.trace.map(world.collect)
    sound, draws, acceptance, faults = judge(context, whole)
    evidence, by_is2 = {}, is_wanted(context, settings.is2)
    if by_is2 or settings.bridge:
        # Bridge sampling is biased at draws that its proposal was fitted on, so it gets the later half.
        half = whole.alpha.shape[1] // 2
        early = chains.trace.part(sound[world.share(settings.chains)]).map(lambda array: array[:, :half])
        proposal = refitted(context, target, [pilot.trace, early])
        if by_is2:
            evidence["is2"] = run_is2(context, proposal, settings.is2)
        if settings.bridge:
            evidence["bridge"] = _bridge(
                context, proposal, whole.part(sound).map(lambda array: array[:, half:])
            )
    if settings.ladder:
        evidence |= run_ladder(context, target, chains.tuning, settings.ladder)
    evidence, doubts = completed(context, pilot, evidence, aim, settings.is2)
    return Outcome(draws, acceptance, evidence, faults=doubts + faults, lengthening=lengthening)


@dataclass(frozen=True)
class Bridged:
    estimate: Estimate


def _bridge(context: Context, proposal: GroupProposal, trace: Cloud) -> Estimate:
    world = context.world

    def start() -> Bridged:
        chains, length = trace.alpha.shape[:2]
        thin = max(1, min(math.ceil(chains * length / _BRIDGE_DRAWS), length // 8))
        draws = trace.map(lambda array: array[:, ::thin]).flat()
        parts = [slice(first, first + _BRIDGE_BLOCK) for first in range(0, len(draws), _BRIDGE_BLOCK)]
        posterior = [bridge.posterior_ratios(proposal, draws.part(p)) for p in parts[world.share(len(parts))]]
        blocks = range(_BRIDGE_DRAWS // _BRIDGE_BLOCK)
        rngs = [generator(context.seed, "bridge", block) for block in blocks[world.share(len(blocks))]]
        proposed = [bridge.proposal_ratios(proposal, _BRIDGE_BLOCK, rng) for rng in rngs]
        ratios = [world.collect(np.concatenate([[], *own])) for own in (posterior, proposed)]
        return Bridged(bridge.estimate(ratios[0].reshape(chains, -1), ratios[1]))

    return context.journal.run("bridge", Bridged, start, lambda state: state, lambda _: 1.0).estimate
