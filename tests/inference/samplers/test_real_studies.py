"""Real studies whose posteriors have a flat tail or a second mode, which are easily missed.

The known values are of the paper's model.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import logsumexp, softmax

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.study import study_from_frame
from tests.truth import one_subject, pools
from tests.truth.likelihood import log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# This is by IS² on random-walk chains, in a program that shares no code with ours.
LEXICAL_EVIDENCE = 5192.96, 0.075
# The mean and SD of log t0 for subjects 3, 7 and 8, by tests/truth/pools.py.
LEXICAL_T0 = np.array([[-5.73, -4.62, -5.58], [0.62, 0.91, 0.72]])


def real_study(real_data, name, without=None, **keys):
    entry = yaml.safe_load((real_data / "studies.yaml").read_text())[name]
    frame = pd.read_csv(real_data / entry["data"].pop("path"))
    frame = frame[frame.subject != without]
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


def fit_replicates(study):
    return [sample(study.task("m", "smc", k + 1)) for k in range(study.spec.replicates)]


def plain_masses(study, rest, subject, cuts, rounds):
    """Return the edges of some ranges of a subject's t0, and the study's log evidence within each range.

    The samplers fit only `rest`, the study without this subject. All that concerns the subject is from
    tests/truth/one_subject.py. `cuts` are shares of the subject's fastest RT.
    """
    design, others, rng = study.design("m"), fit_replicates(rest), np.random.default_rng(1)
    draws = [outcome.draws.map(lambda values: values[0, ::4]) for outcome in others]
    densities = [density for own in draws for density in one_subject.predictive(own, rng)]
    edges = np.array([0, *cuts, 1]) * design.trials.rt[design.trials.subject == subject].min()
    added = [one_subject.log_mass(design, subject, densities, ends, rng, rounds) for ends in pairwise(edges)]
    masses = pool([outcome.evidence for outcome in others]).estimate + np.array(added)[:, 0]
    print("The plain masses are", masses, "with errors", np.array(added)[:, 1], "and sum", logsumexp(masses))
    return edges, masses


def shares_of_draws(outcomes, subject, edges):
    t0 = np.exp([outcome.draws.alpha[0, :1000, subject, -1] for outcome in outcomes])
    return np.histogram(t0, edges)[0] / t0.size


@pytest.mark.long
def test_the_heavier_of_two_modes_is_found(real_data):
    """Subject 15 has a far lighter mode with t0 at its limit, which chains never leave."""
    study, rest = (real_study(real_data, "automation_advice", without) for without in (None, 15))
    # The middle range keeps the plain sampler of the first from settling on the flank of the lighter mode.
    edges, (away, *near_limit) = plain_masses(study, rest, 14, [0.4, 0.9], rounds=32)
    assert away - logsumexp(near_limit) > 10

    outcomes = fit_replicates(study)
    pooled = pool([outcome.evidence for outcome in outcomes])
    assert pooled.reliable
    assert pooled.estimate == pytest.approx(away, abs=1)  # The plain value has a standard error of 0.3.
    assert shares_of_draws(outcomes, 14, edges) == pytest.approx([1, 0, 0], abs=0.005)
    # The drifts there lie far in the normal's tail, so hold the likelihood to SciPy's as well.
    draws = outcomes[0].draws
    plain = log_likelihood(study.design("m"), 14, draws.alpha[0, :20, 14])
    np.testing.assert_allclose(draws.log_likelihood[0, :20, 14], plain, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("threshold", ["condition", "pace"])
def test_mass_with_no_peak_of_its_own_is_found(real_data, threshold):
    """Subject 4's peak has t0 at its limit. Chains that stay near it miss half of the mass, or more."""
    frame = pd.read_csv(real_data / "forstmann.csv")
    frame["pace"] = np.where(frame.condition == "speed", "speed", "careful")
    models = {"m": {"b": f"~ 0 + {threshold}", "t0": "~ 0 + condition"}}
    study = study_from_frame(frame, models, data={}, preset="paper", replicates=8)
    rest = study_from_frame(frame[frame.subject != 4], models, data={}, preset="paper", precision=0.08)
    edges, masses = plain_masses(study, rest, 3, [0.7, 0.9], rounds=16)

    outcomes = fit_replicates(study)
    assert not any(outcome.faults for outcome in outcomes)
    pooled = pool([outcome.evidence for outcome in outcomes])
    estimates = [pool([outcome.evidence]).estimate for outcome in outcomes]
    print(
        "The samplers give", pooled.estimate, estimates, shares_of_draws(outcomes, 3, edges), softmax(masses)
    )
    assert pooled.reliable
    assert pooled.estimate == pytest.approx(logsumexp(masses), abs=0.45)
    assert estimates == pytest.approx([pooled.estimate] * 8, abs=0.5)
    assert shares_of_draws(outcomes, 3, edges) == pytest.approx(softmax(masses), abs=0.1)
