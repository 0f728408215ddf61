"""Read Φ and φ from a fine grid. A few Taylor terms from the nearest node need no exp or division."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import TABLE_SIZE, Vector, fma, if_above, load, pair_reader

_PER_UNIT = 256
_HIGHEST = 8.5  # Here φ is 1e-16.
LOWEST = _HIGHEST - (TABLE_SIZE // 2 - 1) / _PER_UNIT
_ROUNDER = 1.5 * 2.0**52 / _PER_UNIT  # Adding it rounds to the nearest node.
_TAGGER = _ROUNDER / 2 - LOWEST  # Adding it to a node puts that node's index in the low bits.


def _table() -> Floats:
    """Tabulate pairs of Φ and φ. Both are 0 below −14, and the last pair, (1, 0), is for every higher z."""
    z = np.arange(-14 * _PER_UNIT, _HIGHEST * _PER_UNIT) / _PER_UNIT
    cdf = [math.erfc(x) / 2 for x in (-z / math.sqrt(2)).tolist()]
    pairs = np.column_stack([cdf, np.exp(-z * z / 2) / math.sqrt(2 * math.pi)])
    return np.r_[np.zeros(TABLE_SIZE - pairs.size - 3), pairs.ravel(), 1, 0, 0]


_read_pairs = pair_reader(_table())


@inlined
def tag(z: Vector) -> Vector:
    """Encode the node nearest to z ≥ LOWEST as a float, whose low bits are its index in the table."""
    value = (z + _ROUNDER) - (_ROUNDER - _TAGGER)
    return if_above(_TAGGER + _HIGHEST, value, value, _TAGGER + _HIGHEST)


@inlined
def tag_any(z: Vector) -> Vector:
    """Encode the node nearest to any z, which counts as at least LOWEST."""
    return tag(if_above(LOWEST, z, LOWEST, z))


@inlined
def look_up(tags: Floats, index: int) -> tuple[Vector, Vector, Vector]:
    """Return the tagged nodes, and Φ and φ there. A tag's bits are quickest to read from memory."""
    cdf, pdf = _read_pairs(tags, index)
    return load(tags, index) - _TAGGER, cdf, pdf


@inlined
def normal_at(tags: Floats, index: int, z: Vector) -> tuple[Vector, Vector]:
    """Return Φ(z) and φ(z), for the z that was tagged, to a relative error of 1e-10.

    With h = z − node, φ(z)/φ(node) is exp(−h·(node + z)/2). Φ follows by the trapezoid rule with its
    Euler–Maclaurin correction, in which φ′(z) = −z·φ(z).
    """
    node, cdf, pdf = look_up(tags, index)
    step = z - node
    u = -0.5 * step * (node + z)
    height = pdf * fma(u, fma(u, fma(u, fma(u, 1 / 24, 1 / 6), 0.5), 1.0), 1.0)
    correction = fma(z, height, -(node * pdf)) * (1 / 12)
    return fma(step, fma(step, correction, 0.5 * (pdf + height)), cdf), height
