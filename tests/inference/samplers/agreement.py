"""Fit a case with default settings, and hold the result against the oracles and the generating values."""

import numpy as np

from hlba_hpc.inference.convergence import ess
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from tests.truth.known import known


def assert_fit_agrees(case, sampler, replicates):
    frame, subjects = case.simulate()
    study, truth = case.study(frame), known(case.name)
    outcomes = [sample(study.task(case.name, sampler, k + 1)) for k in range(replicates)]
    design = study.design(case.name)

    pooled = pool([outcome.evidence for outcome in outcomes])
    story = f"the truth is {truth['value']} ± {truth['se']}, and the fit gave {pooled}"
    assert pooled.reliable, story
    assert pooled.se < 0.35, story
    assert abs(pooled.estimate - truth["value"]) < 3.5 * np.hypot(pooled.se, truth["se"]) + 0.02, story
    # The headline would hide a wrong tempered estimate whenever a more precise one is right.
    if sampler == "smc":
        for own in (pooled.estimators[name] for name in ("smc", "reverse", "bidirectional")):
            assert abs(own.value - truth["value"]) < 3.5 * np.hypot(own.se, truth["se"]) + 0.02, story

    names = design.group.names
    mean, sd = (np.array([truth[key][name] for name in names]) for key in ("mean", "sd"))
    draws = np.concatenate([outcome.draws.coefficients for outcome in outcomes]).reshape(-1, len(names))
    # A quarter of an SD, or more where the two sides' Monte Carlo errors call for it.
    oracle = np.array([truth.get("error", {}).get(name, 0) for name in names]) / sd
    ours = sum(ess(outcome.draws.coefficients) for outcome in outcomes) ** -0.5
    limit = np.maximum(0.25, 3 * np.hypot(oracle, ours))
    np.testing.assert_array_less(abs(draws.mean(axis=0) - mean) / sd, limit, err_msg=f"means of {names}")
    np.testing.assert_array_less(abs(draws.std(axis=0) / sd - 1), limit, err_msg=f"SDs of {names}")

    if not case.misspecified:
        _assert_covers(draws, [case.coefficients[name] for name in names])
        alpha = np.concatenate([outcome.draws.alpha for outcome in outcomes])
        generating = subjects[list(design.parameters)].to_numpy()
        _assert_covers(alpha.reshape(-1, *generating.shape), generating)


def _assert_covers(draws, generating):
    np.testing.assert_array_less(abs(draws.mean(axis=0) - generating) / draws.std(axis=0), 4)
