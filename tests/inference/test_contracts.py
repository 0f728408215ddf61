"""A new likelihood and a new group prior are fitted rightly, with no change to a sampler."""

from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.run import sample_model
from hlba_hpc.inference.samplers import effort
from hlba_hpc.inference.start import laplace
from hlba_hpc.inference.start.pilot import continue_pilot, run_pilot
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.inputs.schema.settings import DemcmcSettings, PmwgSettings, SmcSettings
from hlba_hpc.parallel import team
from hlba_hpc.parallel.threads import run_on_threads
from tests.commands import assert_same
from tests.inference.toys import Autoregression, SpreadByGroup, TwoModes
from tests.truth import prior

GROUP_OF, DRAWS = [0, 0, 0, 1, 1], 200_000
STATED = Group(
    ("level", "carry"), np.arange(2), np.ones((5, 2)), np.zeros(2), np.ones(2), np.zeros(2, int), np.ones(2)
)
PRIORS = {"stated": group_prior(STATED), "toy": SpreadByGroup(GROUP_OF)}
SAMPLERS = {
    "smc": SmcSettings(),
    "from the prior": SmcSettings(start="prior"),
    "pmwg": PmwgSettings(iterations=400, is2=1000),
    "demcmc": DemcmcSettings(burn_in=100, iterations=300, thin=2, is2=1000),
}


def trials():
    """The second group's levels lie far apart."""
    values = np.random.default_rng(1).standard_normal((5, 10)) + np.c_[[0.5, 0.4, 0.6, 2.0, -1.0]]
    for trial in range(1, 10):
        values[:, trial] += 0.5 * values[:, trial - 1]
    return values


@cache
def truth(name, shuffled=False):
    """Give the log evidence and the posterior means of β, by weighing plain draws of the prior."""
    rng = np.random.default_rng(2)
    likelihood = Autoregression(rng.permuted(trials(), axis=1) if shuffled else trials())
    if name == "stated":
        means, covariance, _ = prior.draw(STATED, rng, DRAWS)
        covariances = [covariance] * 2
    else:
        means, covariances = rng.standard_normal((DRAWS, 2)), np.eye(2) / rng.gamma(3, size=(2, DRAWS, 1, 1))
    logs = sum(likelihood.log_marginal(j, means, covariances[k]) for j, k in enumerate(GROUP_OF))
    return logsumexp(logs, b=1 / DRAWS), np.exp(logs - logsumexp(logs)) @ means


@pytest.mark.parametrize(
    ("name", "sampler"),  # DE-MCMC is for diagonal covariances, as the toy prior has.
    [(name, sampler) for name in PRIORS for sampler in SAMPLERS if (name, sampler) != ("stated", "demcmc")],
)
def test_trials_that_depend_on_their_order_are_fitted_under_either_prior(name, sampler):
    outcome = sample_model(
        Context(Autoregression(trials()), PRIORS[name], seed=1), SAMPLERS[sampler], aim=0.1
    )
    found, (evidence, means) = pool([outcome.evidence]), truth(name)
    assert (found.reasons, outcome.faults) == ((), ())
    for estimate in outcome.evidence.values():
        assert estimate.value == pytest.approx(evidence, abs=3.5 * estimate.se + 0.03)
    np.testing.assert_allclose(outcome.draws.coefficients.mean(axis=(0, 1)), means, atol=0.08)


def test_those_answers_would_tell_another_order_or_the_other_prior_apart():
    assert abs(truth("toy", shuffled=True)[0] - truth("toy")[0]) > 2
    assert abs(truth("stated")[0] - truth("toy")[0]) > 0.7


def test_the_toys_give_one_result_on_any_number_of_ranks(monkeypatch):
    def fit(world):
        context = Context(Autoregression(trials()), SpreadByGroup(GROUP_OF), 1, world)
        return sample_model(context, SmcSettings(particles=20, draws=20, sweeps=1), aim=1.0)

    alone = run_on_threads(1, fit)
    monkeypatch.setattr(team, "_best_size", lambda counts, subjects: min(len(counts), 2))
    assert_same(run_on_threads(3, fit), alone)


def test_jumps_give_two_modes_their_shares():
    fits = (
        sample_model(Context(TwoModes(), SpreadByGroup([0]), seed), SmcSettings(), 0.1) for seed in range(4)
    )
    shares = [(outcome.draws.alpha[..., 0] > 0).mean() for outcome in fits]
    assert np.mean(shares) == pytest.approx(TwoModes.LIGHT, abs=0.07)


def test_chains_that_never_meet_are_caught_although_they_settle(monkeypatch):
    """Most of these chains start in the lighter mode, and no jump lets them leave it."""
    monkeypatch.setattr(laplace, "_RIVAL", 1e-9)
    monkeypatch.setattr(effort, "MOST_REPAIRS", 0)
    context = Context(TwoModes(), SpreadByGroup([0]), seed=1)
    pilot = run_pilot(context, compress=False)
    signs = np.where(np.arange(len(pilot.trace)) % 5, 1, -1)[:, None] * np.sign(pilot.trace.alpha[..., 0, 0])
    pilot.trace.alpha[..., 0, 0] *= signs
    pilot = continue_pilot(context, "again", pilot, pilot.trace.last(), pilot.trace.last())
    assert not pilot.faults
    assert (pilot.trace.alpha[..., 0] > 0).mean() > 0.6
    faults = effort.run_until_precise(context, pilot, SmcSettings(), aim=1.0).last.faults
    assert "several modes" in faults[0]
