"""Thermodynamic integration: log Z = ∫ E_a[U] da."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.evidence.estimate import Estimate


def integrate(
    temperature: Floats, mean: Floats, variance: Floats, rest: float, se: float, fault: str
) -> dict[str, Estimate]:
    """TI1, the trapezoid rule, and TI2, which corrects it by the slopes dE/da = Var U.

    `rest` is the step from the surrogate likelihood to the exact one. The correction's size counts
    towards the errors, as a measure of what the steps' width costs.
    """
    steps = np.diff(temperature)
    first = float(steps @ (mean[1:] + mean[:-1]) / 2) + rest
    correction = float(steps**2 @ np.diff(variance) / 12)
    error = math.hypot(se, correction)
    return {"ti1": Estimate(first, error, fault), "ti2": Estimate(first - correction, error, fault)}
