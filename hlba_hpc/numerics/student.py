"""The multivariate t distribution, whose tails make a fitted proposal safe."""

import math

import numpy as np

from hlba_hpc.arrays import Floats


def dof_for(size: int, most: int = 1000) -> int:
    """Choose the degrees of freedom. They grow with the size, as the cost of heavy tails does."""
    return min(size + 8, most) // 2 * 2


def log_student(distance: Floats, size: int, dof: int) -> Floats:
    """Give the log density of the t with covariance I, at this squared distance from its centre."""
    constant = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2) - size / 2 * math.log((dof - 2) * math.pi)
    return constant - (dof + size) / 2 * np.log(1 + distance / (dof - 2))
