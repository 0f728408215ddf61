"""exp, log and the normal's tail, with no branches and no calls to libm, so that loops vectorise."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hlba_hpc.compiled import inlined
from hlba_hpc.lba.coefficients import EXCESS_BOTTOM, EXCESS_TOP, EXP, LOG

_LOG2 = math.log(2)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments)

    return types.float64(types.float64, types.float64, types.float64), build


@intrinsic
def _reinterpret(typing: Any, x: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    result = types.int64 if x == types.float64 else types.float64

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(x), build


@intrinsic
def _polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule on the even and the odd powers apart, which halves the chain of dependent steps."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        step = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
        terms = [builder.extract_value(arguments[0], k) for k in range(len(coefficients))]
        square = builder.fmul(arguments[1], arguments[1])
        halves = []
        for half in (terms[0::2], terms[1::2]):
            total = half.pop()
            while half:
                total = builder.call(step, [total, square, half.pop()])
            halves.append(total)
        return builder.call(step, [halves[1], arguments[1], halves[0]])

    return types.float64(coefficients, types.float64), build


@inlined
def at_least(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return bound if x < bound else x


@inlined
def at_most(x: float, bound: float) -> float:
    """NaN stays NaN."""
    return bound if x > bound else x


@inlined
def exp(x: float) -> float:
    """For x up to 700. Below −600 it stays at exp(−600), which keeps slow subnormals out of later products."""
    x = at_least(x, -600.0)
    shifted = fma(x, 1 / _LOG2, _ROUNDER)
    k = shifted - _ROUNDER
    rest = fma(k, -_LOG2_LOW, fma(k, -_LOG2_HIGH, x))
    return _polynomial(EXP, rest) * _reinterpret((_reinterpret(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """For finite x. Zero, negative, subnormal and NaN arguments give −inf."""
    bits = _reinterpret(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(_reinterpret(k + _ROUNDER_BITS) - _ROUNDER, _LOG2, s * _polynomial(LOG, s * s))
    return value if x > 2.3e-308 else -math.inf


@inlined
def tail(x: float) -> tuple[float, float]:
    """For x ≥ 0: the Mills ratio Φ(−x)/φ(x), and 1 − x times it, each without cancellation."""
    x = at_most(x, 1e25)
    top, bottom = _polynomial(EXCESS_TOP, x), _polynomial(EXCESS_BOTTOM, x)
    inverse = 1.0 / fma(x, bottom, top)
    return bottom * inverse, top * inverse
