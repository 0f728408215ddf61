import numpy as np
import pytest

from hlba_hpc.simulation.prior_check import prior_check
from tests.studies import design_of


def test_the_default_prior_is_symmetric_in_b_and_a_and_in_the_two_drifts():
    check = prior_check(design_of({}), seed=1)
    assert check["impossible"] == pytest.approx(0.5, abs=0.04)
    assert check["statistics"]["accuracy"]["prior"][1] == pytest.approx(0.5, abs=0.06)
    assert check["warnings"] == []


def test_a_prior_on_t0_alone_gives_its_own_quantiles_and_misses_the_data():
    priors = {"t0": {"mean": 1, "sd": 0.2, "scale": 1e-5}}
    check = prior_check(design_of({"b": 0.001, "A": 0, "v": 100, "priors": priors}), seed=1)
    expected = np.exp(1 + 0.2 * np.array([-1.96, 0, 1.96]))
    np.testing.assert_allclose(check["statistics"]["median_rt"]["prior"], expected, rtol=0.04)
    assert check["impossible"] == 0
    assert any("median RT" in warning for warning in check["warnings"])
