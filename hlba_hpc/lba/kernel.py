"""The LBA's log density over a block of slots, each one trial at one set of parameters.

After a decision time t, an accumulator that started at a has finished when its standardised drift
exceeds z = (b − a)/(t·sv) − v/sv. The start is uniform, so with means over z from a = A to a = 0:

    survivor = mean Φ(z)            density = mean (z + v/sv)·φ(z) / t

Both means are differences of upper-tail integrals, or a series where the range of z is too narrow for
that, which covers A → 0. Each is returned as a factor and an exponent, value = factor·exp(−exponent),
so that far tails don't underflow.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.compiled import inlined, kernel
from hlba_hpc.lba.vector_maths import at_least, at_most, exp, fma, log, tail

SLOTS = 128
THRESHOLD, START, DRIFT, DRIFT_SD, NON_DECISION = range(5)
"""Rows of `race[accumulator, row, slot]`."""

_PHI0 = 1 / math.sqrt(2 * math.pi)
_NARROW = 5e-3  # the series' error and the difference's rounding are both below 1e-9 here


@inlined
def _range(gap: float, start: float, drift: float, scale: float) -> tuple[float, float, float, bool]:
    """The ends of z, their distance, and whether it is narrow. A narrow range has both ends at its middle."""
    width = start * scale
    low = fma(gap, scale, -drift)
    middle = fma(0.5, width, low)
    narrow = fma(width, abs(middle), width) < _NARROW
    return (middle if narrow else low), (middle if narrow else low + width), width, narrow


@inlined
def _phi(z: float, origin: float) -> float:
    """φ(z)·exp(origin²/2)."""
    return _PHI0 * exp(0.5 * (origin - z) * (origin + z))


@inlined
def _density(t: float, gap: float, start: float, v: float, sv: float) -> tuple[float, float]:
    scale = 1.0 / (t * sv)
    drift = v * t * scale
    low, high, width, narrow = _range(gap, start, drift, scale)
    origin = at_least(low, 0.0) + at_most(high, 0.0)
    phi_low, phi_high = _phi(low, origin), _phi(high, origin)
    mills_low, rest_low = tail(abs(low))
    mills_high, rest_high = tail(abs(high))
    needed = gap * scale  # z + v/sv at the low end
    above_low = phi_low * fma(needed if low >= 0 else -needed, mills_low, rest_low)
    above_high = phi_high * fma(needed + width if high >= 0 else -needed - width, mills_high, rest_high)
    wide = (above_low - above_high + (drift if (low < 0) & (high >= 0) else 0.0)) / width
    middle = fma(0.5, width, needed)
    series = phi_low * fma(fma(middle, fma(low, low, -1.0), -2.0 * low), width * width * (1 / 24), middle)
    return (series if narrow else wide) * sv * scale, 0.5 * origin * origin


@inlined
def _mean_cdf(low: float, high: float, width: float, narrow: bool, origin: float) -> tuple[float, float]:
    """mean Φ(z) = share + rest·exp(−origin²/2), where share is how much of the range lies above zero."""
    phi_low = _phi(low, origin)
    mills_low, rest_low = tail(abs(low))
    inverse = 1.0 / width
    wide = (_phi(high, origin) * tail(abs(high))[1] - phi_low * rest_low) * inverse
    series = phi_low * fma(-low, width * width * (1 / 24), -mills_low if low >= 0 else mills_low)
    return (1.0 if low >= 0 else (0.0 if high <= 0 else high * inverse)), (series if narrow else wide)


@inlined
def _survivor(t: float, gap: float, start: float, v: float, sv: float) -> tuple[float, float]:
    scale = 1.0 / (t * sv)
    low, high, width, narrow = _range(gap, start, v * t * scale, scale)
    origin = at_most(high, 0.0)
    share, rest = _mean_cdf(low, high, width, narrow, origin)
    return share + rest, 0.5 * origin * origin


@inlined
def _truncated_survivor(t: float, gap: float, start: float, v: float, sv: float) -> tuple[float, float]:
    """(mean Φ(z) − Φ(−v/sv)) / Φ(v/sv)."""
    drift = v / sv
    low, high, width, narrow = _range(gap, start, drift, 1.0 / (t * sv))
    origin = -drift if drift < 0 else at_most(high, 0.0)
    share, rest = _mean_cdf(low, high, width, narrow, origin)
    mills = tail(abs(drift))[0]
    beyond = _phi(drift, origin) * mills
    if drift < 0:
        return 1.0 + rest / beyond, 0.0
    return (share + rest - beyond) / (1.0 - _phi(drift, 0.0) * mills), 0.5 * origin * origin


@kernel
def log_race(
    rt: Floats, race: Floats, slots: int, is_gap: bool, answered: bool, truncated: bool, out: Floats
) -> None:
    """out[0] = the log density that accumulator 0 wins at `rt`, or the log probability that none has finished.

    With `is_gap` the THRESHOLD row holds b − A. The caller deals with b < A, which counts here as b = A.
    `out[1]` is scratch.
    """
    factor, exponent = out[0], out[1]
    less = 0.0 if is_gap else -1.0
    for k in range(race.shape[0]):
        b, A, v, sv, t0 = race[k, 0], race[k, 1], race[k, 2], race[k, 3], race[k, 4]
        if k == 0 and answered:
            for i in range(slots):
                t = rt[i] - t0[i]
                f, e = _density(t, at_least(fma(less, A[i], b[i]), 0.0), A[i], v[i], sv[i])
                factor[i], exponent[i] = (f, e) if t > 0 else (0.0, 0.0)
            if truncated:
                for i in range(slots):
                    drift = v[i] / sv[i]
                    origin = at_most(drift, 0.0)
                    beyond = _phi(drift, origin) * tail(abs(drift))[0]
                    factor[i] /= beyond if drift < 0 else 1.0 - beyond
                    exponent[i] -= 0.5 * origin * origin
            continue
        if k % 8 == 0:  # move the product into the exponent, before many small factors underflow
            for i in range(slots):
                exponent[i] = exponent[i] - log(factor[i]) if k else 0.0
                factor[i] = 1.0
        if truncated:
            for i in range(slots):
                t = rt[i] - t0[i]
                f, e = _truncated_survivor(t, at_least(fma(less, A[i], b[i]), 0.0), A[i], v[i], sv[i])
                factor[i] *= at_least(f, 0.0) if t > 0 else 1.0
                exponent[i] += e if t > 0 else 0.0
        else:
            for i in range(slots):
                t = rt[i] - t0[i]
                f, e = _survivor(t, at_least(fma(less, A[i], b[i]), 0.0), A[i], v[i], sv[i])
                factor[i] *= f if t > 0 else 1.0
                exponent[i] += e if t > 0 else 0.0
    for i in range(slots):
        value = log(factor[i]) - exponent[i]
        factor[i] = value if value == value else -math.inf
