"""Small dense matrices (..., rows, columns, lanes) and vectors (..., rows, lanes).

The leading axes of a matrix or centre must be trailing ones of the vectors' leading axes, or have size 1.
A root is the lower Cholesky factor L of a precision L·Lᵀ.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.compiled import kernel


def spread(fixed: Floats, lanes: int) -> Floats:
    """The same array in every lane."""
    return np.repeat(fixed[..., None], lanes, axis=-1)


def transposed(matrix: Floats) -> Floats:
    return matrix.swapaxes(-2, -3)


def diagonal(matrix: Floats) -> Floats:
    steps = np.arange(matrix.shape[-2])
    return matrix[..., steps, steps, :]


def total(vectors: Floats) -> Floats:
    """The sum over rows."""
    out = np.zeros(vectors.shape[:-2] + vectors.shape[-1:])
    _total(_stack(vectors, 2), _stack(out, 1))
    return out


def cholesky(matrix: Floats) -> Floats:
    """NaN in the lanes where the matrix isn't positive definite. Only the lower triangle is read."""
    root = np.array(matrix, float, order="C")
    _cholesky(_stack(root, 3))
    return root


def multiply(matrix: Floats, vectors: Floats, plus: Floats | None = None) -> Floats:
    """M·x + plus. A matrix with one lane serves all lanes."""
    shape = (*vectors.shape[:-2], matrix.shape[-3], vectors.shape[-1])
    out = np.zeros(shape) if plus is None else np.array(plus, float, order="C")
    _multiply(_stack(matrix, 3), _stack(vectors, 2), _stack(out, 2))
    return out


def gram(matrix: Floats) -> Floats:
    """M·Mᵀ, for one matrix per lane."""
    return multiply(matrix, matrix)


def solve(root: Floats, vectors: Floats) -> Floats:
    """L⁻¹x."""
    out = np.array(vectors, float, order="C")
    _solve(_stack(root, 3), _stack(out, 2), False)
    return out


def colour(root: Floats, vectors: Floats) -> Floats:
    """L⁻ᵀz, which gives standard normal vectors the precision L·Lᵀ."""
    out = np.array(vectors, float, order="C")
    _solve(_stack(root, 3), _stack(out, 2), True)
    return out


def whiten(root: Floats, vectors: Floats, centre: Floats) -> Floats:
    """Lᵀ(x − centre), which undoes `colour`."""
    out = np.empty(vectors.shape)
    _whiten(
        _stack(root, 3),
        _stack(vectors, 2),
        _stack(centre, 2),
        _stack(out, 2),
        np.empty(vectors.shape[-2:]),
        False,
    )
    return out


def distance(root: Floats, vectors: Floats, centre: Floats) -> Floats:
    """The squared length of `whiten`."""
    out = np.zeros((*vectors.shape[:-2], 1, vectors.shape[-1]))
    _whiten(
        _stack(root, 3),
        _stack(vectors, 2),
        _stack(centre, 2),
        _stack(out, 2),
        np.empty(vectors.shape[-2:]),
        True,
    )
    return out[..., 0, :]


def inverse(root: Floats) -> Floats:
    """(L·Lᵀ)⁻¹, for one matrix per lane."""
    return gram(solve(root, spread(np.eye(len(root)), root.shape[-1])))


def log_determinant(root: Floats) -> Floats:
    """log |L|."""
    return total(np.log(diagonal(root)))


def _stack(array: Floats, axes: int) -> Floats:
    return np.ascontiguousarray(array).reshape(math.prod(array.shape[:-axes]), *array.shape[-axes:])


@kernel
def _total(x: Floats, out: Floats) -> None:
    for b in range(len(x)):
        for r in range(x.shape[1]):
            for i in range(x.shape[2]):
                out[b, i] += x[b, r, i]


@kernel
def _cholesky(a: Floats) -> None:
    batch, size, _, lanes = a.shape
    for b in range(batch):
        for r in range(size):
            for c in range(r + 1):
                for k in range(c):
                    for i in range(lanes):
                        a[b, r, c, i] -= a[b, r, k, i] * a[b, c, k, i]
                if c < r:
                    for i in range(lanes):
                        a[b, r, c, i] /= a[b, c, c, i]
                        a[b, c, r, i] = 0.0
            for i in range(lanes):
                a[b, r, r, i] = math.sqrt(a[b, r, r, i]) if a[b, r, r, i] > 0 else math.nan


@kernel
def _multiply(a: Floats, x: Floats, out: Floats) -> None:
    batch, size, lanes = x.shape
    for b in range(batch):
        m = b % len(a)
        for r in range(a.shape[1]):
            for k in range(size):
                if a.shape[3] == lanes:
                    for i in range(lanes):
                        out[b, r, i] += a[m, r, k, i] * x[b, k, i]
                elif a[m, r, k, 0] != 0:
                    factor = a[m, r, k, 0]
                    for i in range(lanes):
                        out[b, r, i] += factor * x[b, k, i]


@kernel
def _solve(a: Floats, x: Floats, transpose: bool) -> None:
    batch, size, lanes = x.shape
    for b in range(batch):
        m = b % len(a)
        for step in range(size):
            r = size - 1 - step if transpose else step
            for k in range(r + 1 if transpose else 0, size if transpose else r):
                row, column = max(r, k), min(r, k)
                for i in range(lanes):
                    x[b, r, i] -= a[m, row, column, i] * x[b, k, i]
            for i in range(lanes):
                x[b, r, i] /= a[m, r, r, i]


@kernel
def _whiten(a: Floats, x: Floats, centre: Floats, out: Floats, z: Floats, square: bool) -> None:
    batch, size, lanes = x.shape
    for b in range(batch):
        m, c = b % len(a), b % len(centre)
        for r in range(size):
            for i in range(lanes):
                z[r, i] = x[b, r, i] - centre[c, r, i]
        for r in range(size):
            for i in range(lanes):
                z[r, i] *= a[m, r, r, i]
            for k in range(r + 1, size):
                for i in range(lanes):
                    z[r, i] += a[m, k, r, i] * z[k, i]
            if square:
                for i in range(lanes):
                    out[b, 0, i] += z[r, i] * z[r, i]
            else:
                for i in range(lanes):
                    out[b, r, i] = z[r, i]
