"""The terms that turn a subject's log likelihoods into the heights that the search for peaks climbs."""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import kernel

BARRIER = 0.02  # the reach of the log barrier that keeps a peak off a wall
_CLEAR = 37.0  # reaches, beyond which it is lost in rounding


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
