"""IS² after any sampler, spread over the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence import is2
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.group_proposal import FixedGroup, GroupProposal
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.samplers.draws import pooled_draws
from hlba_hpc.inference.start.learning import fit_proposals, group_draws
from hlba_hpc.numerics.streams import Streams, generator

_SCREENED = 12  # draws of θ for each that goes on
_BLOCK = 1000  # screened draws; a block is never split over ranks
_INNER_VARIANCE = 0.5  # the relative variance aimed at for each estimate of p(y | θ)
_MOST_ROUNDS = 48
_DRAWS = 1000  # of θ, unless the study states them
_ENOUGH = 0.15  # effective draws, as a share of those
_MOST_RUNS = 4  # times as many
_MANY_SUBJECTS = 40  # beyond which there are fewer runs
_MOST_NUMBERS = 50  # in θ, as with 8 correlated parameters


@dataclass(frozen=True)
class Weighing:
    """Draws of θ that passed the screen, along the last axis. The first `done` are weighed in full."""

    coefficients: Floats
    precision: Floats
    log_weights: Floats
    chances: Floats  # of each to pass the screen
    rounds: int
    done: int = 0


def refitted(context: Context, target: Target, traces: Sequence[Cloud]) -> GroupProposal:
    """Proposals for θ and, in its target, for the subjects, from every rank's share of posterior draws."""
    draws = pooled_draws(context, traces)
    # The pilot's own proposals would not do: where a tail is flat, they leave IS² low by more than its error.
    target = replace(target, proposals=fit_proposals(context, draws))
    if context.hierarchy.fixed:
        return FixedGroup(target)
    return GroupProposal(target, group_draws(draws, context.world))


def is_wanted(context: Context, stated: int | None) -> bool:
    """Unless the study says, only where θ is small, and can be screened. IS² samples all of it at once."""
    hierarchy = context.hierarchy
    numbers = len(hierarchy.names) + int(np.tril(hierarchy.mask).sum())
    is_small = hierarchy.fixed or (numbers <= _MOST_NUMBERS and not hierarchy.shared)
    return is_small if stated is None else stated > 0


def run_is2(context: Context, proposal: GroupProposal, stated: int | None, label: str = "") -> Estimate:
    """Weigh draws of θ in runs, and go on while their effective number is small but not hopeless."""
    count, most = (stated, _MOST_RUNS) if stated else (_DRAWS // 2, 2 * _MOST_RUNS)
    enough = _ENOUGH * (stated or _DRAWS)
    if not stated:  # a run's cost grows as the square of the subjects, since each needs more inner draws
        most = max(min(most, most * _MANY_SUBJECTS // context.hierarchy.subjects), 1)
    runs: list[Weighing] = []
    while True:
        phase = f"is2{label}" + (f", run {len(runs) + 1}" if runs else "")
        runs.append(_weigh(context, proposal, count, phase, runs[0].rounds if runs else 0))
        log_weights, chances = np.concatenate(
            [[run.log_weights, run.chances / len(runs)] for run in runs], axis=1
        )
        screened = len(runs) * _blocks(count) * _BLOCK
        estimate = is2.estimate(log_weights, chances, screened, runs[0].rounds * is2.ROUND)
        # One large weight says little of the next run, so hope rests on the others.
        others = Weights(np.sort(log_weights)[: max(len(log_weights) - 2, 1)]).ess
        hopeless = others * most / len(runs) < enough
        if estimate.diagnostics["ess"] >= enough or len(runs) == most or hopeless:
            return estimate


def _weigh(context: Context, proposal: GroupProposal, count: int, phase: str, rounds: int) -> Weighing:
    """Without `rounds` of inner draws, a trial finds how many are needed."""
    world, target = context.world, proposal.target

    def inner(state: Weighing, draws: range, rounds: int, place: str) -> list[Floats]:
        own = draws[world.share(len(draws))]
        part = slice(own.start, own.stop)
        theta = Theta(state.coefficients, state.precision).part(part)
        results = is2.log_likelihoods(target, theta, rounds, Streams.at(part, context.seed, phase, place))
        return [world.collect(result) for result in results]

    def start() -> Weighing:
        state = _screen(context, proposal, count, phase)
        if rounds:
            return replace(state, rounds=rounds)
        trial = state.coefficients[:, :: max(count // 32, 1)], state.precision[..., :: max(count // 32, 1)]
        variances = inner(
            replace(state, coefficients=trial[0], precision=trial[1]),
            range(trial[0].shape[-1]),
            8,
            "trial",
        )[1]
        needed = np.mean(np.fmin(variances, 1e3)) / _INNER_VARIANCE / is2.ROUND
        return replace(state, rounds=int(np.clip(math.ceil(needed), 2, _MOST_ROUNDS)))

    def step(state: Weighing) -> Weighing:
        draws = range(state.done, min(state.done + 128 * world.size, count))
        log_weights = state.log_weights.copy()
        log_weights[draws.start : draws.stop] += inner(state, draws, state.rounds, "inner")[0]
        return replace(state, log_weights=log_weights, done=draws.stop)

    return context.journal.run(phase, Weighing, start, step, lambda state: state.done / count)


def _blocks(count: int) -> int:
    return math.ceil(count * _SCREENED / _BLOCK)


def _screen(context: Context, proposal: GroupProposal, count: int, phase: str) -> Weighing:
    world, hierarchy, blocks = context.world, context.hierarchy, _blocks(count)
    own = range(blocks)[world.share(blocks)]
    screened = [
        is2.screen(proposal, _BLOCK, generator(context.seed, phase, "screen", block)) for block in own
    ]
    log_ratio, rough = (world.collect(np.concatenate([[], *(s[k] for s in screened)])) for k in (1, 2))

    chances = is2.chances(rough)
    chosen = chances.resample(count, generator(context.seed, phase, "screen").random())
    own_chances = chances.normalised[chosen]

    parts = [
        s[0].part(chosen[chosen // _BLOCK == block] % _BLOCK) for block, s in zip(own, screened, strict=True)
    ]
    coefficients = [np.empty((0, len(hierarchy.names))), *(theta.coefficients.T for theta in parts)]
    precision = [np.empty((0, hierarchy.size, hierarchy.size)), *(theta.precision.T for theta in parts)]
    theta = [world.collect(np.concatenate(rows)).T.copy() for rows in (coefficients, precision)]
    return Weighing(theta[0], theta[1], log_ratio[chosen] - np.log(len(rough) * own_chances), own_chances, 0)
