"""The estimators on normal distributions, whose normalising constants are known."""

import numpy as np
import pytest
from scipy import stats

from hlba_hpc.inference.evidence import bridge, is2, thermodynamic


def test_ti2_removes_most_of_the_trapezoids_error():
    # x ~ N(0, 1) and U = −10·x², so x has precision 1 + 20·a at temperature a.
    temperature = np.linspace(0, 1, 13) ** 2
    precision = 1 + 20 * temperature
    increments, truth = -np.diff(np.log(precision)) / 2, -np.log(21) / 2
    found = thermodynamic.integrate(
        temperature, -10 / precision, 200 / precision**2, np.r_[increments, 0.25], 0.0, ""
    )
    first, second = (found[name].value - 0.25 - truth for name in ("ti1", "ti2"))
    assert abs(second) < abs(first) / 10
    assert abs(first) == pytest.approx(found["ti1"].se, rel=0.2)


def log_ratio(x):
    return 3.0 + stats.norm.logpdf(x, 0.7, 0.6) - stats.norm.logpdf(x)


def test_bridge_sampling_is_right_within_its_error():
    rng = np.random.default_rng(1)
    runs = [
        bridge.estimate(
            log_ratio(rng.normal(0.7, 0.6, (2, 100)).repeat(3, 1)), log_ratio(rng.normal(size=500))
        )
        for _ in range(200)
    ]
    errors = np.array([(run.value - 3) / run.se for run in runs])
    assert abs(errors.mean()) < 0.25
    assert 0.8 < errors.std() < 1.2


def test_a_bridge_without_overlap_is_faulted():
    rng = np.random.default_rng(2)
    assert "overlap" in bridge.estimate(rng.normal(200, 20, (2, 300)), rng.normal(-200, 20, 500)).fault


@pytest.mark.parametrize("poor", [True, False])
def test_screening_leaves_is2_right_within_its_error(poor):
    """With a poor guess at the weights and noisy likelihoods, or with weights that are nearly even."""
    log_weight, sd = (log_ratio, 0.5) if poor else (lambda x: 3 + 0.05 * x - 0.05**2 / 2, 0.02)
    rng, errors = np.random.default_rng(3), []
    for _ in range(200):
        x = rng.normal(size=6000)
        chances = is2.chances(log_weight(x + 0.4))
        chosen = chances.resample(500, rng.random())
        own, noise = chances.normalised[chosen], rng.normal(-(sd**2) / 2, sd, 500)
        run = is2.estimate(log_weight(x[chosen]) + noise - np.log(len(x) * own), own, len(x), 8)
        errors.append((run.value - 3) / run.se)
    assert abs(np.mean(errors)) < 0.25
    assert 0.6 < np.std(errors) < 1.2


def test_degenerate_weights_are_faulted():
    log_weights = np.random.default_rng(4).normal(0, 5, 1000)
    assert "too few draws" in is2.estimate(log_weights, np.full(1000, 1e-4), 12_000, 8).fault
