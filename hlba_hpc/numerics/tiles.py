"""Within kernels, work on the small vectors and triangular matrices of WIDTH particles at a time.

A tile is a flat buffer that holds one machine vector for each entry. It fits the processor's first cache, so
a chain of steps on it costs no trips to memory. A root, the lower Cholesky factor of a precision, is packed
column by column. The reciprocals of its diagonal follow, and then its log determinant.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import inlined, subroutine
from hlba_hpc.numerics.vector_maths import log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store, widen


def empty(*shape: int, alignment: int = WIDTH) -> Floats:
    """Allocate an array at a multiple of `alignment` floats, so that no vector straddles two cache lines."""
    size = math.prod(shape)
    buffer = np.empty(size + alignment)
    first = -buffer.__array_interface__["data"][0] // 8 % alignment
    return buffer[first : first + size].reshape(shape)


def in_blocks(rows: np.ndarray) -> np.ndarray:
    """Turn (particles, ...) into (blocks, ..., WIDTH). The last particle is repeated to fill its block."""
    if spare := -len(rows) % WIDTH:
        rows = np.concatenate([rows, rows[-1:].repeat(spare, axis=0)])
    blocks = rows.reshape(len(rows) // WIDTH, WIDTH, *rows.shape[1:])
    return blocks.transpose(0, *range(2, blocks.ndim), 1)


def in_rows(blocks: Floats, count: int) -> Floats:
    """Turn (blocks, ..., WIDTH) back into a new array of (particles, ...)."""
    rows = blocks.transpose(0, -1, *range(1, blocks.ndim - 1)).copy()
    return rows.reshape(len(rows) * WIDTH, *rows.shape[2:])[:count]


def root_length(size: int) -> int:
    """Return the number of floats that a packed root of this size takes."""
    return (size * (size + 1) // 2 + size + 1) * WIDTH


past_root = inlined(root_length)  # Kernels call it by this name.


@inlined
def log_determinant(root: Floats, size: int) -> Vector:
    return load(root, past_root(size) - WIDTH)


@inlined
def reciprocal_at(size: int, c: int) -> int:
    """Return the offset at which a root keeps the reciprocal of its diagonal entry c."""
    return column(size, size) + (size + c) * WIDTH


@inlined
def column(size: int, c: int) -> int:
    """Return the offset of a root's column c. Entry (r, c) lies at this plus r·WIDTH."""
    return (c * (2 * size - c - 1) // 2) * WIDTH


@subroutine
def factor(root: Floats, size: int) -> None:
    """Overwrite a packed precision with its root, which is NaN where it isn't positive definite."""
    logs, reciprocal = widen(0.0), widen(0.0)
    for c in range(size):
        own = column(size, c)
        for r in range(c, size):
            entry, earlier = load(root, own + r * WIDTH), 0
            for k in range(c):
                entry = fma(-load(root, earlier + r * WIDTH), load(root, earlier + c * WIDTH), entry)
                earlier += (size - k - 1) * WIDTH
            if r == c:
                entry = if_above(entry, 0.0, sqrt(entry), math.nan)
                reciprocal = 1.0 / entry
                logs = logs + log(entry) + 0.0 * entry
                store(root, reciprocal_at(size, c), reciprocal)
            else:
                entry = entry * reciprocal
            store(root, own + r * WIDTH, entry)
    store(root, past_root(size) - WIDTH, logs)


@subroutine
def solve(root: Floats, size: int, x: Floats) -> None:
    """Overwrite x with L⁻¹x."""
    for c in range(size):
        own = column(size, c)
        value = load(x, c * WIDTH) * load(root, reciprocal_at(size, c))
        store(x, c * WIDTH, value)
        for r in range((c + 1) * WIDTH, size * WIDTH, WIDTH):
            store(x, r, fma(-value, load(root, own + r), load(x, r)))


@subroutine
def colour(root: Floats, size: int, x: Floats) -> None:
    """Overwrite x with L⁻ᵀx."""
    for c in range(size - 1, -1, -1):
        own, value = column(size, c), load(x, c * WIDTH)
        for r in range((size - 1) * WIDTH, c * WIDTH, -WIDTH):
            value = fma(-load(root, own + r), load(x, r), value)
        store(x, c * WIDTH, value * load(root, reciprocal_at(size, c)))


@inlined
def whitened(root: Floats, size: int, x: Floats, c: int) -> Vector:
    """Return entry c of Lᵀx."""
    own, value = column(size, c), widen(0.0)
    for r in range(c * WIDTH, size * WIDTH, WIDTH):
        value = fma(load(root, own + r), load(x, r), value)
    return value


@inlined
def dot(fixed: Floats, x: Floats, first: int, start: float) -> Vector:
    """Return start + Σ fixed[r]·x[r] over r from `first` on, for numbers that all particles share."""
    value = widen(start)
    for r in range(first, len(fixed)):
        value = fma(fixed[r], load(x, r * WIDTH), value)
    return value


@inlined
def add_along(fixed: Floats, distance: Vector, x: Floats) -> None:
    """Move x by each particle's `distance` along the direction `fixed`, which all share."""
    for r in range(len(fixed)):
        store(x, r * WIDTH, fma(fixed[r], distance, load(x, r * WIDTH)))


@inlined
def inner(x: Floats, y: Floats, size: int) -> Vector:
    """Return the inner product of x and y."""
    value = widen(0.0)
    for r in range(0, size * WIDTH, WIDTH):
        value = fma(load(x, r), load(y, r), value)
    return value


@inlined
def spread(fixed: Floats, x: Floats) -> None:
    """Fill x so that every particle has the numbers in `fixed`."""
    for r in range(len(fixed)):
        store(x, r * WIDTH, fixed[r])


@inlined
def clear(x: Floats, length: int) -> None:
    """Set the first `length` floats of x to zero."""
    for i in range(0, length, WIDTH):
        store(x, i, 0.0)


@inlined
def copy(source: Floats, target: Floats, size: int) -> None:
    for r in range(0, size * WIDTH, WIDTH):
        store(target, r, load(source, r))


@subroutine
def pack(matrix: Floats, weight: float, plus: Floats, root: Floats) -> None:
    """Pack weight·matrix + plus into `root`, for `factor`. The matrix is a full tile; `plus` is shared."""
    size = len(plus)
    for c in range(size):
        own = column(size, c)
        for r in range(c, size):
            store(root, own + r * WIDTH, fma(weight, load(matrix, (c * size + r) * WIDTH), plus[c, r]))


@subroutine
def add_outer(x: Floats, size: int, weight: float, packed: Floats) -> None:
    """Add weight·x·xᵀ to a packed matrix."""
    for c in range(size):
        own, value = column(size, c), weight * load(x, c * WIDTH)
        for r in range(c * WIDTH, size * WIDTH, WIDTH):
            store(packed, own + r, fma(value, load(x, r), load(packed, own + r)))


@inlined
def take(source: Floats, target: Floats, lane: int) -> None:
    """Copy the numbers of the particle in this lane from one tile to another."""
    for i in range(lane, len(target), WIDTH):
        target[i] = source[i]
