"""Each design, and every mix of them, against plain SciPy."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from hlba_hpc.errors import InputError
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods, simulate_trials, trial_log_likelihood
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.inputs.designs.tasks import TYPICAL, Task

TASKS = st.builds(
    Task,
    family=st.sampled_from(list(TYPICAL)),
    responses=st.sampled_from([3, 2, 1]),
    share=st.sampled_from([0.0, 0.1]),
    **dict.fromkeys(("available", "window", "withheld", "deadline", "groups", "previous"), st.booleans()),
    curve=st.sampled_from(["", "exponential", "power"]),
    pooling=st.sampled_from(["partial", "shared", "none"]),
    preset=st.sampled_from(["default", "paper"]),
)
EVERYTHING = {"deadline": True, "share": 0.1, "groups": True}
EACH = [
    Task(available=True),
    Task(window=True),
    Task(window=True, deadline=True, share=0.1),
    Task(responses=2, withheld=True),
    Task(responses=1),
    Task(responses=1, share=0.1),
    Task(responses=1, preset="paper"),
    Task(curve="exponential", deadline=True),
    Task("ddm", 2, window=True, curve="power", previous=True),
    Task("weibull", withheld=True, curve="power", previous=True),
    *(
        Task(family, 2 if family == "ddm" else 3, family != "ddm", window, not window, **EVERYTHING)
        for family in TYPICAL
        for window in (True, False)
    ),
    *(Task(family, 2, window=True, withheld=True, share=0.1) for family in TYPICAL),
]


def points(task, count, spread=0.15):
    centre = np.array(list(task.typical().values()))
    return np.random.default_rng(1).normal(centre[:, None], spread, (2, len(centre), count))


def check_against_scipy(task):
    table, alpha = task.table(8), points(task, 3)
    design = task.design(table)
    assert list(design.parameters) == list(task.typical())
    truth = np.array([task.log_likelihood(row, alpha[int(row.subject)]) for row in table.itertuples()])
    np.testing.assert_allclose(trial_log_likelihood(design, alpha[..., 0]), truth[:, 0], atol=2e-6)
    np.testing.assert_allclose(draw_log_likelihoods(design, np.moveaxis(alpha, -1, 0)), truth.T, atol=2e-6)
    likelihood = Likelihood.of(design)
    np.testing.assert_allclose(likelihood(alpha), truth.reshape(2, 8, -1).sum(axis=1), atol=1e-5)
    order = group_prior(design.group).order
    np.testing.assert_array_equal(Likelihood.of(design, order)(alpha[:, order]), likelihood(alpha))
    assert likelihood.subject(1)(alpha[1:, :, 2:])[0, 0] == likelihood(alpha)[1, 2]


@pytest.mark.parametrize("task", EACH, ids=str)
def test_a_likelihood_is_scipys(task):
    check_against_scipy(task)


@given(TASKS)
@example(Task("ddm", available=True))
@settings(max_examples=80)
def test_any_mix_is_right_or_refused_with_the_reason(task):
    assume(task.responses == 3 or not task.available)
    if task.withheld and task.responses == 1:
        reason = "every trial"
    elif task.family == "ddm" and task.responses != 2:
        reason = "for just 2 responses"
    elif task.groups and task.pooling != "partial":
        reason = "can't differ between groups" if task.pooling == "shared" else "fitted alone"
    else:
        return check_against_scipy(task)
    if task.groups and task.pooling == "none":  # the model is read before the data
        reason += "|fitted alone"
    with pytest.raises(InputError, match=reason):
        task.design(task.table(8))


@pytest.mark.parametrize("task", [task for task in EACH if task.window or task.withheld], ids=str)
def test_the_outcomes_add_up_to_one_and_are_the_simulators(task):
    design, alpha = task.design(task.table(8)), points(task, 1)[..., 0]
    trials, (nodes, weights) = design.trials, np.polynomial.legendre.leggauss(200)
    for trial in (0, 9):
        low, high = (0.0, np.inf) if trials.window is None else trials.window[trial]
        deadline = np.inf if trials.deadline is None else trials.deadline[trial]
        half = (min(high, deadline) - low) / 2
        offered = np.ones(task.responses) if trials.available is None else trials.available[trial]
        overt = [k for k in np.flatnonzero(offered) if k != trials.withheld]
        rt = np.r_[np.tile(low + half * (nodes + 1), len(overt)), min(deadline, 99)]
        response = np.r_[np.repeat(overt, len(nodes)), TIMEOUT]
        grid = on_rows(design, np.full(len(rt), trial))
        grid = dataclasses.replace(grid, trials=dataclasses.replace(grid.trials, rt=rt, response=response))
        mass = np.exp(trial_log_likelihood(grid, alpha))
        mass *= np.r_[np.tile(half * weights, len(overt)), np.isfinite(deadline)]
        assert mass.sum() == pytest.approx(1, abs=1e-5)

        many = on_rows(design, np.full(10_000, trial))
        drawn, chosen = simulate_trials(many, alpha, np.random.default_rng(2))
        for k in (*overt, TIMEOUT):
            assert np.mean(chosen == k) == pytest.approx(mass[response == k].sum(), abs=0.02)
        assert np.mean(drawn < low + half) == pytest.approx(mass[rt < low + half].sum(), abs=0.02)


def test_one_accumulator_responds_or_never_finishes():
    task = Task("lnr", responses=1, deadline=True)
    design, alpha = task.design(task.table(8)), points(task, 1)[..., 0]
    rt, response = simulate_trials(on_rows(design, np.full(10_000, 3)), alpha, np.random.default_rng(2))
    assert set(response) == {0, TIMEOUT}
    assert np.mean(rt == 0.9) == pytest.approx(np.exp(trial_log_likelihood(design, alpha)[3]), abs=0.01)


def test_a_withheld_trial_has_the_same_likelihood_alone():
    task = Task(withheld=True)
    design, alpha = task.design(task.table(8)), points(task, 1)[..., 0]
    rows = np.flatnonzero(design.trials.response == TIMEOUT)
    alone = trial_log_likelihood(on_rows(design, rows), alpha)
    np.testing.assert_allclose(alone, trial_log_likelihood(design, alpha)[rows], atol=1e-6)


def test_compression_converges():
    task = Task(available=True, withheld=True)
    exact, alpha = Likelihood.of(task.design(task.table(600))), points(task, 20, 0.03)
    errors = [np.abs(exact.compressed(np.full(2, k))(alpha) - exact(alpha)).max() for k in (0, 6, EXACT)]
    assert errors[2] == 0 < errors[1] < 1e-3 < errors[0]


@pytest.mark.parametrize("task", EACH[1:4] + EACH[10:], ids=str)
def test_wild_parameters_gain_nothing_from_rounding(task):
    """A window's probability divides the likelihood, so one that rounds to zero would be a false peak."""
    likelihood, alpha = Likelihood.of(task.design(task.table(24))), points(task, 500, 3.0)
    with np.errstate(all="ignore"):
        for values in (likelihood(alpha), likelihood.softened()(alpha)):
            assert values.max() < 24 * 2.5  # no smooth density averages e^2.5 over times 0.2 s apart
