"""Thermodynamic integration over a fixed ladder of tempered PMwG chains, as in the paper's last appendix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.evidence import thermodynamic
from hlba_hpc.evidence.estimate import Estimate
from hlba_hpc.evidence.weights import Weights
from hlba_hpc.lanes import algebra
from hlba_hpc.moves.cloud import Cloud
from hlba_hpc.moves.sweep import Tuning, advance, potentials_of, with_gap
from hlba_hpc.moves.target import Target
from hlba_hpc.samplers.context import Context

_CHAINS, _BURN_IN, _DRAWS, _SWEEPS = 32, 20, 20, 2


@dataclass(frozen=True)
class Ladder:
    cloud: Cloud
    potentials: Floats  # (rungs so far, chains, draws)
    gaps: Floats  # log L − log L̃ at the top rung's draws


def temperatures(steps: int) -> Floats:
    """The paper's power of 1/0.3 near 0. Rungs crowd near 1 too, where the start's hold on Σ lets go."""
    u = np.linspace(0, 1, steps + 1)
    return u ** (1 / 0.3) / (u ** (1 / 0.3) + (1 - u) ** 2)


def run_ladder(context: Context, target: Target, tuning: Tuning, steps: int) -> dict[str, Estimate]:
    world, rungs = context.world, temperatures(steps)

    def start() -> Ladder:
        cloud = target.draw_start(context.streams(_CHAINS, "ladder")).cloud()
        return Ladder(cloud, np.empty((0, _CHAINS, _DRAWS)), np.empty(0))

    def step(state: Ladder) -> Ladder:
        rung = len(state.potentials)
        own = replace(target, temperature=float(rungs[rung]))
        cloud = advance(own, state.cloud, tuning, context.streams(_CHAINS, "ladder", rung, 0), _BURN_IN)[
            0
        ].last()
        trace = advance(own, cloud, tuning, context.streams(_CHAINS, "ladder", rung, 1), _SWEEPS, _DRAWS)[0]
        potentials = world.collect(potentials_of(own, trace.flat())).reshape(1, _CHAINS, _DRAWS)
        gaps = (
            world.collect(algebra.total(with_gap(own, trace.flat()).gap.T)) if rung == steps else state.gaps
        )
        return Ladder(trace.last(), np.concatenate([state.potentials, potentials]), gaps)

    state = context.journal.run("ladder", Ladder, start, step, lambda s: len(s.potentials) / len(rungs))
    # At temperature 0 a draw may miss the support, which no warmer chain can. That share is a step of its own.
    live = np.isfinite(state.potentials)
    potentials = np.where(live, state.potentials, np.nan)
    last = Weights(state.gaps)
    by_chain = np.diff(rungs) @ (lambda m: (m[1:] + m[:-1]) / 2)(np.nanmean(potentials, axis=2))
    se = math.sqrt(np.nanvar(by_chain, ddof=1) / _CHAINS + last.relative_variance)
    mean, variance = np.nanmean(potentials, axis=(1, 2)), np.nanvar(potentials, axis=(1, 2))
    return thermodynamic.integrate(rungs, mean, variance, last.log_mean + math.log(live[0].mean()), se, "")
