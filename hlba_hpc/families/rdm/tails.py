"""Compute one accumulator of the racing diffusion in logs, for far tails and for A or v near 0.

`kernel` has the formulas. The mean over start points is taken by quadrature, in which nothing cancels.
With x = (distance − drift·t)/√t, `origin` is the starts' x nearest to 0, and at most 0 for the survivor
function. The integrand is divided by exp(−origin²/2) so that it can't underflow, and the log gets that back.
"""

import math
from collections.abc import Callable

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.rdm.rows import DRIFT, NEAR, RANGE
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.quadrature import NODES, WEIGHTS, first_node
from hlba_hpc.numerics.vector_maths import PEAK, exp, tail

_REACH = 2 * 23.0  # Once x² is this far above its least, φ has fallen by 1e-10.
_CLOSE = 1e-4  # Any closer, a difference of Mills ratios is taken as a derivative.


@inlined
def log_density(own: Floats, i: int, t: float) -> float:
    return _log_mean_over_starts(_scaled_density, own, i, t, 0.0) - math.log(t)


@inlined
def log_survivor(own: Floats, i: int, t: float) -> float:
    return _log_mean_over_starts(_scaled_survivor, own, i, t, 1.0)


@inlined
def _scaled_density(distance: float, travelled: float, origin: float) -> float:
    """Return t·density from one start, scaled by exp(origin²/2) against underflow. Lengths are over √t."""
    x = distance - travelled
    return distance * PEAK * exp(0.5 * (origin - x) * (origin + x))


@inlined
def _scaled_survivor(distance: float, travelled: float, origin: float) -> float:
    """Return the survivor function from one start, scaled by exp(origin²/2) against underflow."""
    x = distance - travelled
    height = PEAK * exp(0.5 * (origin - x) * (origin + x))
    if distance < _CLOSE * max(travelled, 1.0):  # M′(y) = −(1 − y·M(y))
        return 2 * distance * tail(travelled, height)[1]
    beyond, mirrored = tail(abs(x), height)[0], tail(distance + travelled, height)[0]
    return (beyond if x < 0 else 1.0 - beyond) - mirrored


@inlined
def _log_mean_over_starts(
    function: Callable[..., float], own: Floats, i: int, t: float, far_above: float
) -> float:
    """Return the log of the mean of a function that falls as φ(x) on both sides, or tends to `far_above`."""
    root = math.sqrt(t)
    near, width, travelled = own[NEAR + i] / root, own[RANGE + i] / root, own[DRIFT + i] * root
    peak = min(max(travelled - near, 0.0), width)  # From here on, places count from `near`.
    x = near + peak - travelled
    origin = min(x, 0.0) if far_above else x
    if width == 0:
        return np.log(function(near, travelled, origin)) - 0.5 * origin * origin
    reach = _REACH / (math.sqrt(x * x + _REACH) + abs(x))
    low, high = max(peak - reach, 0.0), min(peak + reach, width)
    total = far_above * (width - high)
    for start, length in ((low, peak - low), (peak, high - peak)):
        steepness = length * (abs(x) + length + 1)
        count = int(3 + 2 * math.sqrt(steepness)) if 0 < steepness < 2 * _REACH else 0
        for node in range(first_node(count), first_node(count + 1)):
            total += length * WEIGHTS[node] * function(near + start + length * NODES[node], travelled, origin)
    return np.log(total / width) - 0.5 * origin * origin
