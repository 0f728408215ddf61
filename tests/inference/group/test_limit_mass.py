"""The prior mass that b ≥ A leaves, against counting draws of the whole prior, and against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from hlba_hpc.inference.group.limit_cells import binding_cells
from hlba_hpc.inference.group.limit_mass import LimitMass, limit_mass
from hlba_hpc.inference.group.of_design import group_prior
from tests.made_up import frame_of, task_of
from tests.studies import design_of, rich_table
from tests.truth import prior

THREE = ("accuracy", "neutral", "speed")
TABLE = rich_table(repeats=1)
ORDERED = {"formula": "~ 0 + condition", "increasing": ["speed", "neutral", "accuracy"]}


def values(quantity, alpha):
    own = alpha[..., quantity.columns]
    if quantity.link == "increments":
        return np.exp(own) @ quantity.rows.T
    linear = own @ quantity.rows.T + quantity.offset
    return np.exp(linear) if quantity.link == "log" else linear


def counted(design, draws=40_000):
    """The log of the share of prior draws with b ≥ A on every trial, and its standard error."""
    group, rng = design.group, np.random.default_rng(1)
    if design.preset == "paper":
        *_, alpha = prior.draw(group, rng, draws)
    else:  # The tests of the group level hold these draws to the default prior's definition.
        coefficients, covariance = group_prior(group).sample_prior(rng, draws)
        variances, axes = np.linalg.eigh(covariance)
        noise = rng.standard_normal((draws, len(group.predictors), len(group.block)))
        alpha = prior.subject_means(group, coefficients) + noise * np.sqrt(abs(variances))[:, None] @ axes.mT
    b, A, valid = design.quantities["b"], design.quantities["A"], np.ones(draws, bool)
    for subject in range(alpha.shape[1]):
        cells, own = np.unique(design.cell[design.trials.subject == subject]), alpha[:, subject].clip(-50, 50)
        valid &= (values(b, own)[:, b.index[cells]] >= values(A, own)[:, A.index[cells]]).all(axis=(1, 2))
    return math.log(valid.mean()), math.sqrt(1 / valid.sum() - 1 / draws)


@pytest.mark.parametrize(
    "model",
    [
        {"b": "~ 0 + condition"},
        {"b": {"formula": "~ condition", "coding": "effect"}, "covariance": "diagonal"},
        {"b": "~ 0 + accumulator", "A": "~ difficulty", "covariance": "blocks", "priors": {"nu": 5}},
        {"b": ORDERED, "A": "~ coherence"},
        {"b": "~ 1", "A": ORDERED},
        {"b": "~ 0 + difficulty + difficulty:coherence"},
        {"b": "~ 0 + coherence", "A": 0.5},
        {"b": "~ 0 + condition", "fixed": {"b[speed]": 0.8}},
        {"b": "~ 0 + difficulty", "A": "~ 0 + condition", "fixed": {"b[easy]": 2, "A[speed]": 0.5}},
        {"b": 1.5, "A": "~ condition"},
        {"b": "~ 1", "between": {"b": "~ group + age", "A": "~ age", "t0": "~ group"}},
        {"b": "~ 1", "priors": {"b": {"mean": 1, "sd": 0.3, "scale": 0.2}, "A": {"mean": -0.5, "sd": 2}}},
    ],
    ids=str,
)
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_it_is_the_share_of_prior_draws_that_are_valid(model, preset):
    assert_is_the_share(design_of(model, TABLE, preset=preset))


@pytest.mark.parametrize(
    "model",
    [
        {"b": "~ condition", "shared": ["A"], "between": {"b": "~ group"}},
        {"b": "~ condition", "shared": ["b"]},
        {"b": ORDERED, "priors": {"b[neutral-speed]": {"df": 3}}},
        {"b": ORDERED, "A": 0.5, "priors": {"b[neutral-speed]": {"df": 3}}},
    ],
    ids=str,
)
def test_so_it_is_with_shared_terms_and_with_heavy_tailed_steps(model):
    assert_is_the_share(design_of(model, TABLE))


def assert_is_the_share(design):
    (truth, error), found = counted(design), limit_mass(design)
    assert found.se < 0.03
    assert found.log_left == pytest.approx(truth, abs=3.5 * math.hypot(error, found.se))


def test_a_subject_answers_only_for_their_own_cells():
    sparse = TABLE[TABLE["condition"] == TABLE["subject"].map(lambda name: THREE[int(name[1]) % 3])]
    sparse = TABLE.loc[sparse.index.union(TABLE.index[TABLE["subject"] == "p0"])]
    design = design_of({"b": "~ 0 + condition"}, sparse, preset="paper")
    (truth, error), found = counted(design), limit_mass(design).log_left
    assert found == pytest.approx(truth, abs=4 * error)
    assert found > limit_mass(design_of({"b": "~ 0 + condition"}, TABLE, preset="paper")).log_left + 0.2


def test_a_mass_far_too_small_to_count():
    """With A fixed and a diagonal Σ the 12 thresholds are independent, and each is a double integral."""
    frame = frame_of(subjects=100, trials=24, levels=[f"level{k}" for k in range(12)])
    design = task_of(frame, {"b": "~ 0 + condition", "A": 1, "covariance": "diagonal"}, preset="paper").design
    mean, share = np.linspace(-8, 8, 4001)[:, None], (np.arange(400) + 0.5) / 400
    valid = stats.norm.cdf(mean / stats.t.ppf(0.5 + share / 2, 2)) ** 100
    truth = 12 * math.log(integrate.trapezoid(stats.norm.pdf(mean[:, 0]) * valid.mean(axis=1), mean[:, 0]))
    found = limit_mass(design)
    assert truth < -20
    assert found.se < 0.2
    assert found.log_left == pytest.approx(truth, abs=3.5 * found.se)


@pytest.mark.parametrize(("b", "left"), [("~ 1", -2.3), ("~ condition", -3.7), ("~ 0 + condition", -4.4)])
def test_the_papers_models_and_no_other_quantity_matters(b, left):
    frame = frame_of(subjects=19, trials=12, levels=THREE)
    found = limit_mass(task_of(frame, {"b": b}, preset="paper").design)
    assert found.log_left == pytest.approx(left, abs=0.08)
    assert limit_mass(task_of(frame, {"b": b, "t0": "~ condition"}, preset="paper").design) == found


@pytest.mark.parametrize("model", [{"B": "~ 0 + condition"}, {"b": "~ 1", "A": 0}, {"b": 1, "A": 0.5}])
def test_nothing_is_lost_without_a_wall(model):
    assert limit_mass(design_of(model, TABLE)) == LimitMass(0.0, 0.0)


def test_only_the_corners_of_the_covariates_are_kept():
    frame = frame_of(subjects=3, trials=400).assign(other=np.random.default_rng(2).normal(size=1200))
    model = {"b": "~ condition + contrast", "A": "~ other"}
    design = task_of(frame, model, covariates=["contrast", "other"]).design
    b, A = binding_cells(design)
    assert b.offset.shape[1] < 50
    alpha = np.random.default_rng(3).normal(size=(3, 200, 5))
    least = (b.logs(alpha[..., :3]) - A.logs(alpha[..., 3:])).min(axis=2)
    for j, (_, own) in enumerate(frame.groupby("subject")):
        one = np.ones(len(own))
        rows = np.array([one, own["condition"] == "slow", own["contrast"], -one, -own["other"]], float)
        np.testing.assert_allclose(least[j], (alpha[j] @ rows).min(axis=1), atol=1e-5)
