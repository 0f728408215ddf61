"""Exact simulators of the four families in plain NumPy, which use none of the package's code.

Each takes arrays with a row per trial, and gives the times and whether each response was correct. A race's
`v` or `m` has the correct accumulator's column first. A race that never ends has the time inf.
"""

import numpy as np
from numpy.typing import NDArray

from tests.truth.simulation import run_races

Values = NDArray[np.float64]
Trials = tuple[Values, NDArray[np.bool_]]


def lba(rng: np.random.Generator, B: Values, A: Values, v: Values, t0: Values) -> Trials:
    rt, winner = run_races(rng, v.shape, b=B + A, A=A, v=v, t0=t0, sv=1.0)
    return rt, winner == 0


def rdm(rng: np.random.Generator, B: Values, v: Values, t0: Values) -> Trials:
    return _first(t0 + rng.wald(B / v, B**2))


def lnr(rng: np.random.Generator, m: Values, s: Values, t0: Values) -> Trials:
    return _first(t0 + rng.lognormal(m, s))


def ddm(rng: np.random.Generator, a: Values, v: Values, t0: Values) -> Trials:
    """A diffusion from the middle, whose time is then independent of its boundary."""
    half = a / 2
    rt = t0 + half**2 * _exit_time(half * v, rng.random(a.shape))
    return rt[:, 0], (rng.random(a.shape) < 1 / (1 + np.exp(-a * v)))[:, 0]


def _first(finish: Values) -> Trials:
    return finish.min(axis=1), finish.argmin(axis=1) == 0


def _exit_time(drift: Values, survivor: Values) -> Values:
    """When a diffusion from 0 has this chance of still being within ±1, by bisection of the log time.

    The survivor function is a series of eigenfunctions, whose omitted terms are below 1e-15 from 0.01 on.
    """
    k = np.arange(28)
    frequency = np.pi * (k + 0.5)
    rate = (frequency**2 + drift**2) / 2
    weight = np.cosh(drift) * (-1.0) ** k * frequency / rate
    low, high = np.full_like(drift, 0.01), np.full_like(drift, 30.0)
    for _ in range(22):
        time = np.sqrt(low * high)
        is_early = (weight * np.exp(-np.minimum(rate * time, 100))).sum(axis=1, keepdims=True) > survivor
        low, high = np.where(is_early, time, low), np.where(is_early, high, time)
    return np.sqrt(low * high)
