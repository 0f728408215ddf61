"""Hypotheses, reweighting and influence, where β is exactly normal, as in the paper."""

import dataclasses

import numpy as np
import pytest
import yaml
from scipy import stats

import hlba_hpc
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inputs.design.prior_words import term_priors
from hlba_hpc.inputs.schema.hypothesis import parse_hypothesis
from hlba_hpc.results.analysis import sensitivity
from hlba_hpc.results.analysis.criteria import pointwise_of
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.hypotheses import weigh_hypothesis
from hlba_hpc.results.analysis.influence import subject_influence, trial_influence
from hlba_hpc.results.analysis.predictive import splits_of
from hlba_hpc.results.analysis.rt_curves import curve_table
from tests.made_up import frame_of, generated, posterior_of, result_of, task_of, typical_mean

FRAME = frame_of(subjects=6, trials=60, levels=("a", "b", "c"))
MODEL = {"B": "~ 0 + condition", "between": {"t0": "~ group"}}
TASK = task_of(FRAME, MODEL, preset="paper")
GROUP, SIZE = TASK.design.group, len(TASK.design.parameters)
SIGMA = 0.02 * (np.eye(SIZE) + 0.5)
ALPHA = typical_mean(TASK.design)[:SIZE] + 0.15 * np.random.default_rng(1).standard_normal((6, SIZE))
POSTERIOR = posterior_of(result_of(TASK, covariance=SIGMA, spread=1e-6, alpha=ALPHA, draws=1000))
X = group_prior(GROUP).design


def exact(subjects=slice(None), sd=GROUP.prior_sd):
    """The posterior of β and the log density of α, from their joint normal."""
    x, y, prior = X[subjects].reshape(-1, len(sd)), ALPHA[subjects].ravel(), np.diag(sd**2)
    joint = x @ prior @ x.T + np.kron(np.eye(len(y) // SIZE), SIGMA)
    gain = prior @ x.T @ np.linalg.inv(joint)
    return gain @ y, prior - gain @ x @ prior, stats.multivariate_normal(cov=joint).logpdf(y)


def test_equalities_are_ratios_of_normal_densities():
    mean, covariance, _ = exact()
    unit = np.eye(len(mean))
    for test, rows in {
        "B[a] = B[b]": [unit[0] - unit[1]],
        "B[a] = B[b] = B[c] & B[a] = B[c]": [unit[0] - unit[1], unit[1] - unit[2]],
        "(B[a] + B[b]) / 2 = B[c]": [unit[0] + unit[1] - 2 * unit[2]],
        f"{GROUP.names[-1]} = 0": [unit[-1]],
    }.items():
        c = np.array(rows)
        after, before = (
            stats.multivariate_normal(c @ m, c @ v @ c.T).logpdf(np.zeros(len(c)))
            for m, v in ((mean, covariance), (0 * mean, unit))
        )
        assert weigh_hypothesis(POSTERIOR, test).log_bayes_factor == pytest.approx(after - before, abs=1e-3)


def test_orders_are_ratios_of_counts():
    rng = np.random.default_rng(0)
    mean, covariance, _ = exact()
    after, before = rng.multivariate_normal(mean, covariance, 400_000).T, rng.standard_normal((3, 400_000))
    for test, holds in {
        "B[a] < B[b]": lambda x: x[0] < x[1],
        "B[c] > B[b] > B[a]": lambda x: (x[2] > x[1]) & (x[1] > x[0]),
        "-0.1 < B[a] - B[b] < 0.1": lambda x: abs(x[0] - x[1]) < 0.1,
    }.items():
        counted = np.log(holds(after).mean() / holds(before).mean())
        assert weigh_hypothesis(POSTERIOR, test).log_bayes_factor == pytest.approx(counted, abs=0.04)
    both, alone = (weigh_hypothesis(POSTERIOR, test) for test in ("B[a] = B[b] < v[correct]", "B[a] = B[b]"))
    assert both.log_bayes_factor == pytest.approx(alone.log_bayes_factor + np.log(2), abs=1e-3)


@pytest.mark.parametrize(
    "test",
    [
        *("", "B[a]", "B[a] < B[a]", "1 < 2", "B[z] = 0", "B[a] * B[b] = 0", "B[a] / 0 = 1", "B[a] != B[b]"),
        *("B[a] < B[b] < B[a]", "B[a] = 0 & B[a] = 1", "A = t0 & A < t0", "(A = 0", "exp(A) = 1"),
    ],
)
def test_nonsense_is_refused(test):
    with pytest.raises(hlba_hpc.InputError):
        parse_hypothesis(test, GROUP.names)


def test_reweighting_gives_the_ratio_of_marginal_densities():
    found = [r.log_evidence - POSTERIOR.evidence.estimate for r in sensitivity.reweighted(POSTERIOR).values()]
    theta = Theta.of(np.zeros((len(GROUP.names), 1)), np.linalg.inv(SIGMA)[..., None])
    by_sd = [exact(sd=factor * GROUP.prior_sd)[2] - exact()[2] for factor in (0.5, 2)]
    priors = [
        group_prior(dataclasses.replace(GROUP, scale=f * GROUP.scale)).log_density(theta) for f in (1, 0.5, 2)
    ]
    assert found == pytest.approx([*by_sd, *(prior[0] - priors[0][0] for prior in priors[1:])], abs=1e-3)


@pytest.mark.parametrize("variance", [1e-9, 1e-13, 0])
def test_reweighting_keeps_its_digits_where_subjects_hardly_differ_in_some_direction(variance):
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((SIZE, SIZE)))[0]
    root = axes * np.sqrt([variance, *[0.02] * (SIZE - 1)])
    mean, sigma = typical_mean(TASK.design), root @ root.T
    alpha = mean[:SIZE] + np.random.default_rng(2).standard_normal((6, SIZE)) @ root.T
    task = task_of(FRAME, {"B": MODEL["B"]}, preset="paper")
    posterior = posterior_of(result_of(task, alpha.mean(axis=0), sigma, spread=1e-9, alpha=alpha))
    halved, same, doubled = (
        stats.multivariate_normal(cov=sd**2 * np.eye(SIZE) + sigma / 6).logpdf(alpha.mean(axis=0))
        for sd in (0.5, 1, 2)
    )
    found = [
        r.log_evidence - posterior.evidence.estimate for r in sensitivity.reweighted(posterior).values()
    ][:2]
    assert found == pytest.approx([halved - same, doubled - same], abs=0.01)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_unsound_reweighting_says_so_and_its_entry_refits(preset):
    task = task_of(FRAME, MODEL | {"priors": {"B": {"mean": 3, "sd": 0.2}}}, preset=preset)
    halved = sensitivity.sensitivity({"m": posterior_of(result_of(task, spread=0.3))})[0]
    assert halved.best is None
    refit = task_of(FRAME, MODEL | yaml.safe_load(halved.models["m"].refit), preset=preset).design.group
    assert refit.prior.dof.tolist() == task.design.group.prior.dof.tolist()
    assert refit.prior_sd == pytest.approx(task.design.group.prior_sd / 2)
    assert refit.prior_mean == pytest.approx(task.design.group.prior_mean)


def test_a_subjects_shift_is_that_of_leaving_them_out():
    assert GroupMeans(POSTERIOR).under().mean[0] == pytest.approx(exact()[0], abs=1e-4)
    table = subject_influence(POSTERIOR, None).set_index("subject")
    spread = POSTERIOR.draws.coefficients.std(axis=0)
    for j, subject in enumerate(TASK.design.trials.subjects):
        shift = (exact(np.arange(6) != j)[0] - exact()[0]) / spread
        assert table.loc[subject, "shift"] == pytest.approx(shift[np.abs(shift).argmax()], rel=1e-3)


def test_a_fast_guess_sways_most_in_a_model_that_allows_for_none():
    model = {"b": "~ 1", "contaminant": 0}
    frame = generated(FRAME, model, typical_mean(task_of(FRAME, model).design)).reset_index(drop=True)
    frame.loc[frame.index[frame["subject"] == "s2"][4], "rt"] = 0.22
    posterior = posterior_of(result_of(task_of(frame, model)))
    first = trial_influence(posterior, pointwise_of(posterior)).iloc[0]
    assert (first["subject"], first["trial"], first["rt"]) == ("s2", 5, 0.22)


def test_curves_match_pandas():
    table = curve_table(POSTERIOR, splits_of([task_of(FRAME, {"B": MODEL["B"]}).design]))
    observed = table.set_index(["curve", "condition"])["observed"].sort_index(kind="stable")
    frame = FRAME.assign(hit=FRAME["response"] == FRAME["stimulus"])
    fifth = (frame.groupby(["subject", "condition"])["rt"].rank() - 1) // 4
    accuracy = frame.groupby(["condition", fifth])["hit"].mean()
    assert observed["conditional accuracy", "b"].tolist() == pytest.approx(accuracy["b"].tolist())
    times = frame[frame["hit"]].groupby(["condition", "subject"])["rt"].quantile([0.1, 0.3, 0.5, 0.7, 0.9])
    delta = (times["c"] - times["a"]).groupby(level=1).mean()
    assert observed["delta", "c"].tolist() == pytest.approx(delta.tolist())


@pytest.mark.long
def test_doubling_all_the_sds_agrees_with_a_refit():
    frame, model = frame_of(subjects=6, trials=80), {"B": "~ condition"}
    frame = generated(frame, model, typical_mean(task_of(frame, model).design))
    wide = {own.name: {"sd": 2 * own.sd, "df": own.df} for own in term_priors(task_of(frame, model).design)}
    fit, refit = (
        hlba_hpc.fit(frame, own, name="m", precision=0.25, cores=1)
        for own in (model, model | {"priors": wide})
    )
    doubled, evidence = hlba_hpc.compare(fit).sensitivity().loc["SDs doubled", "m"], refit.log_evidence
    assert doubled["log_evidence"] == pytest.approx(
        evidence.estimate, abs=3 * np.hypot(doubled["se"], evidence.se)
    )
