import numpy as np
import pytest

from hlba_hpc.numerics import algebra

RNG = np.random.default_rng(1)
FACTOR = RNG.normal(size=(3, 47, 5, 8))  # 47 particles don't fill their last block.
MATRIX = FACTOR @ FACTOR.mT  # (subjects, particles, 5, 5)
VECTOR, CENTRE = RNG.normal(size=(2, 3, 47, 5)), RNG.normal(size=(3, 47, 5))
ROOT = np.linalg.cholesky(MATRIX)


def particles(array, axes):
    return np.moveaxis(array, -axes - 1, -1)


M, L, X, C = particles(MATRIX, 2), particles(ROOT, 2), particles(VECTOR, 1), particles(CENTRE, 1)
WHITE = (ROOT.mT @ (VECTOR - CENTRE)[..., None])[..., 0]
OPERATIONS = {
    "cholesky": (algebra.cholesky, [M], L),
    "cholesky of a sum": (
        lambda m: algebra.cholesky(m, MATRIX[:, 0]),
        [M[1]],
        particles(np.linalg.cholesky(MATRIX[1] + MATRIX[:, :1]), 2),
    ),
    "multiply": (algebra.multiply, [M, X], particles((MATRIX @ VECTOR[..., None])[..., 0], 1)),
    "solve": (algebra.solve, [L, X], particles(np.linalg.solve(ROOT, VECTOR[..., None])[..., 0], 1)),
    "colour": (algebra.colour, [L, X], particles(np.linalg.solve(ROOT.mT, VECTOR[..., None])[..., 0], 1)),
    "whiten": (algebra.whiten, [L, X, C], particles(WHITE, 1)),
    "inverse": (algebra.inverse, [L[0]], particles(np.linalg.inv(MATRIX[0]), 2)),
    "log_determinant": (algebra.log_determinant, [L], np.linalg.slogdet(MATRIX)[1] / 2),
    "total": (algebra.total, [X], VECTOR.sum(axis=-1)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_it_equals_numpy_and_a_lane_is_unaffected_by_its_neighbours(name):
    operation, arguments, expected = OPERATIONS[name]
    whole = operation(*arguments)
    np.testing.assert_allclose(whole, expected, rtol=1e-10, atol=1e-12)
    for part in (slice(3, 4), slice(2, 11), slice(0, 0)):
        np.testing.assert_array_equal(operation(*(a[..., part] for a in arguments)), whole[..., part])


@pytest.mark.parametrize("count", [1, 3])
def test_a_zero_in_a_shared_matrix_skips_an_infinite_entry_for_any_number_of_particles(count):
    vectors = algebra.spread(np.array([2.0, np.inf]), count)
    assert algebra.multiply(np.array([[3.0, 0.0]])[..., None], vectors).tolist() == [[6.0] * count]


def test_only_the_lane_that_is_not_positive_definite_is_nan():
    matrix = M[0].copy()
    matrix[..., 4] *= -1
    assert np.flatnonzero(np.isnan(algebra.cholesky(matrix)).any(axis=(0, 1))).tolist() == [4]
