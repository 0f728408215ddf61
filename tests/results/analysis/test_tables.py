"""Tables on the natural scale, against a simulated population whose quantities are written out here."""

import numpy as np
import pytest
from scipy.special import expit

from hlba_hpc.results.analysis import tables
from tests.made_up import frame_of, posterior_of, result_of, task_of

FRAME = frame_of(levels=("low", "mid", "top"))
SUBJECTS = 400_000
MEAN_CONTRAST = FRAME["contrast"].mean()


def world(model, **data):
    """A posterior with no uncertainty, and a function that gives the population's values of a parameter."""
    task = task_of(FRAME, model, **data)
    names, size = task.design.group.names, len(task.design.parameters)
    rng = np.random.default_rng(1)
    mean, root = rng.normal(0, 0.4, len(names)), rng.normal(0, 0.15, (size, size))
    alpha = rng.multivariate_normal(mean[:size], root @ root.T, SUBJECTS)
    population = dict(zip(names, [*alpha.T, *mean[size:]], strict=True))
    return posterior_of(result_of(task, mean, root @ root.T, spread=0, draws=3)), population


CASES = {
    "cells": (
        {"b": "~ 0 + condition"},
        {"b[mid]": lambda p: np.exp(p["b[mid]"]), "t0": lambda p: np.exp(p["t0"])},
    ),
    "treatment": (
        {"b": "~ condition"},
        {"b[low]": lambda p: np.exp(p["b"]), "b[top]": lambda p: np.exp(p["b"] + p["b[top-low]"])},
    ),
    "effect": (
        {"b": {"formula": "~ condition", "coding": "effect"}},
        {"b[top]": lambda p: np.exp(p["b"] - p["b[low-mean]"] - p["b[mid-mean]"])},
    ),
    "increments": (
        {"b": {"formula": "~ 0 + condition", "increasing": ["low", "mid", "top"]}},
        {
            "b[low]": lambda p: np.exp(p["b[low]"]),
            "b[top]": lambda p: np.exp(p["b[low]"]) + np.exp(p["b[mid-low]"]) + np.exp(p["b[top-mid]"]),
        },
    ),
    "identity": (
        {"v": {"formula": "~ 0 + match", "link": "identity"}},
        {"v[error]": lambda p: p["v[error]"], "A": lambda p: np.exp(p["A"])},
    ),
    "partly fixed": (
        {"sv": "~ match", "fixed": {"sv": 2}},
        {"sv[error]": lambda p: 2 * np.exp(p["sv[error-correct]"])},
    ),
    "covariate": (
        {"v": "~ 0 + match + match:contrast"},
        {"v[error]": lambda p: np.exp(p["v[error]"] + MEAN_CONTRAST * p["v[error:contrast]"])},
    ),
    "contaminant": ({"contaminant": "~ 1"}, {"contaminant": lambda p: expit(p["contaminant"])}),
    "between": (
        {"between": {"t0": "~ group"}},
        {"t0[young]": lambda p: np.exp(p["t0"] + p["t0:young-old"]), "t0[old]": lambda p: np.exp(p["t0"])},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_group_medians_means_and_sds(case):
    model, quantities = CASES[case]
    posterior, population = world(model, covariates=["contrast"])
    table = tables.natural_table(posterior).set_index(["parameter", "statistic"])["median"]
    for name, quantity in quantities.items():
        values = quantity(population)
        for statistic, truth in (("median", np.median), ("mean", np.mean), ("sd", np.std)):
            expected = pytest.approx(truth(values), abs=0.03 * values.std())
            assert table[name, f"group {statistic}"] == expected, (name, statistic)


@pytest.mark.parametrize("case", ["cells", "treatment", "increments", "identity"])
def test_natural_covariances(case):
    model, quantities = CASES[case]
    posterior, population = world(model)
    table = tables.natural_covariance_table(posterior)
    (entry,) = table["median"][
        table["parameter"].isin(quantities)
        & table["other"].isin(quantities)
        & (table["parameter"] != table["other"])
    ]
    truth = np.cov([quantity(population) for quantity in quantities.values()])
    assert entry == pytest.approx(truth[0, 1], abs=0.01 * np.sqrt(truth[0, 0] * truth[1, 1]))


def test_contrasts_are_paired_by_draw_and_differ_in_one_factor():
    task = task_of(FRAME, {"v": "~ 0 + condition:match", "between": {"t0": "~ group"}})
    posterior = posterior_of(result_of(task, spread=0.1))
    table = tables.contrast_table(posterior).query("statistic == 'group median'").set_index("contrast")
    assert table["factor"].value_counts().to_dict() == {"condition": 6, "match": 3, "group": 1}
    mu = dict(zip(task.design.group.names, posterior.draws.coefficients.T, strict=True))
    difference = np.exp(mu["v[top:error]"]) - np.exp(mu["v[low:error]"])
    row = table.loc["v[top:error] − v[low:error]"]
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(difference, [0.025, 0.975]))
    assert row["p_positive"] == (difference > 0).mean()
    effects = tables.effects_table(posterior)
    assert effects["parameter"].tolist() == ["t0:young-old"]
    assert effects["mean"][0] == pytest.approx(mu["t0:young-old"].mean())


def test_correlations_leave_out_what_is_zero_by_design():
    covariance = np.diag([4.0, 1, 1, 9, 1]) + 0.0
    covariance[2, 3] = covariance[3, 2] = -1.5
    posterior = posterior_of(result_of(task_of(FRAME, {"covariance": "blocks"}), covariance=covariance))
    table = tables.correlation_table(posterior)
    assert table[["parameter", "other"]].to_numpy().tolist() == [["v[correct]", "v[error]"]]
    assert table["mean"][0] == pytest.approx(-0.5)
    assert len(tables.covariance_table(posterior)) == 6


def test_each_subject_gets_their_own_values():
    task = task_of(FRAME, {"b": "~ condition"})
    alpha = np.random.default_rng(2).normal(0, 0.3, (4, len(task.design.parameters)))
    posterior = posterior_of(result_of(task, alpha=alpha, spread=0))
    natural = tables.subject_table(posterior).set_index(["subject", "parameter"])["median"]
    assert natural["s2", "b[top]"] == pytest.approx(np.exp(alpha[2, 0] + alpha[2, 2]))
    sampled = tables.subject_parameter_table(posterior).set_index(["subject", "parameter"])["mean"]
    assert sampled["s3", "b[mid-low]"] == pytest.approx(alpha[3, 1])


def test_a_mean_that_one_enormous_draw_decides_is_left_out():
    draws = np.random.default_rng(0).normal(size=(1000, 2))
    draws[0, 1] = 1e6
    summary = tables.describe(draws)
    assert np.isnan(summary["mean"]).tolist() == np.isnan(summary["sd"]).tolist() == [False, True]
    assert summary["median"] == pytest.approx([0, 0], abs=0.1)
