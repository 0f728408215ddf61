"""Standard errors of the log evidence must mean what they say."""

import dataclasses

import numpy as np
import pytest

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from tests.truth.cases import FEATURES, only, paced
from tests.truth.quadrature import quadrature_evidence
from tests.truth.simulation import Case

KINDS = [
    *(
        dataclasses.replace(FEATURES[name], trials=40)
        for name in ("drift_sd", "fixed_contaminant", "between_factor", "threshold_gap", "deadline")
    ),
    dataclasses.replace(FEATURES["three_responses"], trials=12),
    Case("flat_t0", only(b="~ 1", t0="~ 1"), {"b": 1.3, "t0": 0.01}, trials=60),
    Case(
        "flat_start",
        only(B="~ 1", A="~ 1"),
        {"B": 0.9, "A": 0.03},
        lambda x: {"b": x["A"] + x["B"]},
        trials=60,
    ),
    Case(
        "wrong",
        only(b="~ 1", t0="~ 1"),
        {"b": 1.3, "t0": 0.2},
        lambda x: {"b": x["b"] * paced(x, 1.8, 0.8)},
        misspecified=True,
        trials=60,
    ),
]


@pytest.mark.long
def test_about_95_percent_of_errors_are_within_two_standard_errors():
    """Of the headline, and of the bracket alone, which is all that larger models have."""
    errors, reliable = [], []
    for seed in range(12 * len(KINDS)):
        case = KINDS[seed % len(KINDS)]
        study = case.study(case.simulate(seed)[0], seed=seed, replicates=1)
        truth = quadrature_evidence(study.design(case.name))
        outcome = sample(study.task(case.name, "smc", 1))
        pooled, both = pool([outcome.evidence]), outcome.evidence["bidirectional"]
        pairs = [(pooled.estimate, pooled.se), (both.value, both.se)]
        errors.append([(value - truth.value) / np.hypot(se, truth.se) for value, se in pairs])
        reliable.append(pooled.reliable and not outcome.faults)
        print(
            case.name, np.round(errors[-1], 1), f"{pooled.se:.3f} {both.se:.3f} {truth.se:.3f}", reliable[-1]
        )
    within = np.mean(np.abs(errors) < 2, axis=0)
    print(f"Of {len(errors)}: {within} within two SEs, SD {np.std(errors, axis=0)}, {sum(reliable)} reliable")
    assert np.all(within >= 0.9)
    assert np.all(np.std(errors, axis=0) > 0.6)  # padded errors have a small spread
    assert np.mean(reliable) >= 0.95


def test_the_directions_meet_although_much_of_the_start_is_far_from_the_posterior():
    case = KINDS[6]
    study = case.study(case.simulate(6)[0], seed=6, replicates=1, smc={"is2": 0})
    evidence = sample(study.task(case.name, "smc", 1)).evidence
    for name in ("smc", "reverse"):  # against quadrature
        assert evidence[name].value == pytest.approx(-21.243, abs=3 * evidence[name].se)
