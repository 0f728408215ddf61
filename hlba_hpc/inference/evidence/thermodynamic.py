"""Thermodynamic integration: log Z = ∫ E_a[U] da."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.estimate import Estimate

_WIDEST = 2.0  # Over a step of more than this, in units of 1/SD(U), E[U] is too curved for a trapezoid.


def integrate(
    temperature: Floats, mean: Floats, variance: Floats, increments: Floats, se: float, fault: str
) -> dict[str, Estimate]:
    """Give TI1, the trapezoid rule, and TI2, which corrects it by the slopes dE/da = Var U.

    `increments` are the logs of each step's mean weight, followed by those from the surrogate likelihood
    to the exact one. They stand in where U has no useful mean: at the start, a few draws have next to no
    likelihood, or none. The correction's size counts towards the errors, for the width of the steps.
    """
    steps = np.diff(temperature)
    smooth = steps**2 * np.maximum(variance[1:], variance[:-1]) < _WIDEST**2
    areas = np.where(smooth, steps * (mean[1:] + mean[:-1]) / 2, increments[: len(steps)])
    first = float(areas.sum() + increments[len(steps) :].sum())
    correction = float(np.sum(steps**2 * np.diff(variance) / 12, where=smooth))
    error = math.hypot(se, correction)
    return {"ti1": Estimate(first, error, fault), "ti2": Estimate(first - correction, error, fault)}
