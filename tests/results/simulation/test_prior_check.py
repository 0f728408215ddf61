import numpy as np
import pytest

from hlba_hpc.results.simulation.prior_check import prior_check
from tests.studies import design_of, rich_table


@pytest.mark.parametrize("family", ["lba", "rdm", "lnr", "ddm"])
@pytest.mark.parametrize("slower", [1, 20])
def test_the_default_prior_expects_times_like_the_studys_and_mostly_correct_responses(family, slower):
    table = rich_table().assign(rt=lambda own: slower * own.rt)
    check = prior_check(design_of({"family": family}, table), seed=1)
    assert (check["impossible"], check["warnings"]) == (0, [])
    assert 0.5 < check["statistics"]["median_rt"]["prior"][1] / table.rt.median() < 2
    assert 0.6 < check["statistics"]["accuracy"]["prior"][1] < 0.99


def test_the_papers_prior_is_symmetric_in_b_and_a_and_in_the_two_drifts():
    check = prior_check(design_of({}, preset="paper"), seed=1)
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
