"""exp, log and the normal's tail, with no branches and no calls to libm, so that loops vectorise.

All but `log_normal_cdf` take floats or vectors.
"""

import math

from hlba_hpc.numerics.coefficients import EXCESS_BOTTOM, EXCESS_TOP, EXP2, LOG
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import add_exponent, fma, if_above, split_exponent

PEAK = 1 / math.sqrt(2 * math.pi)  # φ(0)
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

_LOG2 = math.log(2)
_EXP2, _EXP2_LEADING = EXP2[:-1], EXP2[-1]
_LOG, _LOG_LEADING = LOG[:-1], LOG[-1]


@inlined
def horner(leading: float, coefficients: tuple[float, ...], x: float) -> float:
    """The polynomial with these coefficients, lowest power first, and then `leading`."""
    total = fma(leading, x, coefficients[-1])
    for k in range(len(coefficients) - 2, -1, -1):
        total = fma(total, x, coefficients[k])
    return total


@inlined
def at_least(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return if_above(bound, x, bound, x)


@inlined
def at_most(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return if_above(x, bound, bound, x)


@inlined
def exp2(x: float) -> float:
    """For x up to 1000. Below −800 it stays at 2^−800, which keeps slow subnormals out of later products."""
    x = at_least(x, -800.0)
    shifted = x + ROUNDER
    power = horner(_EXP2_LEADING, _EXP2, x - (shifted - ROUNDER))
    return add_exponent(power, shifted)


@inlined
def exp(x: float) -> float:
    return exp2(x * (1 / _LOG2))


@inlined
def log(x: float) -> float:
    """For finite x. Zero, negative, subnormal and NaN arguments give −inf."""
    mantissa, exponent = split_exponent(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(exponent, _LOG2, s * horner(_LOG_LEADING, _LOG, s * s))
    return if_above(x, 2.3e-308, value, -math.inf)


@inlined
def tail(x: float, height: float) -> tuple[float, float]:
    """For x ≥ 0, with M the Mills ratio Φ(−x)/φ(x): height·M and height·(1 − x·M), without cancellation."""
    x = at_most(x, 1e25)
    top, bottom = horner(1.0, EXCESS_TOP, x), horner(1.0, EXCESS_BOTTOM, x)
    scale = height / fma(x, bottom, top)
    return bottom * scale, top * scale


@inlined
def log_normal_cdf(z: float) -> float:
    """log Φ(z) for one float, however far out."""
    log_tail = math.log(tail(abs(z), PEAK)[0]) - 0.5 * z * z
    return log_tail if z < 0 else math.log1p(-math.exp(log_tail))
