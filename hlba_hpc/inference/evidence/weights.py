"""Importance weights: their mean, their effective number, and resampling."""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError


class Weights:
    """Importance weights, given as logs."""

    def __init__(self, log_weights: Floats) -> None:
        log_weights = np.fmax(log_weights, -np.inf)  # NaN is a point that has no density.
        peak = log_weights.max()
        if not np.isfinite(peak):
            raise SamplingError(
                "No particle has a likelihood above zero. Check that fixed values and priors allow "
                "a t0 below each subject's fastest RT, and keep within any limits of the model's family."
            )
        weights = np.exp(log_weights - peak)
        self.log_mean = float(peak + math.log(weights.mean()))
        self.normalised: Floats = weights / weights.sum()

    @property
    def ess(self) -> float:
        """The effective number of draws."""
        return float(1 / np.sum(self.normalised**2))

    @property
    def relative_variance(self) -> float:
        """The relative variance of the mean weight for independent draws, which is about that of its log."""
        return max(1 / self.ess - 1 / len(self.normalised), 0.0)

    def resample(self, count: int, uniform: float) -> Ints:
        """Choose so many draws by systematic resampling, and give their sorted numbers."""
        running = np.cumsum(self.normalised)
        return np.searchsorted(running, (uniform + np.arange(count)) / count * running[-1])


def next_step(potentials: Floats, remaining: float, ess: float) -> float:
    """Find the largest rise in temperature, up to `remaining`, that keeps `ess` of the live particles."""
    live = potentials[np.isfinite(potentials)]
    if not len(live) or Weights(remaining * live).ess >= ess * len(live):
        return remaining
    below, low, high = live - live.max(), math.log(remaining) - 80, math.log(remaining)
    for _ in range(14):  # The bisection is in the log, since the first steps are tiny.
        middle = (low + high) / 2
        weights = np.exp(math.exp(middle) * below)
        keeps_enough = weights.sum() ** 2 >= ess * len(live) * (weights @ weights)
        low, high = (middle, high) if keeps_enough else (low, middle)
    return math.exp(low)
