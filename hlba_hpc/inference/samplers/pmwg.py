"""Particle Metropolis within Gibbs, the paper's Algorithm 2, with burn-in, adaptation and sampling stages.

The pilot gives the chains their first values and proposals. Adaptation has a fixed length, so it always
ends, and proposals are frozen while sampling, so the chains are Markov.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence import bridge
from hlba_hpc.inference.evidence.is2 import ImportanceSampler
from hlba_hpc.inference.moves.batch import batch_slices
from hlba_hpc.inference.moves.evaluating import with_correction
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.inference.samplers.draws import ENOUGH_DRAWS, pooled_states
from hlba_hpc.inference.samplers.effort import with_round_trips
from hlba_hpc.inference.samplers.is2_runs import fit_importance_sampler, is_wanted, run_is2
from hlba_hpc.inference.samplers.ladder import run_ladder
from hlba_hpc.inference.samplers.mcmc import Chains, Step, first_states, run_chains, run_sampling
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import PmwgSettings
from hlba_hpc.numerics.streams import Streams


def run_pmwg(context: Context, settings: PmwgSettings, aim: float) -> Outcome:
    """Fit a model by PMwG, and estimate its evidence with a standard error of at most `aim`."""
    world, pilot = context.world, run_pilot(context, settings.compress)
    target = pilot.target(context)
    first = with_correction(target, first_states(context, pilot.trace, settings.chains), world)
    tuning = replace(pilot.tuning, candidates=settings.candidates, fitted_share=settings.mixture)

    step = _step_for(context, target, settings.chains, tune=True)
    chains = run_chains(context, "burn-in", Chains(Trace.of(first), tuning), step, settings.burn_in, None)
    chains = run_chains(context, "adaptation", chains, step, settings.adaptation, 1)
    target = replace(pilot, trace=Trace.of(pooled_states([pilot.trace, chains.trace], world))).target(context)
    step = _step_for(context, target, settings.chains, tune=False)
    sound, outcome = run_sampling(context, chains, step, settings)

    evidence: dict[str, Estimate] = {}
    if (by_is2 := is_wanted(context, settings.is2)) or settings.bridge:
        # Bridge sampling is biased at draws that its proposal was fitted on, so it gets the later half.
        half = sound.snapshots // 2
        sampler = fit_importance_sampler(context, pilot, [pilot.trace, sound.part(np.s_[:, :half])])
        if by_is2:
            evidence |= run_is2(context, sampler, settings.is2)
        if settings.bridge:
            later = sound.part(np.s_[:, half:]).collected(world)
            evidence["bridge"] = context.journal.once(
                "bridge", Estimate, partial(_bridged, context, sampler, later)
            )
    if settings.ladder:
        evidence |= run_ladder(context, target, chains.tuning, settings.ladder)
    return with_round_trips(context, pilot, replace(outcome, evidence=evidence), aim, settings.is2)


def _step_for(context: Context, target: Target, count: int, tune: bool) -> Step:
    """Make the function that advances `count` chains under the exact posterior, and may tune their steps."""
    exact = replace(target, exactness=1.0)

    def step(
        chains: Particles, tuning: Tuning, place: tuple[str, int], sweeps: int, draws: int
    ) -> tuple[Trace, Tuning]:
        moved = advance(exact, chains, tuning, context.streams(count, *place), context.world, sweeps, draws)
        return moved.trace, tuning.adapted(moved.rates) if tune else tuning

    return step


def _bridged(context: Context, sampler: ImportanceSampler, trace: Trace) -> Estimate:
    """Estimate the evidence by bridge sampling, from all the chains' thinned trace."""
    world, target = context.world, sampler.target
    thin = max(1, min(math.ceil(len(trace) * trace.snapshots / ENOUGH_DRAWS), trace.snapshots // 8))
    draws = trace.part(np.s_[:, ::thin]).flat()
    own, keys = draws.part(world.share(len(draws))), context.streams(ENOUGH_DRAWS, "bridge").keys
    posterior = [
        bridge.posterior_ratios(sampler, own.part(part)) for part in batch_slices(target, len(own), 1)
    ]
    proposed = [
        bridge.proposal_ratios(sampler, Streams(keys[part])) for part in batch_slices(target, len(keys), 1)
    ]
    at_posterior, at_proposed = (world.collect(np.concatenate(ratios)) for ratios in (posterior, proposed))
    return bridge.estimate(at_posterior.reshape(len(trace), -1), at_proposed)
