"""Treat eight floats as one value, in the loops that LLVM wouldn't vectorise well by itself.

Vectors take arithmetic, with each other or with floats. LLVM splits them to fit the processor's registers.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import in_llvm

WIDTH = 8
TABLE_SIZE = 2**16 + 1  # A table for `pair_reader` has this many floats.
Vector = Any  # This is only for annotations, since Python itself never holds one.

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_DOUBLES, _WORDS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_WORD, WIDTH)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    """Emit a vector of the lanes of a and b, in this order."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _widened(builder: Any, value: Any) -> Any:
    """Emit a vector that repeats a float. A vector stays as it is."""
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _WORD(0))
    return _shuffled(builder, first, first, [0] * WIDTH)


def _widened_together(builder: Any, values: Any) -> Any:
    """Emit all of the values as vectors, if any is one."""
    return [_widened(builder, v) for v in values] if _DOUBLES in [v.type for v in values] else values


def _signature(*given: Any) -> Any:
    """Return the signature of a function of floats and vectors, whose result is a vector if any is."""
    kinds = [kind if kind == _VECTOR else types.float64 for kind in given]
    return (_VECTOR if _VECTOR in kinds else types.float64)(*kinds)


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_widened_together(builder, arguments))

    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)):
        lower_builtin(function, *kinds)(build)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
type_callable(operator.neg)(lambda context: lambda a: _VECTOR if a == _VECTOR else None)
lower_builtin(operator.neg, _VECTOR)(lambda context, builder, signature, arguments: builder.fneg(*arguments))


def _llvm_function(name: str) -> Any:
    """Return the code generator that calls one of LLVM's own functions, on floats or on vectors."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _widened_together(builder, arguments)
        kind = values[0].type
        full_name = f"llvm.{name}.v{WIDTH}f64" if kind == _DOUBLES else f"llvm.{name}.f64"
        function = builder.module.declare_intrinsic(
            full_name, (), ir.FunctionType(kind, [kind] * len(values))
        )
        return builder.call(function, values)

    return build


@in_llvm
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, of floats or vectors, in one instruction where the processor has it."""
    return _signature(a, b, c), _llvm_function("fmuladd")


@in_llvm
def sqrt(typing: Any, x: Any) -> Any:
    return _signature(x), _llvm_function("sqrt")


@in_llvm
def add_exponent(typing: Any, x: Any, rounded: Any) -> Any:
    """Return x·2^k, of floats or vectors, where k is the whole number in the low bits of `rounded`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        word = _WORDS if real == _DOUBLES else _WORD
        bits, k = (builder.bitcast(value, word) for value in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(k, word(52))), real)

    return _signature(x, rounded), build


@in_llvm
def if_above(typing: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` where x > limit, and `otherwise` elsewhere or for NaN. It takes floats or vectors."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, *options = _widened_together(builder, arguments)
        return builder.select(builder.fcmp_ordered(">", a, b), *options)

    return _signature(x, limit, then, otherwise), build


@in_llvm
def split_exponent(typing: Any, x: Any) -> Any:
    """Return m and k, with x = m·2^k and √½ ≤ m < √2, for a positive normal float or a vector of them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        word = _WORDS if real == _DOUBLES else _WORD
        bits = builder.bitcast(arguments[0], word)
        k = builder.ashr(builder.sub(bits, word(_SQRT_HALF_BITS)), word(52))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(k, word(52))), real)
        # Few processors convert vectors of integers, so k goes into the low bits of 1.5·2^52.
        exponent = builder.fsub(builder.bitcast(builder.add(k, word(0x4338 << 48)), real), real(1.5 * 2**52))
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(_signature(x).return_type, 2)(*_signature(x).args), build


@in_llvm
def widen(typing: Any, value: Any) -> Any:
    """Return the vector that has this float in every lane."""
    return _VECTOR(types.float64), lambda context, builder, signature, values: _widened(builder, *values)


@in_llvm
def total(typing: Any, vector: Any) -> Any:
    """Add up the lanes of a vector, in order."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return reduce(builder.fadd, (builder.extract_element(arguments[0], _WORD(i)) for i in range(WIDTH)))

    return types.float64(_VECTOR), build


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Emit a pointer to row[index], which are the first two arguments."""
    row = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(row.data, [arguments[1]]), kind.as_pointer())


@in_llvm
def load(typing: Any, row: Any, index: Any) -> Any:
    """Read the vector that starts at row[index]. Nothing checks the bounds."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, _DOUBLES), align=8)

    return _VECTOR(row, types.intp), build


@in_llvm
def store(typing: Any, row: Any, index: Any, value: Any) -> Any:
    """Write a vector, or WIDTH copies of a float, from row[index] on. Nothing checks the bounds."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _pointer(context, builder, signature, arguments, _DOUBLES)
        builder.store(_widened(builder, arguments[2]), place, align=8)

    return types.void(row, types.intp, *_signature(value).args), build


def pair_reader(table: Floats) -> Any:
    """Make a function of (row, index) that reads table[k] and table[k + 1] as two vectors.

    Each k is the low 16 bits of a float from row[index] on, so none is out of bounds. Loading each pair
    whole and then shuffling is several times faster than a processor's own gather.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        constant = cgutils.global_constant(builder, "pairs", cgutils.make_bytearray(table.tobytes()))
        constant.align = 64  # numba's own constants may have their pairs across cache lines.
        values = builder.bitcast(constant, _DOUBLE.as_pointer())
        words = _pointer(context, builder, signature, arguments, _WORD)

        def joined(places: range) -> Any:
            if len(places) > 1:
                half = len(places) // 2
                return _shuffled(builder, joined(places[:half]), joined(places[half:]), list(range(4 * half)))
            word = builder.load(builder.gep(words, [_WORD(places[0])]))
            pair = builder.gep(values, [builder.and_(word, _WORD(TABLE_SIZE - 2))])
            return builder.load(builder.bitcast(pair, ir.VectorType(_DOUBLE, 2).as_pointer()), align=8)

        even, odd = joined(range(0, WIDTH, 2)), joined(range(1, WIDTH, 2))
        orders = ([i // 2 * 2 + i % 2 * WIDTH + column for i in range(WIDTH)] for column in (0, 1))
        columns = [_shuffled(builder, even, odd, order) for order in orders]
        return context.make_tuple(builder, signature.return_type, columns)

    return in_llvm(lambda typing, row, index: (types.UniTuple(_VECTOR, 2)(row, types.intp), build))
