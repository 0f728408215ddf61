"""Importance weights: their mean, their effective number, and resampling."""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError


class Weights:
    def __init__(self, log_weights: Floats) -> None:
        log_weights = np.fmax(log_weights, -np.inf)  # NaN is a point where a density couldn't be formed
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
        return float(1 / np.sum(self.normalised**2))

    @property
    def relative_variance(self) -> float:
        """Of the mean weight, for independent draws. It is about the variance of `log_mean`."""
        return max(1 / self.ess - 1 / len(self.normalised), 0.0)

    def resample(self, count: int, uniform: float) -> Ints:
        """Sorted indices, by systematic resampling."""
        running = np.cumsum(self.normalised)
        return np.searchsorted(running, (uniform + np.arange(count)) / count * running[-1])


def next_step(potentials: Floats, remaining: float, ess: float) -> float:
    """The largest rise in temperature, up to `remaining`, that keeps `ess` of the live particles."""
    live = potentials[np.isfinite(potentials)]
    if not len(live) or Weights(remaining * live).ess >= ess * len(live):
        return remaining
    below, low, high = live - live.max(), math.log(remaining) - 80, math.log(remaining)
    for _ in range(14):  # bisect in the log, since the first steps are tiny
        middle = (low + high) / 2
        weights = np.exp(math.exp(middle) * below)
        low, high = (
            (middle, high) if weights.sum() ** 2 >= ess * len(live) * (weights @ weights) else (low, middle)
        )
    return math.exp(low)
