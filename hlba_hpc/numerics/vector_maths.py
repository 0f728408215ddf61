"""Compute exp, log and the normal's tail with no branches or calls to libm, so that loops vectorise.

All but `log_normal_cdf` take floats or vectors.
"""

import math

from hlba_hpc.numerics.coefficients import EXCESS_BOTTOM, EXCESS_TOP, EXP2, LOG
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import add_exponent, fma, if_above, split_exponent

PEAK = 1 / math.sqrt(2 * math.pi)  # φ(0)
ROUNDER = 1.5 * 2.0**52  # Adding it puts the nearest integer in the low bits.

_LOG2 = math.log(2)


@inlined
def horner(leading: float, coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate the polynomial with these coefficients, lowest power first, and then `leading`."""
    total = fma(leading, x, coefficients[-1])
    for k in range(len(coefficients) - 2, -1, -1):
        total = fma(total, x, coefficients[k])
    return total


@inlined
def at_least(x: float, bound: float) -> float:
    """Return the larger of x and `bound`, or NaN if x is NaN."""
    return if_above(bound, x, bound, x)


@inlined
def at_most(x: float, bound: float) -> float:
    """Return the smaller of x and `bound`, or NaN if x is NaN."""
    return if_above(x, bound, bound, x)


@inlined
def exp2(x: float) -> float:
    """Return 2^x for x up to 1000. It stops at 2^−800, to keep slow subnormals out of later products."""
    x = at_least(x, -800.0)
    shifted = x + ROUNDER
    power = horner(EXP2[-1], EXP2[:-1], x - (shifted - ROUNDER))
    return add_exponent(power, shifted)


@inlined
def exp(x: float) -> float:
    return exp2(x * (1 / _LOG2))


@inlined
def log(x: float) -> float:
    """Return the log of a finite x. Zero, negative, subnormal and NaN arguments give −inf."""
    mantissa, exponent = split_exponent(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(exponent, _LOG2, s * horner(LOG[-1], LOG[:-1], s * s))
    return if_above(x, 2.3e-308, value, -math.inf)


@inlined
def tail(x: float, height: float) -> tuple[float, float]:
    """Return height·M and height·(1 − x·M) with no cancellation, for x ≥ 0 and Mills' M = Φ(−x)/φ(x)."""
    x = at_most(x, 1e25)
    top, bottom = horner(1.0, EXCESS_TOP, x), horner(1.0, EXCESS_BOTTOM, x)
    scale = height / fma(x, bottom, top)
    return bottom * scale, top * scale


@inlined
def log_normal_cdf(z: float) -> float:
    """Return log Φ(z) for one float, however far out."""
    log_tail = math.log(tail(abs(z), PEAK)[0]) - 0.5 * z * z
    return log_tail if z < 0 else math.log1p(-math.exp(log_tail))
