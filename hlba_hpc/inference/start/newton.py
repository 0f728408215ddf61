"""The arithmetic of the climb to a subject's peak, compiled: a study takes thousands of such small steps."""

import math
from functools import cache

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import kernel

BARRIER = 0.02  # the reach of the log barrier that keeps a peak off a wall
_CLEAR = 37.0  # reaches, beyond which it is lost in rounding
SPACING = 0.15  # of the differences, in SDs of the normal so far
_DAMPINGS = (0.0, *np.geomspace(0.01, 1e4, 10).tolist())  # Levenberg's, in units of that normal's precision
_LENGTHS = (2.0, 1.0, 0.4)
TRIES = len(_DAMPINGS) * len(_LENGTHS)
_LEAST_CURVATURE = 0.1  # so that no SD more than triples in a step


@kernel
def add_prior(
    alpha: Floats, mean: Floats, precision: Floats, normal: Floats, offset: Floats, out: Floats, row: Floats
) -> None:
    """For points in columns: the normal's exponent in their first rows, and a barrier at each wall.

    Outside a wall the height is NaN. `row` has room for a number for each point.
    """
    points = len(out)
    for r in range(len(mean)):
        for i in range(points):
            row[i] = 0.5 * precision[r, r] * (alpha[r, i] - mean[r])
        for c in range(r):
            entry, centre = precision[r, c], mean[c]
            for i in range(points):
                row[i] += entry * (alpha[c, i] - centre)
        for i in range(points):
            out[i] -= row[i] * (alpha[r, i] - mean[r])
    for wall in range(len(offset)):
        for i in range(points):
            slack = offset[wall]
            for r in range(len(alpha)):
                slack += normal[wall, r] * alpha[r, i]
            if not slack > _CLEAR * BARRIER:
                out[i] += math.log(-math.expm1(-slack / BARRIER))


@cache
def stencil(size: int) -> Floats:
    """The steps for central differences, in columns: none, then each axis and pair of axes, then all back."""
    rows, columns = np.triu_indices(size, 1)
    half = SPACING * np.c_[np.eye(size), np.eye(size)[:, rows] + np.eye(size)[:, columns]]
    return np.c_[np.zeros(size), half, -half]


@kernel
def differentiate(heights: Floats, slope: Floats, curvature: Floats) -> bool:
    """From the heights on the stencil, if all are finite. It fills the lower triangle of −∇²."""
    size, half, whole = len(slope), len(heights) // 2, 0.0
    for k in range(size):
        above, below = heights[1 + k] - heights[0], heights[1 + half + k] - heights[0]
        slope[k], curvature[k, k] = (above - below) / (2 * SPACING), -(above + below) / SPACING**2
        whole += above + below
    k = size
    for c in range(size):
        for r in range(c + 1, size):
            bend = -((heights[1 + k] - heights[0]) + (heights[1 + half + k] - heights[0])) / SPACING**2
            curvature[r, c], whole, k = (bend - curvature[r, r] - curvature[c, c]) / 2, whole + bend, k + 1
    return math.isfinite(whole)


@kernel
def damp(strengths: Floats, axes: Floats, slope: Floats, steps: Floats) -> None:
    """From the curvature's eigenvalues and axes, to the `steps` worth trying, in columns along those axes.

    The strengths become positive. The axes are scaled by the SDs that they give, as are the steps.
    """
    for c in range(len(slope)):
        strengths[c], along = max(abs(strengths[c]), _LEAST_CURVATURE), 0.0
        for r in range(len(slope)):
            axes[r, c] /= math.sqrt(strengths[c])
            along += axes[r, c] * slope[r]
        for k in range(TRIES):
            length, damping = _LENGTHS[k // len(_DAMPINGS)], _DAMPINGS[k % len(_DAMPINGS)]
            steps[c, k] = along * length / (1 + damping / strengths[c])


def compile_newton() -> None:
    row, square = np.zeros(0), np.zeros((0, 0))
    add_prior(square, row, square, square, row, row, row)
    differentiate(row, row, square)
    damp(row, square, row, square)
