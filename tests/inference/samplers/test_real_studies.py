"""Real studies whose posteriors have a flat tail or a second mode, which are easily missed.

The known values are of the paper's model.
"""

import numpy as np
import pandas as pd
import pytest
import yaml

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.study import study_from_frame
from tests.truth import pools
from tests.truth.likelihood import log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LEXICAL_EVIDENCE = 5192.96, 0.075  # by IS² on random-walk chains, in a program that shares no code with ours
# The mean and SD of log t0 for subjects 3, 7 and 8, by tests/truth/pools.py.
LEXICAL_T0 = np.array([[-5.73, -4.62, -5.58], [0.62, 0.91, 0.72]])


def real_study(folder, name, **keys):
    entry = yaml.safe_load((folder / "studies.yaml").read_text())[name]
    frame = pd.read_csv(folder / entry["data"].pop("path"))
    return study_from_frame(frame, {"m": entry["model"]}, data=entry["data"], preset="paper", **keys)


def t0_moments(alpha):
    t0 = alpha[..., [2, 6, 7], -1].reshape(-1, 3)
    return np.array([t0.mean(axis=0), t0.std(axis=0)])


@pytest.mark.parametrize("replicates", [1, pytest.param(20, marks=pytest.mark.long)])
def test_single_replicates_reach_the_tail_of_t0(real_data, replicates):
    study = real_study(real_data, "lexical_stimulus", replicates=1)
    outcomes = [sample(study.task("m", "smc", k + 1)) for k in range(replicates)]
    fits = [pool([outcome.evidence]) for outcome in outcomes if not outcome.faults]
    errors = [
        (f.estimate - LEXICAL_EVIDENCE[0]) / np.hypot(f.se, LEXICAL_EVIDENCE[1]) for f in fits if f.reliable
    ]
    moments = np.array([t0_moments(outcome.draws.alpha) for outcome in outcomes])
    print(
        len(errors), "reliable, with errors", np.round(errors, 1), moments.mean(axis=0), moments.std(axis=0)
    )
    assert len(errors) >= 0.95 * replicates
    assert np.abs(errors).max() < 3
    np.testing.assert_allclose(moments.mean(axis=0), LEXICAL_T0, atol=0.05 + 0.1 / replicates)


@pytest.mark.long
def test_the_stored_moments_are_those_of_the_independent_sampler(real_data):
    exact, rng = (
        Likelihood.of(real_study(real_data, "lexical_stimulus").design("m")),
        np.random.default_rng(1),
    )
    start, found = np.log([1.9, 1.5, 0.6, 3, 3, 1, 1.5, 0.1]), []
    for subject in range(17):
        own = exact.subject(subject).compressed(np.array([5]))
        found.append(pools.pool_of(lambda x, own=own: own(x.T[None])[0], start, rng, 3000))
    np.testing.assert_allclose(t0_moments(pools.subject_draws(found, rng, 1500)), LEXICAL_T0, atol=0.04)


@pytest.mark.long
def test_the_heavier_of_two_modes_is_found(real_data):
    """With subject 15's t0 at its limit the evidence is only −85599.6, and chains never leave that mode."""
    study = real_study(real_data, "automation_advice")
    outcomes = [sample(study.task("m", "smc", k + 1)) for k in range(4)]
    pooled = pool([outcome.evidence for outcome in outcomes])
    assert pooled.reliable
    assert pooled.estimate == pytest.approx(-85585.8, abs=0.6)
    # The drifts there lie far in the normal's tail, so hold the likelihood to SciPy's as well.
    draws = outcomes[0].draws
    plain = log_likelihood(study.design("m"), 14, draws.alpha[0, :20, 14])
    np.testing.assert_allclose(draws.log_likelihood[0, :20, 14], plain, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(("threshold", "evidence"), [("condition", 7559.3), ("pace", 7543.3)])
def test_mass_with_no_peak_of_its_own_is_found(real_data, threshold, evidence):
    """Chains that stay near subject 4's peak, with t0 at its limit, agree both ways on 7557.6 and 7542.6."""
    model, frame = (
        {"b": f"~ 0 + {threshold}", "t0": "~ 0 + condition"},
        pd.read_csv(real_data / "forstmann.csv"),
    )
    frame["pace"] = np.where(frame.condition == "speed", "speed", "careful")
    study = study_from_frame(frame, {"m": model}, data={}, preset="paper", replicates=8)
    outcomes = [sample(study.task("m", "smc", k + 1)) for k in range(8)]
    assert not any(outcome.faults for outcome in outcomes)
    assert pool([outcome.evidence for outcome in outcomes]).reliable
    estimates = [outcome.evidence["bidirectional"].value for outcome in outcomes]
    assert estimates == pytest.approx([evidence] * 8, abs=0.5)  # where pilots of many times the length end
