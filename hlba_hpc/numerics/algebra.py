"""Do linear algebra on each particle's small matrices and vectors.

Matrices are (..., rows, columns, particles), and vectors are (..., rows, particles).
The leading axes of a matrix or centre must be trailing ones of the vectors' leading axes, or have size 1.
A root is the lower Cholesky factor L of a precision L·Lᵀ. Factoring and solving are done by `tiles`.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel
from hlba_hpc.numerics.vectors import WIDTH, load, store

_SOLVE, _COLOUR, _WHITEN = range(3)


def spread(fixed: Floats, particles: int) -> Floats:
    """Give every particle a copy of this array."""
    return np.repeat(fixed[..., None], particles, axis=-1)


def diagonal(matrix: Floats) -> Floats:
    return matrix.diagonal(0, -3, -2).swapaxes(-1, -2).copy()


def total(vectors: Floats) -> Floats:
    """Add up the rows, in order."""
    return multiply(np.ones((1, vectors.shape[-2], 1)), vectors)[..., 0, :]


def cholesky(matrix: Floats, plus: Floats | None = None) -> Floats:
    """Return the Cholesky root of matrix + plus, with NaN in the particles where there is none.

    Only the lower triangle is read. `plus` has no particles, and may have more leading axes.
    """
    whole = matrix if plus is None else matrix + plus[..., None]
    blocks = _padded(whole)
    root = np.zeros(blocks.shape)
    _factor(_stack(blocks, 3), np.empty(tiles.root_length(matrix.shape[-2])), _stack(root, 3))
    return np.ascontiguousarray(root[..., : whole.shape[-1]])


def multiply(matrix: Floats, vectors: Floats) -> Floats:
    """Return M·x. A matrix with one particle serves all particles."""
    out = np.zeros((*vectors.shape[:-2], matrix.shape[-3], vectors.shape[-1]))
    _add_products(_stack(matrix, 3), _stack(vectors, 2), _stack(out, 2))
    return out


def gram(matrix: Floats) -> Floats:
    """Return M·Mᵀ, for one matrix per particle."""
    return multiply(matrix, matrix)


def solve(root: Floats, vectors: Floats) -> Floats:
    """Return L⁻¹x."""
    return _with_root(_SOLVE, root, vectors)


def colour(root: Floats, vectors: Floats) -> Floats:
    """Return L⁻ᵀz, which gives standard normal vectors the precision L·Lᵀ."""
    return _with_root(_COLOUR, root, vectors)


def whiten(root: Floats, vectors: Floats, centre: Floats) -> Floats:
    """Return Lᵀ(x − centre), which undoes `colour`."""
    return _with_root(_WHITEN, root, vectors - centre)


def inverse(root: Floats) -> Floats:
    """Return (L·Lᵀ)⁻¹, for one matrix per particle."""
    return gram(solve(root, spread(np.eye(len(root)), root.shape[-1])))


def log_determinant(root: Floats) -> Floats:
    """Return log |L|."""
    return total(np.log(diagonal(root)))


def _stack(array: Floats, axes: int) -> Floats:
    """Return the array in C order, with all but its last `axes` axes merged into one."""
    return np.ascontiguousarray(array, float).reshape(math.prod(array.shape[:-axes]), *array.shape[-axes:])


def _padded(array: Floats) -> Floats:
    """Repeat the last particle if there are some, but too few for one block of WIDTH."""
    return array.take(np.arange(WIDTH), -1, mode="clip") if 0 < array.shape[-1] < WIDTH else array


def _with_root(operation: int, root: Floats, vectors: Floats) -> Floats:
    """Solve, colour or whiten the vectors with the root."""
    blocks, size = _padded(vectors), vectors.shape[-2]
    packed, x = np.empty((-(-blocks.shape[-1] // WIDTH), tiles.root_length(size))), np.empty(size * WIDTH)
    out = np.empty(blocks.shape)
    _apply_roots(operation, _stack(_padded(root), 3), _stack(blocks, 2), packed, x, _stack(out, 2))
    return np.ascontiguousarray(out[..., : vectors.shape[-1]])


@kernel
def _add_products(matrices: Floats, x: Floats, out: Floats) -> None:
    """Add M·x to `out`. A zero in M skips its term, even where x is infinite."""
    for b in range(len(x)):
        matrix = matrices[b % len(matrices)]
        for r in range(len(matrix)):
            for k in range(x.shape[1]):
                factors, terms, sums = matrix[r, k], x[b, k], out[b, r]
                if len(factors) != 1:
                    for i in range(len(sums)):
                        factor, term = factors[i], terms[i]
                        sums[i] += factor * term if factor != 0 else 0.0
                elif factors[0] != 0:
                    shared = factors[0]
                    for i in range(len(sums)):
                        sums[i] += shared * terms[i]


@kernel
def _factor(matrices: Floats, packed: Floats, out: Floats) -> None:
    """Fill the lower triangles of `out` with the roots. `packed` is room for one block of particles."""
    size, particles = matrices.shape[2:]
    for b in range(len(matrices)):
        for start in range(0, particles, WIDTH):
            first = min(start, particles - WIDTH)  # The last block may overlap the one before it.
            _pack_block(matrices[b], first, packed)
            tiles.factor(packed, size)
            for c in range(size):
                for r in range(c, size):
                    store(out[b, r, c], first, load(packed, tiles.column(size, c) + r * WIDTH))


@kernel
def _apply_roots(operation: int, roots: Floats, z: Floats, packed: Floats, x: Floats, out: Floats) -> None:
    """Fill `out` for `_with_root`. `packed` is room for each block's root, and `x` for one block's vector."""
    size, particles = z.shape[1:]
    for m in range(len(roots)):
        for b in range(m, len(z), len(roots)):
            for block in range(len(packed)):
                root, first = packed[block], min(block * WIDTH, particles - WIDTH)
                if b == m:
                    _pack_block(roots[m], first, root)
                for r in range(size):
                    store(x, r * WIDTH, load(z[b, r], first))
                if operation == _SOLVE:
                    tiles.solve(root, size, x)
                elif operation == _COLOUR:
                    tiles.colour(root, size, x)
                else:
                    for r in range(size):  # Entry r of Lᵀx needs no earlier entry of x.
                        store(x, r * WIDTH, tiles.whitened(root, size, x, r))
                for r in range(size):
                    store(out[b, r], first, load(x, r * WIDTH))


@inlined
def _pack_block(matrix: Floats, first: int, packed: Floats) -> None:
    """Pack the lower triangles of WIDTH particles from `first` on, and their diagonals' reciprocals."""
    for c in range(len(matrix)):
        store(packed, tiles.reciprocal_at(len(matrix), c), 1.0 / load(matrix[c, c], first))
        for r in range(c, len(matrix)):
            store(packed, tiles.column(len(matrix), c) + r * WIDTH, load(matrix[r, c], first))
