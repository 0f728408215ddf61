"""Simulate races of independent accumulators."""

import numpy as np

from hlba_hpc.arrays import Floats, Ints


def first_to_finish(finish: Floats) -> tuple[Floats, Ints]:
    """Turn finishing times (trials, accumulators) into RTs and winners: inf and −1 if none finishes."""
    rt = finish.min(axis=-1)
    return rt, np.where(np.isfinite(rt), finish.argmin(axis=-1), -1)


def wald_times(distance: Floats, drift: Floats, rng: np.random.Generator) -> Floats:
    """Draw the time at which a diffusion with unit noise first covers `distance`, for drifts from 0 up.

    (distance − drift·t)²/t is χ² with one degree of freedom, and one of its two roots is chosen (Michael,
    Schucany and Haas, 1976). The smaller root is written so that nothing cancels.
    """
    squared, product = rng.standard_normal(distance.shape) ** 2, 2 * distance * drift
    early = 2 * distance**2 / (product + squared + np.sqrt(squared * (squared + 2 * product)))
    is_early = rng.random(distance.shape) * (distance + drift * early) <= distance
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_early, early, distance**2 / (drift**2 * early))
