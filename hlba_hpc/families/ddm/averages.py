"""Integrate the density over ranges of starts and non-decision times, and for the survivor function.

All are integrals of the passage's density over the start and the log of the decision time. A vector holds
eight starts or, where there is just one, eight stretches of time. Each point trims its ranges to where the
density matters, and takes as many nodes as its own steepness needs, for a relative error of about 1e-6.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.ddm.passage import DECAY, harmonics, passage
from hlba_hpc.families.ddm.rows import DRIFT, DRIFT_SD, SEPARATION, START, START_RANGE, TIME_RANGE
from hlba_hpc.families.loops.buffers import SCRATCH
from hlba_hpc.numerics.compiled import cached_subroutine, inlined
from hlba_hpc.numerics.quadrature import MOST_NODES, NODES, WEIGHTS, first_node
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, sqrt, store, total, widen

# These parts of `work` have a vector for each node, and then one vector for `_largest`.
_TIMES, _FACTORS, _EXPONENTS, _LANES = (SCRATCH + k * MOST_NODES * WIDTH for k in range(4))

_NEGLIGIBLE = 18.0  # The density is left out where it is this many nats below its peak.
_MOST_PANELS = 16  # A panel has eight starts.
_INSTANT = 1e-7  # A range of times under this share of the decision time counts as its middle.
_EIGHT = WIDTH * (WIDTH - 1) // 2  # The rule of eight nodes begins here.
_STRETCHES = np.arange(WIDTH) / WIDTH


@inlined
def log_mean_density(work: Floats, own: Floats, i: int, t: float) -> float:
    """Return the log density at the decision time t, averaged over starts and non-decision times."""
    length = own[TIME_RANGE + i]
    if length < _INSTANT * t:
        return _log_integral(work, own, i, t - length / 2, t - length / 2, 1.0, 0.0)
    return _log_integral(work, own, i, t - length, t, 1 / length, 0.0)


@inlined
def log_survivor(work: Floats, race: Floats, i: int, t: float) -> float:
    """Return the log chance of a passage at either boundary after the decision time t.

    One after t is always too late. One up to st0 earlier is so with a chance that rises in a straight line.
    """
    length, result = race[0, TIME_RANGE + i], -math.inf
    for k in range(2):
        result = np.logaddexp(result, _log_integral(work, race[k], i, t, math.inf, 1.0, 0.0))
        if length >= _INSTANT * t:
            result = np.logaddexp(result, _log_integral(work, race[k], i, t - length, t, 0.0, 1 / length))
    return min(result, 0.0)


@inlined
def _trim_starts(own: Floats, i: int, begin: float, end: float) -> tuple[float, float, float, int]:
    """Return the nearest start, the width that matters, its share of the whole, and the panels it needs.

    By the time t, the passage's density falls with the distance as a normal with the mean v·t and the
    variance t·(1 + sv²·t). Eight nodes integrate an exponential that changes by 12 nats.
    """
    a, v, sv, w = own[SEPARATION + i], own[DRIFT + i], own[DRIFT_SD + i], 1.0 - own[START + i]
    half = own[START_RANGE + i] * min(w, 1.0 - w)
    if not half > 0:
        return w, 0.0, 1.0, 1
    near, far = a * (w - half), a * (w + half)
    width, steepness = 2 * half, 2 * abs(v) + 3 * sv + math.pi / a
    if end < math.inf:
        variance, centre = end * (1 + sv * sv * end), max(v * end, 0.0)
        reach = centre + math.sqrt(max(near - centre, 0.0) ** 2 + 2 * _NEGLIGIBLE * variance)
        if reach < far:
            width, far = (reach - near) / a, reach
        steepness += max(far / variance, 2.5 / math.sqrt(variance))
    sd = math.sqrt(max(begin * (1 + sv * sv * begin), 0.0))
    if 0 < begin < end and near < max(v * begin, 0.0) + 5 * sd:
        steepness += 3 / sd
    panels = a * width * steepness / 12
    count = 1 + int(panels) if 0 <= panels < _MOST_PANELS else _MOST_PANELS
    return w - half, width, width / (2 * half), count


@inlined
def _trim_times(
    d: Vector, a: float, v: float, variance: float, begin: float, end: float
) -> tuple[Vector, Vector]:
    """Return the ends of the part of a range of times that matters.

    The log density is about −d²/2t − t·(π²/2a² + pull/(1 + sv²·t)), with pull = (v + sv²·d)²/2.
    """
    pull, decay = 0.5 * fma(variance, d, v) * fma(variance, d, v), DECAY / (a * a)
    peak = at_most(at_least(d / sqrt(2.0 * (pull + decay)), begin), end)
    early = 0.5 * d * d / peak
    low = at_least(0.5 * d * d / (fma(pull + decay, peak, early) + _NEGLIGIBLE), begin)
    room = early + (_NEGLIGIBLE + 2.0)
    slowest = (
        pull / (fma(variance, peak, 1.0) * fma(variance, at_most(peak + room / decay, end), 1.0)) + decay
    )
    return low, at_most(peak + room / slowest, end)


@cached_subroutine
def _log_integral(
    work: Floats, own: Floats, i: int, begin: float, end: float, level: float, slope: float
) -> float:
    """Return the log of the integral, from `begin` to `end`, of the mean density over starts.

    The density is weighted by level + slope·(t − begin). Equal ends stand for an instant.
    """
    a, v, variance = own[SEPARATION + i], own[DRIFT + i], own[DRIFT_SD + i] ** 2
    nearest, width, share, panels = _trim_starts(own, i, begin, end)
    top, result = -math.inf, 0.0
    for panel in range(panels):
        w = fma(load(NODES, _EIGHT) + float(panel), width / panels, nearest)
        weight, sines = load(WEIGHTS, _EIGHT) * (share / panels), harmonics(w)
        low, span, count = widen(end), widen(0.0), 1
        if begin < end:
            low, high = _trim_times(w * a, a, v, variance, begin, end)
            span = log(high / low)
            if width == 0:
                low, span = low * exp(span * load(_STRETCHES, 0)), span * (1 / WIDTH)
                high, weight = low * exp(span), widen(1.0)
            count = _count_nodes(work, w * a, a, v, variance, low, high, span)
            weight = weight * span
        highest, first = widen(-math.inf), first_node(count)
        for node in range(count):
            store(work, _TIMES + node * WIDTH, low * exp(span * NODES[first + node]))
        for node in range(count):
            t = load(work, _TIMES + node * WIDTH)
            factor, exponent = passage(t, w, sines, a, v, variance)
            measure = t * fma(t - begin, slope, level) * WEIGHTS[first + node] if begin < end else widen(1.0)
            store(work, _FACTORS + node * WIDTH, factor * measure)
            store(work, _EXPONENTS + node * WIDTH, exponent)
            highest = at_least(highest, exponent)
        new = _largest(work, highest)
        if new > top:
            top, result = new, result * exp(top - new)
        sums = widen(0.0)
        for node in range(0, count * WIDTH, WIDTH):
            sums = fma(load(work, _FACTORS + node), exp(load(work, _EXPONENTS + node) - top), sums)
        result += total(sums * weight)
    return top + log(result)


@inlined
def _count_nodes(
    work: Floats, d: Vector, a: float, v: float, variance: float, low: Vector, high: Vector, span: Vector
) -> int:
    """Choose the number of nodes for a range of times, by the exponent's change and the log's span."""
    drift = fma(variance, d, v)
    pull = 0.5 * drift * drift / (fma(variance, low, 1.0) * fma(variance, high, 1.0))
    change = (high - low) * (0.5 * d * d / (low * high) + pull + DECAY / (a * a))
    count = _largest(work, fma(sqrt(change), 1.5, fma(span, 2.2, 2.7)))
    return int(count) if 1 <= count < MOST_NODES else MOST_NODES


@inlined
def _largest(work: Floats, vector: Vector) -> float:
    """Return the largest lane of a vector."""
    store(work, _LANES, vector)
    largest = work[_LANES]
    for k in range(1, WIDTH):
        largest = at_least(largest, work[_LANES + k])
    return largest
