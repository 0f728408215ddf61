import numpy as np
import pytest

from hlba_hpc.inference.adaptation.bend import Bend
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.likelihood.support import Walls


def ridge(count):
    """A threshold that follows t0 itself, whose log has a long lower tail, and a bystander."""
    rng = np.random.default_rng(1)
    t0 = rng.gamma(2.0, 0.05, count)
    return np.array([1 - 2 * t0 + 0.01 * rng.standard_normal(count), rng.standard_normal(count), np.log(t0)])


WALLS = Walls(
    np.array([[1.0, -0.1, 0], [0, 0, -1]]), np.array([0.5, 0.1]), np.array([[1.0, 0, 0], [0, 0, -1]])
)


def test_the_coordinates_are_undone_and_have_the_jacobian_that_they_state():
    own, x = Coordinates.fit(WALLS, ridge(2000)), 1.2 * ridge(51)[None]
    x[0, 2, :3] = 0.1 - np.array([1e-4, 1e-3, 1e-2])
    image, log_jacobian = own.forward(x)
    np.testing.assert_allclose(own.backward(image), x, atol=1e-10)
    steps = 1e-7 * np.eye(3)[..., None]
    columns = np.array([(own.forward(x + h)[0] - own.forward(x - h)[0])[0] for h in steps]) / 2e-7
    np.testing.assert_allclose(np.linalg.slogdet(columns.T)[1], log_jacobian[0], atol=1e-4)
    assert own.forward(np.array([[[1.0], [0.0], [0.2]]]))[1] == -np.inf


def test_a_normal_fits_an_unbent_ridge_far_better():
    x = ridge(2000)
    image, log_jacobian = Coordinates.fit(WALLS, x).forward(x[None])
    narrowing = np.linalg.slogdet(np.cov(x))[1] - np.linalg.slogdet(np.cov(image[0]))[1]
    assert narrowing / 2 + log_jacobian.mean() > 1


@pytest.mark.parametrize("skewed", [True, False])
def test_normal_draws_are_left_unbent(skewed):
    assert np.all(Bend.fit(np.random.default_rng(3).standard_normal((6, 1500)), skewed).lead == -1)
