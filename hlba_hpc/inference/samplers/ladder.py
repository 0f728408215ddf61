"""Thermodynamic integration over a fixed ladder of tempered PMwG chains, as in the paper's last appendix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence import thermodynamic
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.moves.evaluating import draw_start, potentials_of, with_correction
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inputs.schema.settings import PmwgSettings
from hlba_hpc.numerics import algebra

_CHAINS = 32  # The error comes from the scatter of independent chains, which takes about so many.
_DRAWS = 20  # Each chain burns in for so many sweeps on a rung, and then gives so many draws.


@dataclass(frozen=True)
class Ladder:
    """The chains, and what they have measured on the ladder's temperatures so far."""

    chains: Particles
    potentials: Floats  # (rungs so far, chains, draws)
    corrections: Floats  # They are log L − log L̃ at the top rung's draws.


def temperatures(steps: int) -> Floats:
    """Space the rungs by the paper's power of 1/0.3 near 0.

    They crowd near 1 too, where the start's hold on Σ lets go.
    """
    u = np.linspace(0, 1, steps + 1)
    return u ** (1 / 0.3) / (u ** (1 / 0.3) + (1 - u) ** 2)


def run_ladder(context: Context, target: Target, tuning: Tuning, steps: int) -> dict[str, Estimate]:
    """Climb a ladder of so many steps, and give TI1 and TI2."""
    world, rungs = context.world, temperatures(steps)
    # More candidates than the default cost in proportion, and hardly mix better.
    tuning = replace(tuning, candidates=min(tuning.candidates, PmwgSettings.candidates))

    def start() -> Ladder:
        chains = draw_start(target, context.streams(_CHAINS, "ladder"), world)
        return Ladder(chains, np.empty((0, _CHAINS, _DRAWS)), np.empty(0))

    def step(state: Ladder) -> Ladder:
        rung = len(state.potentials)
        own = replace(target, temperature=float(rungs[rung]))
        streams = [context.streams(_CHAINS, "ladder", rung, part) for part in (0, 1)]
        chains = advance(own, state.chains, tuning, streams[0], world, _DRAWS).trace.last()
        trace = advance(own, chains, tuning, streams[1], world, 2, _DRAWS).trace
        potentials = world.collect(potentials_of(own, trace.flat(), world)).reshape(1, _CHAINS, _DRAWS)
        corrections = (
            world.collect(algebra.total(with_correction(own, trace.flat(), world).correction.T))
            if rung == steps
            else state.corrections
        )
        return Ladder(trace.last(), np.concatenate([state.potentials, potentials]), corrections)

    state = context.journal.run("ladder", Ladder, start, step, lambda s: len(s.potentials) / len(rungs))
    potentials, widths = state.potentials, np.diff(rungs)
    weights = [Weights(width * own.ravel()) for width, own in zip(widths, potentials, strict=False)]
    weights.append(Weights(state.corrections))
    # Chains are independent, so the spread of their shares in the weights gives the error.
    shares = sum(own.normalised.reshape(_CHAINS, _DRAWS).sum(axis=1) for own in weights)
    se = math.sqrt(_CHAINS * np.var(shares, ddof=1))
    mean, variance = potentials.mean(axis=(1, 2)), potentials.var(axis=(1, 2))
    return thermodynamic.integrate(rungs, mean, variance, np.array([own.log_mean for own in weights]), se, "")
