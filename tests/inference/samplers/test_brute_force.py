"""Every sampler and estimator on a study small enough for brute force."""

import numpy as np
import pytest

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from tests.truth.cases import FEATURES
from tests.truth.known import known
from tests.truth.tiny import TINY, brute_force


def pooled_fit(case, sampler, settings, replicates=1):
    study = case.study(**{sampler: settings})
    return pool([sample(study.task(case.name, sampler, k + 1)).evidence for k in range(replicates)])


def assert_near(pooled, names, value, se):
    assert set(pooled.estimators) == set(names.split())
    assert pooled.reliable, pooled.reasons
    for name, estimate in pooled.estimators.items():
        assert estimate.se < (0.7 if name.startswith("ti") else 0.4), name
        assert abs(estimate.value - value) < 3.5 * np.hypot(estimate.se, se), name


@pytest.mark.parametrize(
    ("sampler", "settings", "names"),
    [
        ("smc", {}, "bidirectional smc reverse ti1 ti2 is2"),
        ("smc", {"start": "prior"}, "bidirectional smc reverse ti1 ti2 is2"),
        ("pmwg", {"iterations": 300, "ladder": 16}, "ti1 ti2 is2 bridge"),
    ],
)
def test_each_estimator_gives_the_prior_mean_of_the_likelihood(sampler, settings, names):
    assert_near(pooled_fit(TINY, sampler, settings), names, *brute_force())


@pytest.mark.parametrize(
    ("sampler", "settings", "names"),
    [
        ("smc", {"compress": False}, "bidirectional smc reverse ti1 ti2 is2"),
        ("smc", {"start": "prior"}, "bidirectional smc reverse ti1 ti2 is2"),
        ("demcmc", {"burn_in": 100, "iterations": 400}, "is2"),
    ],
)
def test_other_settings_give_the_evidence_of_quadrature(sampler, settings, names):
    truth = known("threshold_gap")
    assert_near(pooled_fit(FEATURES["threshold_gap"], sampler, settings), names, truth["value"], truth["se"])
