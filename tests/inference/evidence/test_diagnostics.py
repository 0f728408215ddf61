import numpy as np
import pytest
from scipy import signal

from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.convergence import ess, rhat
from hlba_hpc.inference.evidence.weights import Weights, next_step


def autoregressive(memory, *shape):
    noise = np.random.default_rng(1).normal(size=(shape[0], shape[1] + 40, *shape[2:]))
    return signal.lfilter([1], [1, -memory], noise, axis=1)[:, 40:]


@pytest.mark.parametrize("memory", [0.0, 0.8, -0.3])
def test_the_bulk_ess_of_an_autoregression_is_the_known_one(memory):
    sizes = ess(autoregressive(memory, 4, 1000, 20))
    assert sizes.mean() == pytest.approx(4000 * (1 - memory) / (1 + memory), rel=0.06)


def test_the_tail_ess_sees_a_tail_that_is_seldom_entered():
    draws = autoregressive(0.0, 1, 4000)
    draws[0, np.argsort(draws[0])[:200]] += 1.0
    draws[0, 1000:1100] = draws[0, 3000:3100] = -5 + 0.1 * draws[0, :100]
    assert ess(draws, "tail") < 60 < ess(draws)


def test_a_lone_chain_has_an_rhat_that_sees_its_drift():
    draws = autoregressive(0.0, 1, 1000)
    assert rhat(draws) < 1.01
    assert rhat(draws + np.linspace(0, 3, 1000)) > 1.2


def test_a_constant_has_no_ess_or_rhat():
    assert np.isnan([ess(np.zeros((2, 50))), rhat(np.zeros((2, 50)))]).all()


@pytest.mark.parametrize(("in_stage", "between_snapshots"), [(0.2, 0.2), (0.2, 0.9), (0.6, 0.6)])
def test_the_ess_of_an_smc_run_ordered_by_particle_is_the_worth_of_its_mean(in_stage, between_snapshots):
    """Each of 300 runs tempers 250 particles along N(mean, 1) for a rising mean, then takes 4 snapshots.

    The arguments are the correlations that a particle keeps across its moves.
    """
    rng, step = np.random.default_rng(1), np.sqrt(-np.log(0.9))

    def moved(x, memory):
        return memory * x + np.sqrt(1 - memory**2) * rng.normal(size=x.shape)

    x = rng.normal(size=(300, 250))
    for _ in range(10):
        x = np.array([own[Weights(step * own).resample(250, rng.random())] for own in x])
        x = moved(x - step, in_stage)
    snapshots = np.stack([x, *(x := moved(x, between_snapshots) for _ in range(3))], axis=-1)
    worth = 1 / np.mean(snapshots.mean(axis=(1, 2)) ** 2)
    assert np.median(ess(snapshots.reshape(300, -1).T[None])) == pytest.approx(worth, rel=0.2)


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
