"""The arithmetic of the climb to a subject's peak, compiled: a study takes thousands of such small steps."""

import math
from functools import cache

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import kernel

BARRIER = 0.02  # A log barrier of this reach keeps a peak far enough off a limit for differences to fit.
_CLEAR = 37.0  # Beyond so many reaches the barrier is lost in rounding.
SPACING = 0.15  # Differences are taken over so many SDs, which smooths the kinks that single trials make.
# Each step tries these of Levenberg's dampings, from a Newton step to a short one uphill, at these lengths.
_DAMPINGS, _LENGTHS = (0.0, *np.geomspace(0.01, 1e4, 10).tolist()), (2.0, 1.0, 0.4)
TRIES = len(_DAMPINGS) * len(_LENGTHS)
_LEAST_CURVATURE = 0.1  # No SD may more than triple in a step.


@kernel
def add_prior(
    alpha: Floats, mean: Floats, precision: Floats, normal: Floats, offset: Floats, out: Floats, row: Floats
) -> None:
    """Add to each point's height the log of a normal in its first rows, and a barrier at each limit.

    Outside a limit the height is NaN. `row` has room for a number for each point.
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
    for limit in range(len(offset)):
        for i in range(points):
            slack = offset[limit]
            for r in range(len(alpha)):
                slack += normal[limit, r] * alpha[r, i]
            if not slack > _CLEAR * BARRIER:
                out[i] += math.log(-math.expm1(-slack / BARRIER))


@cache
def stencil(size: int) -> Floats:
    """List the steps for central differences, in columns: none, each axis and pair of axes, and all back."""
    rows, columns = np.triu_indices(size, 1)
    half = SPACING * np.c_[np.eye(size), np.eye(size)[:, rows] + np.eye(size)[:, columns]]
    return np.c_[np.zeros(size), half, -half]


@kernel
def differentiate(heights: Floats, slope: Floats, curvature: Floats) -> bool:
    """Write the slope and the lower triangle of −∇² from the stencil's heights. Say if all are finite."""
    size, half, whole = len(slope), len(heights) // 2, 0.0
    for k in range(size):
        above, below = heights[1 + k] - heights[0], heights[1 + half + k] - heights[0]
        slope[k], curvature[k, k] = (above - below) / (2 * SPACING), -(above + below) / SPACING**2
        whole += above + below
    k = size
    for c in range(size):
        for r in range(c + 1, size):
            both = -((heights[1 + k] - heights[0]) + (heights[1 + half + k] - heights[0])) / SPACING**2
            curvature[r, c], whole, k = (both - curvature[r, r] - curvature[c, c]) / 2, whole + both, k + 1
    return math.isfinite(whole)


@kernel
def damped_steps(strengths: Floats, axes: Floats, slope: Floats, steps: Floats) -> None:
    """Write the `steps` that are worth trying, in columns, given the curvature's eigenvalues and axes.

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
