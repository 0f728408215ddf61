"""The racing diffusion at one point, in logs: for far tails, and for A or v near 0. See `kernel`.

The mean over start points is taken by quadrature, in which nothing cancels.
"""

import math
from collections.abc import Callable

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops.buffers import BATCH
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.quadrature import NODES, WEIGHTS, first_node
from hlba_hpc.numerics.vector_maths import PEAK, exp, tail

# Rows of `race`: the quantities. Then B, A and v over s, and from those 1/A and 1/2v.
GIVEN_THRESHOLD, GIVEN_RANGE, GIVEN_DRIFT, NOISE, NON_DECISION = range(0, 5 * BATCH, BATCH)
NEAR, RANGE, DRIFT, PER_RANGE, PER_DRIFT = range(5 * BATCH, 10 * BATCH, BATCH)

_REACH = 2 * 23.0  # of x² beyond its least, where φ has fallen by 1e-10
_CLOSE = 1e-4  # a difference of Mills ratios becomes a derivative


@inlined
def log_density(own: Floats, i: int, t: float) -> float:
    return _log_mean(_density, own, i, t, 0.0) - math.log(t)


@inlined
def log_survivor(own: Floats, i: int, t: float) -> float:
    return _log_mean(_survivor, own, i, t, 1.0)


@inlined
def _density(distance: float, travelled: float, origin: float) -> float:
    """t·density·exp(origin²/2), where the distance and what the drift has travelled are in units of √t."""
    x = distance - travelled
    return distance * PEAK * exp(0.5 * (origin - x) * (origin + x))


@inlined
def _survivor(distance: float, travelled: float, origin: float) -> float:
    """Likewise. M′(y) = −(1 − y·M(y))."""
    x = distance - travelled
    height = PEAK * exp(0.5 * (origin - x) * (origin + x))
    if distance < _CLOSE * max(travelled, 1.0):
        return 2 * distance * tail(travelled, height)[1]
    beyond, mirrored = tail(abs(x), height)[0], tail(distance + travelled, height)[0]
    return (beyond if x < 0 else 1.0 - beyond) - mirrored


@inlined
def _log_mean(function: Callable[..., float], own: Floats, i: int, t: float, far_above: float) -> float:
    """Over the start points, of a function that falls as φ(x) on both sides or tends to `far_above`."""
    root = math.sqrt(t)
    near, width, travelled = own[NEAR + i] / root, own[RANGE + i] / root, own[DRIFT + i] * root
    peak = min(max(travelled - near, 0.0), width)  # from here on, places count from `near`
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
