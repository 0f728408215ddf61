"""Compute the LBA's density slowly, in the far tails and down to A = 0. `kernel` has the formulas.

Each mean is kept as factor·exp(−exponent/2), so that nothing underflows. Where the range of z is too
narrow for a difference, a series about its middle takes over.

The work is cut into short loops: one long loop is bound by the latency of its chain of operations.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.lba.rows import DRIFT, DRIFT_SD, NON_DECISION, SPARE, START, THRESHOLD
from hlba_hpc.families.loops.buffers import BATCH, SCRATCH
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp2, log, tail
from hlba_hpc.numerics.vectors import fma

# These rows of `work` hold the times, and the density so far as TAIL_RESULT·exp(−_EXPONENT/2).
TAIL_RT, TAIL_RESULT, _EXPONENT = range(SCRATCH, SCRATCH + 3 * BATCH, BATCH)
# These hold 1/t, the width of z's range and its inverse, (b − A)/(t·sv), and the z that φ is scaled by.
_RATE, _WIDTH, _PER_WIDTH, _NEEDED, _ORIGIN = range(SCRATCH + 3 * BATCH, SCRATCH + 8 * BATCH, BATCH)
# The ends of z, and v/sv, are each followed by φ(z), Φ(−|z|) and ∫Φ(−u) from |z| up, times exp(origin²/2).
_LOW, _HIGH, _DRIFT = range(_ORIGIN + BATCH, _ORIGIN + 13 * BATCH, 4 * BATCH)
_PHI, _TAIL, _LOSS = range(BATCH, 4 * BATCH, BATCH)

_HALF_LOG2_E = 0.5 / math.log(2)
_LOG2_PHI0 = -0.5 * math.log2(2 * math.pi)
_NARROW = 5e-3  # The series' error and the difference's rounding balance here.


@inlined
def _fill_ends(w: Floats, own: Floats, points: int, a_factor: float) -> None:
    """Fill the rows about z's range, _LOW to _HIGH. A narrow range has both mid-way, and _PER_WIDTH 0."""
    for i in range(points):
        t, start = w[TAIL_RT + i] - own[NON_DECISION + i], at_least(own[START + i], 1e-100)
        spread = t * own[DRIFT_SD + i]
        inverse = 1.0 / (spread * start)
        scale = inverse * start
        needed = at_least(fma(a_factor, own[START + i], own[THRESHOLD + i]), 0.0) * scale
        drift, width = own[DRIFT + i] * t * scale, start * scale
        low = needed - drift
        middle = fma(0.5, width, low)
        narrow = fma(width, abs(middle), width) < _NARROW
        w[_RATE + i], w[_WIDTH + i] = own[DRIFT_SD + i] * scale if t > 0 else 0.0, width
        w[_NEEDED + i], w[_DRIFT + i] = needed, drift
        w[_PER_WIDTH + i] = 0.0 if narrow else spread * spread * inverse
        w[_LOW + i], w[_HIGH + i] = (middle, middle) if narrow else (low, low + width)


@inlined
def _fill_normal(w: Floats, point: int, points: int) -> None:
    """Fill in the normal's density, tail and loss function, for the z in the row `point`."""
    for i in range(points):
        z, origin = w[point + i], w[_ORIGIN + i]
        w[point + _PHI + i] = exp2(fma((origin - z) * (origin + z), _HALF_LOG2_E, _LOG2_PHI0))
    for i in range(points):
        w[point + _TAIL + i], w[point + _LOSS + i] = tail(abs(w[point + i]), w[point + _PHI + i])


@inlined
def _set_density(w: Floats, points: int) -> None:
    """Set TAIL_RESULT and _EXPONENT to the winner's density."""
    for i in range(points):
        w[_ORIGIN + i] = at_least(w[_LOW + i], 0.0) + at_most(w[_HIGH + i], 0.0)
    _fill_normal(w, _LOW, points)
    _fill_normal(w, _HIGH, points)
    for i in range(points):
        low, high, width, least = w[_LOW + i], w[_HIGH + i], w[_WIDTH + i], w[_NEEDED + i]
        most, middle = least + width, fma(0.5, width, least)  # These are values of z + v/sv.
        above_low = fma(least if low >= 0 else -least, w[_LOW + _TAIL + i], w[_LOW + _LOSS + i])
        above_high = fma(most if high >= 0 else -most, w[_HIGH + _TAIL + i], w[_HIGH + _LOSS + i])
        across = w[_DRIFT + i] if (low < 0) & (high >= 0) else 0.0
        wide = above_low - above_high + across
        series = fma(fma(middle, fma(low, low, -1.0), -2.0 * low), width * width * (1 / 24), middle)
        mean = w[_LOW + _PHI + i] * series if w[_PER_WIDTH + i] == 0 else wide * w[_PER_WIDTH + i]
        w[TAIL_RESULT + i] = mean * w[_RATE + i]
        w[_EXPONENT + i] = w[_ORIGIN + i] * w[_ORIGIN + i]


@inlined
def _mean_cdf(w: Floats, i: int) -> tuple[float, float]:
    """Split mean Φ(z) into share + rest·exp(−origin²/2), where that share of the range is above zero."""
    low, high, width, per_width = w[_LOW + i], w[_HIGH + i], w[_WIDTH + i], w[_PER_WIDTH + i]
    phi, beyond = w[_LOW + _PHI + i], w[_LOW + _TAIL + i]
    wide = (w[_HIGH + _LOSS + i] - w[_LOW + _LOSS + i]) * per_width
    series = fma(-low * phi, width * width * (1 / 24), -beyond if low >= 0 else beyond)
    return (1.0 if low >= 0 else at_least(high, 0.0) * per_width), (series if per_width == 0 else wide)


@inlined
def _multiply_by_survivor(w: Floats, points: int, truncated: bool) -> None:
    """Multiply the density so far by mean Φ(z), or with truncated drifts by mean Φ(z) − Φ(−v/sv)."""
    for i in range(points):
        w[_ORIGIN + i] = w[_DRIFT + i] if truncated & (w[_DRIFT + i] < 0) else at_most(w[_HIGH + i], 0.0)
    _fill_normal(w, _LOW, points)
    _fill_normal(w, _HIGH, points)
    if truncated:
        _fill_normal(w, _DRIFT, points)
    for i in range(points):
        share, rest = _mean_cdf(w, i)
        beyond = w[_DRIFT + _TAIL + i]
        cut = beyond if w[_DRIFT + i] < 0 else share - beyond
        started = w[_RATE + i] > 0
        w[TAIL_RESULT + i] *= at_least(rest + (cut if truncated else share), 0.0) if started else 1.0
        w[_EXPONENT + i] += w[_ORIGIN + i] * w[_ORIGIN + i] if started else 0.0


@inlined
def _truncate(w: Floats, points: int) -> None:
    """Divide the density so far by Φ(v/sv)."""
    for i in range(points):
        w[_ORIGIN + i] = at_most(w[_DRIFT + i], 0.0)
    _fill_normal(w, _DRIFT, points)
    for i in range(points):
        beyond, started = w[_DRIFT + _TAIL + i], w[_RATE + i] > 0
        w[TAIL_RESULT + i] /= (beyond if w[_DRIFT + i] < 0 else 1.0 - beyond) if started else 1.0
        w[_EXPONENT + i] -= w[_ORIGIN + i] * w[_ORIGIN + i] if started else 0.0


@inlined
def log_race_in_tails(
    work: Floats, race: Floats, points: int, a_factor: float, answered: bool, truncated: bool
) -> None:
    """Fill TAIL_RESULT with the log density at TAIL_RT, for the quantities in the SPARE rows of `race`."""
    for k in range(len(race)):
        _fill_ends(work, race[k, SPARE:], points, a_factor)
        if k == 0 and answered:
            _set_density(work, points)
        else:
            if k % 8 == 0:  # Move the product into the exponent, before many small factors underflow.
                for i in range(points):
                    work[_EXPONENT + i] = work[_EXPONENT + i] - 2 * log(work[TAIL_RESULT + i]) if k else 0.0
                    work[TAIL_RESULT + i] = 1.0
            _multiply_by_survivor(work, points, truncated)
        if truncated:
            _truncate(work, points)
    for i in range(points):
        value = fma(-0.5, work[_EXPONENT + i], log(work[TAIL_RESULT + i]))
        work[TAIL_RESULT + i] = value if value == value else -math.inf
