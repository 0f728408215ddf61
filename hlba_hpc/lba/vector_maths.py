"""exp, log and the normal's tail, with no branches and no calls to libm, so that loops vectorise."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hlba_hpc.compiled import inlined
from hlba_hpc.lba.coefficients import (
    CENTRAL_BOTTOM,
    CENTRAL_EXP2,
    CENTRAL_TOP,
    EXCESS_BOTTOM,
    EXCESS_TOP,
    EXP2,
    LOG,
)

_LOG2 = math.log(2)
Z_UNIT = math.sqrt(2 * _LOG2)  # with z = Z_UNIT·x, exp(−z²/2) = 2^(−x²)
_CENTRAL_EXP2, _CENTRAL_LEADING = CENTRAL_EXP2[:-1], CENTRAL_EXP2[-1]
_EXP2, _EXP2_LEADING = EXP2[:-1], EXP2[-1]
_LOG, _LOG_LEADING = LOG[:-1], LOG[-1]
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_intrinsic: Any = intrinsic  # numba's own annotation counts the typing context among the arguments


@_intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments)

    return types.float64(types.float64, types.float64, types.float64), build


@_intrinsic
def _reinterpret(typing: Any, x: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    result = types.int64 if x == types.float64 else types.float64

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(x), build


@inlined
def horner(leading: float, coefficients: tuple[float, ...], x: float) -> float:
    """The polynomial with these coefficients, lowest power first, and then `leading`."""
    total = leading
    for k in range(len(coefficients) - 1, -1, -1):
        total = fma(total, x, coefficients[k])
    return total


@inlined
def at_least(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return bound if x < bound else x


@inlined
def at_most(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return bound if x > bound else x


@inlined
def exp2(x: float) -> float:
    """For x up to 1000. Below −800 it stays at 2^−800, which keeps slow subnormals out of later products."""
    x = at_least(x, -800.0)
    shifted = x + _ROUNDER
    power = horner(_EXP2_LEADING, _EXP2, x - (shifted - _ROUNDER))
    return _reinterpret(_reinterpret(power) + (_reinterpret(shifted) << 52))


@inlined
def exp(x: float) -> float:
    return exp2(x * (1 / _LOG2))


@inlined
def log(x: float) -> float:
    """For finite x. Zero, negative, subnormal and NaN arguments give −inf."""
    bits = _reinterpret(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(_reinterpret(k + _ROUNDER_BITS) - _ROUNDER, _LOG2, s * horner(_LOG_LEADING, _LOG, s * s))
    return value if x > 2.3e-308 else -math.inf


@inlined
def tail(x: float, height: float) -> tuple[float, float]:
    """For x ≥ 0, with M the Mills ratio Φ(−x)/φ(x): height·M and height·(1 − x·M), without cancellation."""
    x = at_most(x, 1e25)
    top, bottom = horner(1.0, EXCESS_TOP, x), horner(1.0, EXCESS_BOTTOM, x)
    scale = height / fma(x, bottom, top)
    return bottom * scale, top * scale


@inlined
def central_tail(x: float) -> tuple[float, float, float]:
    """A cheaper `tail`, good to 1e-11, at z = Z_UNIT·|x|. Past |x| = 28, where φ is 1e-236, it is constant.

    The first two numbers times the third are Φ(−z), and the integral of Φ(−u) from z up over Z_UNIT.
    """
    x = at_most(abs(x), 28.0)
    shifted = fma(-x, x, _ROUNDER)
    power = horner(_CENTRAL_LEADING, _CENTRAL_EXP2, fma(-x, x, _ROUNDER - shifted))
    height = _reinterpret(_reinterpret(power) + (_reinterpret(shifted) << 52))
    top, bottom = horner(1.0, CENTRAL_TOP, x), horner(Z_UNIT**2, CENTRAL_BOTTOM, x)
    return bottom, top, height / fma(x, bottom, top)
