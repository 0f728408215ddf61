"""The evidence under the default prior and likelihood, against brute force on their definitions."""

import numpy as np
import pytest

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from tests.truth.default_cases import MODELS, brute_force, study_of, table_of

QUICK = ("window", "under_b")


def fitted(name, sampler, replicates):
    """IS² is asked for, since a fit with shared parameters wouldn't run it."""
    draws = 2500 if name == "diagonal" else 1000  # With so few subjects, under a tenth of them count.
    study = study_of(MODELS[name], table_of(name), **{sampler: {"is2": draws}})
    return pool([sample(study.task("m", sampler, k + 1)).evidence for k in range(replicates)])


def assert_agrees(name, sampler, replicates, batches, tolerance):
    (value, se), pooled = brute_force(name, batches), fitted(name, sampler, replicates)
    names = ("bidirectional", "is2") if sampler == "smc" else ("is2", "bridge")
    found = {key: pooled.estimators[key] for key in names}
    gaps = ", ".join(f"{key} {own.value - value:+.3f} ± {own.se:.3f}" for key, own in found.items())
    print(f"{name}, {sampler}: brute force gives {value:.3f} ± {se:.3f}, and then {gaps}")
    assert pooled.reliable, pooled.reasons
    assert np.hypot(pooled.se, se) < tolerance
    for key, own in found.items():
        assert abs(own.value - value) < 3.5 * np.hypot(own.se, se), key


@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
@pytest.mark.parametrize("name", QUICK)
def test_one_fit_has_the_evidence_of_brute_force(name, sampler):
    assert_agrees(name, sampler, 1, 4, 0.13)


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
@pytest.mark.parametrize("name", MODELS)
def test_pooled_fits_have_the_evidence_of_brute_force(name, sampler):
    assert_agrees(name, sampler, 4, 100 if name == "diagonal" else 40, 0.08)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes"), [("shared_effect", {"dof": 1000.0}), ("shared_baseline", {"guesses": 0.002})]
)
def test_brute_force_would_expose_normal_effects_or_more_guesses(name, changes):
    (right, se), (wrong, error) = brute_force(name, 10), brute_force(name, 10, **changes)
    print(f"{changes} changes the evidence of {name} by {wrong - right:+.2f}")
    assert abs(right - wrong) > 5 * np.hypot(se, error)
