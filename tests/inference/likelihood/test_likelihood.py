"""The samplers' likelihood and the per-trial one, against plain SciPy, for each feature of a model."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.trials import is_valid, simulate_trials, trial_log_likelihood
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.truth import likelihood as oracle
from tests.truth.cases import CASES, FEATURES

each_feature = pytest.mark.parametrize("name", [*FEATURES, "four_responses", "tied_times", "slow_responses"])


def shuffled(case):
    """The design with its trials in no order, and the generating α."""
    frame, alpha = case.simulate()
    frame = frame.sample(frac=0.9, random_state=1)
    design = case.design(frame)
    alpha.index = sorted(set(frame.subject))
    return design, alpha.loc[list(design.trials.subjects), list(design.parameters)].to_numpy()


def assert_close(ours, truth, plausible):
    """SciPy underflows where the kernel doesn't, so there it is enough that both are hopeless."""
    assert plausible.any()
    np.testing.assert_allclose(ours[plausible], truth[plausible], rtol=0, atol=1e-6)
    assert (ours[~plausible] < -50).all()


@each_feature
def test_each_subjects_likelihood_matches_scipy(name):
    design, alpha = shuffled(CASES[name])
    points = np.random.default_rng(1).normal(alpha, 0.15, (40, *alpha.shape))
    ours = Likelihood.of(design)(points.transpose(1, 2, 0))
    for j in range(len(alpha)):
        trials = oracle.trial_log_likelihood(design, j, points[:, j])
        plausible = trials.min(axis=1) > -300
        assert_close(ours[j], trials.sum(axis=1), plausible)


@each_feature
def test_each_trials_likelihood_matches_scipy(name):
    design, alpha = shuffled(CASES[name])
    alpha = np.random.default_rng(1).normal(alpha, 0.05)
    ours = trial_log_likelihood(design, alpha)
    for j, own in enumerate(alpha):
        truth = oracle.trial_log_likelihood(design, j, own)
        assert_close(ours[design.trials.subject == j], truth, truth > -300)


@pytest.mark.parametrize(("stack", "lanes"), [(1, 1), (3, 5), (1, 128), (2, 70), (3, 129)])
def test_any_number_of_particles_gives_the_same_values(stack, lanes):
    design, alpha = shuffled(CASES["all_together"])
    points = np.random.default_rng(1).normal(alpha, 0.1, (stack, lanes, *alpha.shape))
    truth = np.stack([oracle.log_likelihood(design, j, points[:, :, j]) for j in range(len(alpha))], axis=1)
    np.testing.assert_allclose(Likelihood.of(design)(points.transpose(0, 2, 3, 1)), truth, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["response_bias", "free_contaminant", "deadline"])
def test_a_threshold_below_the_start_point_has_likelihood_zero(name):
    design, alpha = shuffled(CASES[name])
    alpha = alpha.copy()
    alpha[2, 0] = np.log(0.499)
    others = np.arange(len(alpha)) != 2
    np.testing.assert_array_equal(is_valid(design, alpha), others)
    ours = Likelihood.of(design)(alpha[..., None])[:, 0]
    assert ours[2] == -np.inf
    assert np.isfinite(ours[others]).all()


@pytest.mark.parametrize(("name", "possible"), [("stated_priors", False), ("fixed_contaminant", True)])
def test_only_a_contaminant_can_come_before_t0(name, possible):
    design, alpha = shuffled(CASES[name])
    alpha = alpha.copy()
    alpha[0, design.parameters.index("t0")] = np.log(
        design.trials.rt[design.trials.subject == 0].min() + 1e-9
    )
    ours = Likelihood.of(design)(alpha[..., None])[0, 0]
    assert np.isfinite(ours) == possible
    assert ours == pytest.approx(oracle.log_likelihood(design, 0, alpha[0]), abs=1e-6)


@pytest.mark.parametrize("name", ["all_together", "negative_drift", "free_contaminant", "response_bias"])
def test_simulated_trials_match_the_oracles_simulation(name):
    case = dataclasses.replace(CASES[name], trials=2000)
    design, alpha = shuffled(case)
    trials = design.trials
    rt, response = simulate_trials(design, alpha, np.random.default_rng(1))

    def signed(rt, response):
        return np.where(response == TIMEOUT, 0, np.where(response == trials.stimulus, rt, -rt))

    # Rounding as the oracle's clock does.
    ours = signed((np.ceil(rt / case.resolution) * case.resolution).round(6), response)
    assert stats.ks_2samp(ours, signed(trials.rt, trials.response), method="asymp").pvalue > 1e-3
