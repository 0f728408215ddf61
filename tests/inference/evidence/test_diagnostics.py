import arviz
import numpy as np
import pytest
from scipy import signal

from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.evidence.chains import cloud_ess, ess, rhat
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.results.analysis.arviz_versions import from_groups


def autoregressive(memory, *shape):
    noise = np.random.default_rng(1).normal(size=(shape[0], shape[1] + 40, *shape[2:]))
    return signal.lfilter([1], [1, -memory], noise, axis=1)[:, 40:]


@pytest.mark.parametrize(("memory", "offset"), [(0.0, 0.0), (0.8, 0.0), (-0.3, 0.0), (0.5, 1.0)])
def test_ess_and_rhat_are_those_of_arviz(memory, offset):
    draws = autoregressive(memory, 4, 1000) + offset * np.arange(4)[:, None]
    assert ess(draws) == pytest.approx(arviz.ess(draws, method="mean"), rel=0.03)
    assert rhat(draws) == pytest.approx(arviz.rhat(draws), abs=1e-3)


def test_a_constant_has_no_ess_or_rhat():
    assert np.isnan([ess(np.zeros((2, 50))), rhat(np.zeros((2, 50)))]).all()


def test_a_clouds_ess_is_the_worth_of_its_mean():
    trace = autoregressive(0.6, 50, 4, 1000)
    worth = trace.var() / trace.mean(axis=(0, 1)).var()
    assert cloud_ess(trace, 1.0).mean() == pytest.approx(worth, rel=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spread", [0.3, 1.5, 4.0])
def test_pareto_k_is_that_of_arviz(spread):
    log_weights = np.random.default_rng(2).normal(0, spread, 2000)
    data = from_groups(
        {"posterior": {"x": log_weights[None]}, "log_likelihood": {"y": -log_weights[None, :, None]}}
    )
    theirs = arviz.loo(data, pointwise=True, reff=1.0).pareto_k.item()
    assert Weights(log_weights).pareto_k == pytest.approx(theirs, abs=0.01, rel=0.015)


def test_resampling_gives_each_particle_its_share_and_the_dead_none():
    weights = Weights(np.r_[-np.inf, np.random.default_rng(3).normal(size=20) + 5000, np.nan])
    counts = [np.bincount(weights.resample(50, u), minlength=22) for u in (np.arange(500) + 0.5) / 500]
    assert (abs(counts - 50 * weights.normalised) < 1).all()
    np.testing.assert_allclose(np.mean(counts, axis=0), 50 * weights.normalised, atol=0.005)
    assert not np.array(counts)[:, [0, -1]].any()


@pytest.mark.parametrize("spread", [3.0, 1e9])
def test_the_next_step_keeps_the_share_asked_for(spread):
    potentials = np.random.default_rng(4).normal(0, spread, 250)
    assert Weights(next_step(potentials, 1.0, 0.8) * potentials).ess / 250 == pytest.approx(0.8, abs=0.005)
    assert next_step(potentials, 0.01 / spread, 0.8) == 0.01 / spread


def test_no_live_particle_is_an_error_with_a_remedy():
    with pytest.raises(SamplingError, match="t0 below each subject"):
        Weights(np.full(5, -np.inf))
