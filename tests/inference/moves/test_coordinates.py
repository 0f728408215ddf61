import numpy as np
import pytest

from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.limit_map import LimitMap
from hlba_hpc.inference.adaptation.straightening import Straightening
from hlba_hpc.inference.likelihood.contract import LinearLimits


def ridge(count):
    """A threshold that follows t0 itself, whose log has a long lower tail, and a bystander."""
    rng = np.random.default_rng(1)
    t0 = rng.gamma(2.0, 0.05, count)
    return np.array([1 - 2 * t0 + 0.01 * rng.standard_normal(count), rng.standard_normal(count), np.log(t0)])


LIMITS = LinearLimits(
    np.array([[1.0, -0.1, 0], [0, 0, -1]]), np.array([0.5, 0.1]), np.array([[1.0, 0, 0], [0, 0, -1]])
)


def fitted(x):
    limits = LimitMap.fit(LIMITS, x, slight=False)
    mapped = Coordinates.of_one(limits, Straightening.none(3)).to_psi(x[None])[0][0]
    return Coordinates.of_one(limits, Straightening.fit(mapped, skewed=True))


def test_the_coordinates_are_undone_and_have_the_jacobian_that_they_state():
    own, x = fitted(ridge(2000)), 1.2 * ridge(51)[None]
    x[0, 2, :3] = 0.1 - np.array([1e-4, 1e-3, 1e-2])
    image, log_jacobian = own.to_psi(x)
    np.testing.assert_allclose(own.to_alpha(image), x, atol=1e-10)
    steps = 1e-7 * np.eye(3)[..., None]
    columns = np.array([(own.to_psi(x + h)[0] - own.to_psi(x - h)[0])[0] for h in steps]) / 2e-7
    np.testing.assert_allclose(np.linalg.slogdet(columns.T)[1], log_jacobian[0], atol=1e-4)
    assert own.to_psi(np.array([[[1.0], [0.0], [0.2]]]))[1] == -np.inf


def test_a_normal_fits_an_unbent_ridge_far_better():
    x = ridge(2000)
    image, log_jacobian = fitted(x).to_psi(x[None])
    narrowing = np.linalg.slogdet(np.cov(x))[1] - np.linalg.slogdet(np.cov(image[0]))[1]
    assert narrowing / 2 + log_jacobian.mean() > 1


@pytest.mark.parametrize("skewed", [True, False])
def test_normal_draws_are_left_unbent(skewed):
    assert np.all(Straightening.fit(np.random.default_rng(3).standard_normal((6, 1500)), skewed).lead == -1)
