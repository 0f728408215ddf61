"""The LBA's log density over a block of slots.

After a decision time t, an accumulator that started at a has finished when its standardised drift
exceeds z = (b − a)/(t·sv) − v/sv. The start is uniform, so with means over z from a = A to a = 0:

    survivor = mean Φ(z)            density = mean (z + v/sv)·φ(z) / t

Both means are differences of upper-tail integrals. This module takes them at face value, which is fast
and serves nearly every slot. `tails` redoes the others: far tails, A near 0, truncation and time-outs.
The choice is made slot by slot, so a slot's value never depends on its neighbours.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.compiled import inlined, kernel
from hlba_hpc.lba.slots import (
    DRIFT,
    DRIFT_SD,
    NON_DECISION,
    PRODUCT,
    RESULT,
    RT,
    SCRATCH,
    SLOTS,
    SPARE,
    START,
    TAIL_RT,
    THRESHOLD,
)
from hlba_hpc.lba.tails import log_race_in_tails
from hlba_hpc.lba.vector_maths import Z_UNIT, at_least, central_tail, fma, log

# z and its range are in units of Z_UNIT here. _SCALE is 1/width, or 1/(width·t) for the winner.
_LOW, _WIDTH, _NEEDED, _SCALE = range(SCRATCH, SCRATCH + 4 * SLOTS, SLOTS)
_NARROW = 0.02  # below this width the differences lose too many digits
_SMALLEST = 1e-140  # above this product, no factor has met the limit of `central_tail`


@inlined
def _ranges(w: Floats, own: Floats, slots: int, less: float, winner: bool) -> None:
    """_SCALE is NaN for a narrow range, and negative before t0."""
    for i in range(slots):
        t, start = w[RT + i] - own[NON_DECISION + i], own[START + i]
        spread = t * own[DRIFT_SD + i] * Z_UNIT
        inverse = 1.0 / (spread * start)
        per_spread = inverse * start
        gap, width = at_least(fma(less, start, own[THRESHOLD + i]), 0.0), start * per_spread
        w[_LOW + i], w[_WIDTH + i] = fma(-t, own[DRIFT + i], gap) * per_spread, width
        if winner:
            w[_NEEDED + i] = gap * per_spread
        scale = spread * inverse * (own[DRIFT_SD + i] * Z_UNIT if winner else spread)
        w[_SCALE + i] = (scale if width > _NARROW else math.nan) if t > 0 else -1.0


@inlined
def _density(w: Floats, slots: int) -> None:
    for i in range(slots):
        low, least = w[_LOW + i], w[_NEEDED + i]  # the least and most of z + v/sv
        high, most = low + w[_WIDTH + i], least + w[_WIDTH + i]
        tail_low, loss_low, scale_low = central_tail(low)
        tail_high, loss_high, scale_high = central_tail(high)
        above_low = fma(math.copysign(least, low), tail_low, loss_low)
        above_high = fma(math.copysign(most, high), tail_high, loss_high)
        across = least - low if (low < 0) & (high >= 0) else 0.0
        mean = fma(above_low, scale_low, fma(-above_high, scale_high, across))
        w[PRODUCT + i] = -1.0 if w[_SCALE + i] < 0 else mean * w[_SCALE + i]


@inlined
def _survivor(w: Floats, slots: int) -> None:
    for i in range(slots):
        low, width = w[_LOW + i], w[_WIDTH + i]
        high = low + width
        _, loss_low, scale_low = central_tail(low)
        _, loss_high, scale_high = central_tail(high)
        above_zero = width if low >= 0 else at_least(high, 0.0)
        mean = fma(loss_high, scale_high, fma(-loss_low, scale_low, above_zero)) * w[_SCALE + i]
        w[PRODUCT + i] *= 1.0 if w[_SCALE + i] < 0 else mean


@inlined
def _set_aside(w: Floats, race: Floats, slots: int) -> int:
    """Copy the unserved slots to the spare rows, and count them. PRODUCT keeps the other results."""
    count = 0
    for i in range(slots):
        if abs(w[PRODUCT + i]) > _SMALLEST:
            w[PRODUCT + i] = w[RESULT + i]
            continue
        w[PRODUCT + i], w[TAIL_RT + count] = math.nan, w[RT + i]
        for k in range(len(race)):
            for row in range(0, SPARE, SLOTS):
                race[k, SPARE + row + count] = race[k, row + i]
        count += 1
    return count


@inlined
def _put_back(w: Floats, slots: int, count: int) -> None:
    for i in range(slots - 1, -1, -1):
        aside = math.isnan(w[PRODUCT + i])
        count -= aside
        w[RESULT + i] = w[RESULT + count] if aside else w[PRODUCT + i]


@kernel
def log_race(work: Floats, race: Floats, slots: int, is_gap: bool, answered: bool, truncated: bool) -> None:
    """RESULT = the log density that accumulator 0 wins at RT, or the log chance that none has finished.

    With `is_gap` the THRESHOLD row holds b − A. The caller deals with b < A, which counts here as b = A.
    """
    less, central = 0.0 if is_gap else -1.0, answered and not truncated
    if central:
        _ranges(work, race[0], slots, less, True)
        _density(work, slots)
        for k in range(1, len(race)):
            _ranges(work, race[k], slots, less, False)
            _survivor(work, slots)
        served = 0
        for i in range(slots):
            work[RESULT + i] = log(work[PRODUCT + i])
            served += abs(work[PRODUCT + i]) > _SMALLEST
        if served == slots:
            return
        count = _set_aside(work, race, slots)
    else:
        count = slots
        for i in range(slots):
            work[TAIL_RT + i] = work[RT + i]
    whole = (count + 31) // 32 * 32  # stale slots are cheaper than a scalar remainder
    log_race_in_tails(work, race, SPARE if central else 0, whole, less, answered, truncated)
    if central:
        _put_back(work, slots, count)
