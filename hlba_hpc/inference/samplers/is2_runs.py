"""IS² after any sampler, spread over the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence import is2
from hlba_hpc.inference.evidence.is2 import ImportanceSampler
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.samplers.draws import pooled_states
from hlba_hpc.inference.start.pilot import Pilot
from hlba_hpc.numerics.streams import Streams, generator

_DRAWS = 1000  # So many θ are weighed by default. The number is fixed beforehand, which keeps IS² unbiased.
_SCREENED = 12  # So many θ are screened for each of them, which makes both parts cost about the same.
_INNER_VARIANCE = 0.5  # An estimate of p(y | θ) with less relative variance gains less than more θ would.
_MOST_ROUNDS = 32  # Where that takes more rounds of inner draws, IS² costs more than the fit that it checks.


@dataclass(frozen=True)
class Weighing:
    """The draws of θ that passed the screen. The first `done` are weighed in full."""

    theta: Theta
    log_weights: Floats
    chances: Floats  # Each had this chance to pass the screen.
    rounds: int  # So many rounds of inner draws reach the variance that is aimed at.
    done: int = 0


def is_wanted(context: Context, stated: int | None) -> bool:
    """Say whether to try IS². Unless the study says, that is where the group prior suits it."""
    return context.group.suits_is2 if stated is None else stated > 0


def fit_importance_sampler(context: Context, pilot: Pilot, traces: Sequence[Trace]) -> ImportanceSampler:
    """Fit proposals for θ and for the subjects to every rank's share of posterior draws.

    The pilot's own would not do: where a tail is flat, they leave IS² low by more than its error.
    """
    draws = pooled_states(traces, context.world).sound(context.world)
    target = replace(pilot, trace=Trace.of(draws)).target(context)
    theta, information = draws.collected_theta(context.world), target.proposals.subjects.normals.precision
    return ImportanceSampler(target, context.group.fit_importance_proposal(theta, information))


def run_is2(context: Context, sampler: ImportanceSampler, stated: int | None) -> dict[str, Estimate]:
    """Screen draws of θ and weigh those that pass. By default it gives up where that costs too much."""
    world, count = context.world, stated or _DRAWS

    def inner(theta: Theta, draws: range, rounds: int, place: str) -> list[Floats]:
        own = draws[world.share(len(draws))]
        part = slice(own.start, own.stop)
        results = is2.log_likelihoods(
            sampler.target, theta.part(part), rounds, Streams.at(part, context.seed, "is2", place)
        )
        return [world.collect(result) for result in results]

    def start() -> Weighing:
        state = _screened(context, sampler, count)
        trial = state.theta.part(slice(None, None, max(count // 32, 1)))
        variance = np.mean(np.fmin(inner(trial, range(len(trial)), 8, "trial")[1], 1e3))
        return replace(state, rounds=max(math.ceil(variance / _INNER_VARIANCE / is2.ROUND), 2))

    def step(state: Weighing) -> Weighing:
        draws = range(state.done, min(state.done + 128 * world.size, count))
        log_weights = state.log_weights.copy()
        log_likelihoods = inner(state.theta, draws, min(state.rounds, _MOST_ROUNDS), "inner")[0]
        log_weights[draws.start : draws.stop] += log_likelihoods
        return replace(state, log_weights=log_weights, done=draws.stop)

    def progress(state: Weighing) -> float:
        return 1.0 if state.rounds > _MOST_ROUNDS and not (stated or context.is_part) else state.done / count

    state = context.journal.run("is2", Weighing, start, step, progress)
    inner_draws = min(state.rounds, _MOST_ROUNDS) * is2.ROUND
    return (
        {"is2": is2.estimate(state.log_weights, state.chances, _SCREENED * count, inner_draws)}
        if state.done
        else {}
    )


def _screened(context: Context, sampler: ImportanceSampler, count: int) -> Weighing:
    """Draw many θ, and resample `count` of them by their rough weights."""
    world, screened = context.world, _SCREENED * count
    keys = Streams.at(slice(0, screened), context.seed, "is2", "screen").keys
    log_ratio, rough = map(world.collect, is2.screen(sampler, keys[world.share(screened)]))
    chances = is2.chances(rough)
    chosen = chances.resample(count, generator(context.seed, "is2", "resample").random())
    theta = sampler.group.draw(Streams(keys[chosen]))  # A stream gives the same draw again.
    own = chances.normalised[chosen]
    return Weighing(theta, log_ratio[chosen] - np.log(screened * own), own, 0)
