"""Small simulated studies on which the paper's model gives a wrong answer, and the defaults must not.

The sizes of Bayes factors depend on the priors, so only their signs and their agreement are tested.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.analysis.posterior import pool_results

CASES = Path(__file__).with_name("cases")
CLEAR = np.log(3)
long = pytest.mark.long

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@cache
def fitted(case, model):
    """The first replicate of a model, as the case's study file states it."""
    result = run_task(load_study(CASES / case / "study.yaml").task(model))
    return hlba_hpc.Fit(pool_results([(model, result)]))


def log_bayes_factor(case, model, rival):
    return fitted(case, model).log_evidence.estimate - fitted(case, rival).log_evidence.estimate


def assert_one_evidence(first, second):
    one, other = first.log_evidence, second.log_evidence
    assert one.estimate == pytest.approx(other.estimate, abs=3.5 * np.hypot(one.se, other.se))


def group_medians(fit):
    return fit.summary("natural").query("statistic == 'group median'").set_index("parameter")


def assert_inside(table, values):
    intervals = {name: tuple(table.loc[name, ["lower", "upper"]]) for name in values}
    assert {name: ends for name, ends in intervals.items() if not ends[0] <= values[name] <= ends[1]} == {}


def assert_one_posterior(first, second):
    """Each pair of rows has medians within half a posterior SD of each other."""
    np.testing.assert_array_less(np.abs(first["median"] - second["median"]), 0.5 * second["sd"])


def test_cell_means_and_effects_have_one_evidence():
    assert_one_evidence(fitted("cell-means", "cells"), fitted("cell-means", "effects"))


@pytest.mark.parametrize("model", ["cells", "effects"])
def test_a_small_real_effect_is_found_however_it_is_spelled(model):
    assert log_bayes_factor("cell-means", model, "none") > CLEAR
    drifts = {"v[hard]": 2.33, "v[medium]": 2.5, "v[easy]": 2.67}
    assert_inside(group_medians(fitted("cell-means", model)), drifts)


def test_renaming_a_level_leaves_the_evidence():
    assert_one_evidence(fitted("reference-level-a", "effect"), fitted("reference-level-renamed", "effect"))


@pytest.mark.parametrize("case", ["covariate-0.01", pytest.param("covariate-100", marks=long)])
def test_a_slope_is_found_in_any_unit(case):
    assert log_bayes_factor(case, "slope", "none") > CLEAR


@long
@pytest.mark.parametrize("case", ["covariate-100", "covariate-0.01"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_covariate_has_the_evidence_that_it_has_from_minus_one_to_one(case):
    frame, model = pd.read_csv(CASES / case / "data.csv.gz"), {"B": "~ 1", "v": "~ 0 + match + match:x"}
    frame["x"] = np.interp(frame.x, [frame.x.min(), frame.x.max()], [-1, 1])
    rescaled = hlba_hpc.fit(frame, model, covariates=["x"], precision=0.5, cores=1, progress=False)
    assert_one_evidence(fitted(case, "slope"), rescaled)


@long
def test_the_slope_of_a_tiny_covariate_is_not_shrunk_away():
    assert_inside(fitted("covariate-0.01", "slope").summary(), {"v[correct:x]": 60})


def test_a_covariate_need_not_be_centred():
    shifted, centred = (fitted("uncentred-covariate", model) for model in ("power", "centred"))
    assert_one_evidence(shifted, centred)
    assert log_bayes_factor("uncentred-covariate", "power", "none") > CLEAR
    assert_inside(shifted.summary(), {"v[power]": 1.3})
    assert_one_posterior(shifted.summary().loc["v[power]"], centred.summary().loc["v[centred]"])


def test_high_drifts_of_six_subjects_come_out_in_order():
    table, drifts = group_medians(fitted("ddm-six-subjects", "m")), {"v[e]": 5, "v[f]": 4, "v[h]": 3}
    assert_inside(table, drifts)
    assert table.loc[list(drifts), "median"].is_monotonic_decreasing
    assert log_bayes_factor("ddm-six-subjects", "m", "none") > CLEAR


def test_a_tenth_of_the_noise_gives_a_tenth_of_the_values_and_the_same_evidence():
    tenth, whole = (fitted("rdm-noise-0.1", model) for model in ("m", "one"))
    assert_one_evidence(tenth, whole)
    scaled, columns = ["B", "v[correct]", "v[error]"], ["median", "sd"]
    assert_one_posterior(10 * group_medians(tenth).loc[scaled, columns], group_medians(whole).loc[scaled])


def test_an_unnamed_threshold_is_B():
    unnamed, named = (fitted("wall-unnamed-threshold", model) for model in ("quality", "quality_B"))
    assert "B" in unnamed.summary().index
    assert_one_evidence(unnamed, named)


@pytest.mark.parametrize(
    ("case", "model"),
    [
        ("one-fast-guess-ddm", "drift_t0"),
        pytest.param("one-fast-guess", "drift_B", marks=long),
        pytest.param("unfinished-races-false-t0", "drift_t0", marks=long),
        pytest.param("rt-outliers-false-effect", "drift_B", marks=long),
    ],
)
def test_a_flaw_of_the_data_makes_no_false_effect(case, model):
    assert log_bayes_factor(case, model, "drift") < 0


@pytest.mark.parametrize(
    ("case", "model", "values"),
    [
        ("unfinished-races", "m", {"B": 0.8, "A": 0.5, "v[correct]": 1.2, "v[error]": 0.6, "t0": 0.25}),
        ("rt-range", "drift", {"B": 0.8, "v[h:correct]": 2.0}),
        ("missing-exclude", "m", {"a": 1.6}),
    ],
    ids=["unfinished-races", "rt-range", "missing-exclude"],
)
def test_trials_left_out_for_their_time_do_not_bias_the_values(case, model, values):
    assert_inside(group_medians(fitted(case, model)), values)


@long
def test_recovery_covers_its_own_values_when_races_go_unfinished(tmp_path):
    found = hlba_hpc.recover(CASES / "unfinished-races" / "recover.yaml", tmp_path, datasets=4, cores=1)
    assert found["models"]["m"]["coverage"] >= 0.75
