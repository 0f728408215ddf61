"""The density over a range of starts and of non-decision times, and the survivor function, by quadrature.

All are integrals of the passage's density over the start and the log of the decision time. A vector holds
eight starts or, where there is just one, eight stretches of time. Each point trims its ranges to where the
density matters, and takes as many nodes as its own steepness needs, for a relative error of about 1e-6.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.ddm.passage import DECAY, harmonics, passage
from hlba_hpc.families.loops.buffers import BATCH, SCRATCH
from hlba_hpc.numerics.compiled import cached_subroutine, inlined
from hlba_hpc.numerics.quadrature import MOST_NODES, NODES, WEIGHTS, first_node
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, sqrt, store, total, widen

# Rows of `race`.
SEPARATION, DRIFT, START, NON_DECISION, DRIFT_SD, START_RANGE, TIME_RANGE, PREPARED = range(
    0, 8 * BATCH, BATCH
)
# Rows of `work`: the factor and the exponent at each node, and room for one vector.
_FACTORS, _EXPONENTS, _ONE = range(SCRATCH, SCRATCH + 3 * MOST_NODES * WIDTH, MOST_NODES * WIDTH)

_NEGLIGIBLE = 18.0  # nats below the density's peak
_MOST_PANELS = 16  # of eight starts each
_INSTANT = 1e-7  # a shorter range of times, as a share of the decision time, counts as its middle
_EIGHT = WIDTH * (WIDTH - 1) // 2  # `first_node(WIDTH)`
_STRETCHES = np.arange(WIDTH) / WIDTH


@inlined
def log_mean_density(work: Floats, own: Floats, i: int, t: float) -> float:
    length = own[TIME_RANGE + i]
    if length < _INSTANT * t:
        return _log_integral(work, own, i, t - length / 2, t - length / 2, 1.0, 0.0)
    return _log_integral(work, own, i, t - length, t, 1 / length, 0.0)


@inlined
def log_survivor(work: Floats, race: Floats, i: int, t: float) -> float:
    """The chance of a later passage at either boundary.

    One after t is always too late. One up to st0 earlier is so with a chance that rises in a straight line.
    """
    length, result = race[0, TIME_RANGE + i], -math.inf
    for k in range(2):
        result = np.logaddexp(result, _log_integral(work, race[k], i, t, math.inf, 1.0, 0.0))
        if length >= _INSTANT * t:
            result = np.logaddexp(result, _log_integral(work, race[k], i, t - length, t, 0.0, 1 / length))
    return min(result, 0.0)


@inlined
def _starts(own: Floats, i: int, begin: float, end: float) -> tuple[float, float, float, int]:
    """The nearest start, the range that matters and its share of the whole, and the panels that it needs.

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
    return (
        w - half,
        width,
        width / (2 * half),
        1 + int(panels) if 0 <= panels < _MOST_PANELS else _MOST_PANELS,
    )


@inlined
def _times(d: Vector, a: float, v: float, variance: float, begin: float, end: float) -> tuple[Vector, Vector]:
    """The part of a range of times that matters.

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
    """Of the mean density over starts, times level + slope·(t − begin). Equal ends stand for an instant."""
    a, v, variance = own[SEPARATION + i], own[DRIFT + i], own[DRIFT_SD + i] ** 2
    nearest, width, share, panels = _starts(own, i, begin, end)
    top, result = -math.inf, 0.0
    for panel in range(panels):
        w = fma(load(NODES, _EIGHT) + float(panel), width / panels, nearest)
        weight, sines = load(WEIGHTS, _EIGHT) * (share / panels), harmonics(w)
        low, span, count = widen(end), widen(0.0), 1
        if begin < end:
            low, high = _times(w * a, a, v, variance, begin, end)
            span = log(high / low)
            if width == 0:
                low, span = low * exp(span * load(_STRETCHES, 0)), span * (1 / WIDTH)
                high, weight = low * exp(span), widen(1.0)
            count = _count(work, w * a, a, v, variance, low, high, span)
            weight = weight * span
        highest, first = widen(-math.inf), first_node(count)
        for node in range(count):
            store(work, _FACTORS + node * WIDTH, low * exp(span * NODES[first + node]))
        for node in range(count):
            t = load(work, _FACTORS + node * WIDTH)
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
def _count(
    work: Floats, d: Vector, a: float, v: float, variance: float, low: Vector, high: Vector, span: Vector
) -> int:
    """The nodes for a range of times: more as the exponent changes over it, and as its log is long."""
    pull = (
        0.5 * fma(variance, d, v) * fma(variance, d, v) / (fma(variance, low, 1.0) * fma(variance, high, 1.0))
    )
    change = (high - low) * (0.5 * d * d / (low * high) + pull + DECAY / (a * a))
    count = _largest(work, fma(sqrt(change), 1.5, fma(span, 2.2, 2.7)))
    return int(count) if 1 <= count < MOST_NODES else MOST_NODES


@inlined
def _largest(work: Floats, vector: Vector) -> float:
    store(work, _ONE, vector)
    largest = work[_ONE]
    for k in range(1, WIDTH):
        largest = at_least(largest, work[_ONE + k])
    return largest
