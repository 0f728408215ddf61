"""Trials on which no response is the correct one."""

import numpy as np
import pandas as pd
import pytest
import yaml

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.of_design import DesignLikelihood
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods
from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from hlba_hpc.results.analysis.averaging import averaged_table
from hlba_hpc.results.analysis.predictive import predict, splits_of
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.tables import TABLES
from hlba_hpc.results.report.methods import methods
from tests.inputs.designs import plain
from tests.inputs.meaning.cases import SIDES, design_of, dots
from tests.inputs.meaning.fitting import fitted, remedy
from tests.made_up import posterior_of, result_of, task_of

TABLE = dots((0, 0, -0.5, 0.5, -1, 1), z=0.55).assign(level=lambda t: t["size"].map("{:g}".format))
NONE = (TABLE["size"] == 0).to_numpy()
CODES = np.where(NONE, -1, TABLE["stimulus"] == "right")
RIGHT = TABLE["stimulus"] == TABLE["response"]
DATA = {"no_correct": {"stimulus": ["none"]}, "covariates": ["size"]}
DDM = {"family": "ddm", "v": "~ 0 + size", "z": "~ 1"}


def trials_of(table, **data):
    return study_from_frame(table, {"m": {}}, data=data).trials


def test_the_word_none_is_read_as_such_with_a_warning_that_can_be_answered():
    table = TABLE[["subject", "stimulus", "response", "rt"]]
    (warning,) = (trials := trials_of(table)).warnings
    assert list(trials.stimulus) == list(CODES)
    assert trials_of(table, **remedy(warning, "no_correct")).warnings == ()
    dropped = trials_of(table, missing="exclude")
    assert (len(dropped.rt), "no_correct" in dropped.warnings[0]) == (400, True)


@pytest.mark.parametrize("text", ["", "None", "NA", "0", "ambiguous", "lfet"])
def test_any_other_stimulus_is_refused_until_the_study_names_it(text):
    table = TABLE.replace({"stimulus": {"none": text}})
    with pytest.raises(InputError, match="row 1: ") as caught:
        trials_of(table)
    marks = remedy(caught.value, "no_correct")
    assert list(trials_of(table, **marks).stimulus) == list(CODES)
    assert len(design_of(table, {"family": "ddm", "v": "~ 0 + stimulus"}, **marks).cell) == 600


@pytest.mark.parametrize("data", [{}, DATA, {"no_correct": {"size": [0]}}])
def test_a_slip_beside_them_is_still_refused(data):
    with pytest.raises(InputError, match=r"row 3: 'stimulus' has 'lfet'"):
        trials_of(TABLE.assign(stimulus=TABLE["stimulus"].mask(TABLE.index == 2, "lfet")), **data)


def test_any_column_marks_them_whatever_the_program_scored():
    rewarded = TABLE.assign(stimulus=TABLE["stimulus"].mask(NONE, SIDES[TABLE.index % 2]))
    assert list(trials_of(rewarded, no_correct={"size": {"below": 0.1}}).stimulus) == list(CODES)
    scored = TABLE.drop(columns="stimulus").assign(ok=RIGHT.astype(object).mask(NONE, None))
    with pytest.raises(InputError, match="'ok' is missing") as caught:
        trials_of(scored, correct="ok")
    marks = remedy(caught.value, "no_correct")
    assert list(trials_of(scored, correct="ok", **marks).stimulus) == list(CODES)
    with pytest.raises(InputError, match="needs the responses"):
        trials_of(scored.drop(columns="response"), correct="ok", **marks)
    with pytest.raises(InputError, match="response is an outcome"):
        trials_of(TABLE, no_correct={"response": ["left"]})
    values = {"mean": {"a": 1.3, "v": 1, "t0": 0.3}, "sd": 0.1}
    again = hlba_hpc.simulate(scored, {"family": "ddm"}, values=values, correct="ok", **marks)
    assert list(trials_of(again, correct="ok", **marks).stimulus) == list(CODES)


def test_they_count_in_no_accuracy():
    lowest = RIGHT[~NONE].groupby(TABLE["subject"]).mean().min()
    found = overview(study_from_frame(TABLE, {"m": DDM}, data=DATA | {"min_accuracy": lowest}))
    assert (found["trials"], found["no_correct"]) == (600, 200)
    assert found["accuracy"] == pytest.approx(RIGHT[~NONE].mean())
    assert "v is 0 where there is none" in found["models"]["m"]["directions"][1]


@pytest.mark.parametrize(
    ("v", "values", "drift"),
    [
        ("~ 1", {"v": 1.5}, lambda size: 1.5),
        (1.5, {}, lambda size: 1.5),
        ("~ size", {"v": 0.5, "v[size]": 1}, lambda size: 0.5 + size),
        ("~ 0 + level", {"v[0.5]": 1, "v[1]": 2}, lambda size: 2 * size),
        ("~ level", {"v[0.5-0]": 1, "v[1-0]": 2}, lambda size: 2 * size),
        ({"formula": "~ size", "link": "log"}, {"v": 0.1, "v[size]": 1}, lambda size: np.exp(0.1 + size)),
        (
            {"formula": "~ 0 + level", "link": "log", "increasing": ["0", "0.5", "1"]},
            {"v[0.5-0]": 0, "v[1-0.5]": 0},
            lambda size: 2 * size,
        ),
        (
            {"formula": "~ 1", "curve": "power"},
            {"v": 1.5, "v[initial]": 0, "v[rate]": 0},
            lambda size: 1.5,
        ),
    ],
)
def test_the_diffusion_has_no_drift_there(v, values, drift):
    design = design_of(TABLE, {"family": "ddm", "v": v, "contaminant": 0}, **DATA)
    values = {"a": np.log(1.3), **values, "t0": np.log(0.25)}
    assert design.parameters == tuple(values)
    towards = np.where(NONE, 0, drift(TABLE["size"]) * np.where(RIGHT, 1, -1))
    assert_likelihood(
        design, values, np.log(plain.diffusion(1.3, {"given": towards}, 0.25)("given", TABLE["rt"]))
    )


def assert_likelihood(design, values, expected):
    """Both the trials' own densities and the compiled sum over a subject's give it."""
    alpha = np.tile([values[name] for name in design.parameters], (1, 5, 1)).astype(float)
    np.testing.assert_allclose(draw_log_likelihoods(design, alpha)[0], expected, atol=1e-5)
    likelihood = DesignLikelihood(design, np.arange(len(values)), len(values))
    total = likelihood.of_subject(0, likelihood.exact_level)(alpha[0, :1].T)
    assert total == pytest.approx(np.sum(expected[:120]), abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("~ 0 + match", {"m[correct]": -1, "m[error]": -0.4, "m[neither]": -0.7}),
        ("~ match", {"m": -1, "m[error-correct]": 0.6, "m[neither-correct]": 0.3}),
        (
            "~ 0 + level:match",
            {
                "m[0.5:correct]": -1,
                "m[1:correct]": -1,
                "m[0.5:error]": -0.4,
                "m[1:error]": -0.4,
                "m[0:neither]": -0.7,
            },
        ),
        (
            "~ 0 + match + match:size",
            {
                "m[correct]": -1,
                "m[error]": -0.4,
                "m[neither]": -0.7,
                "m[correct:size]": 0,
                "m[error:size]": 0,
            },
        ),
        ("~ level + match", {"m": -0.7, "m[0.5-0]": -0.3, "m[1-0]": -0.3, "m[error-correct]": 0.6}),
    ],
)
def test_a_race_has_a_level_of_its_own_there(formula, values):
    design = design_of(TABLE, {"family": "lnr", "m": formula, "contaminant": 0}, **DATA)
    values = values | {"s": np.log(0.6), "t0": np.log(0.25)}
    assert design.parameters == tuple(values)
    given, other = (np.where(NONE, -0.7, np.where(own, -1, -0.4)) for own in (RIGHT, ~RIGHT))
    race = plain.race(plain.lnr, {"given": {"m": given, "s": 0.6}, "other": {"m": other, "s": 0.6}}, 0.25)
    assert_likelihood(design, values, np.log(race("given", TABLE["rt"].to_numpy())))


@pytest.mark.parametrize(
    ("family", "spellings"),
    [("lba", ["~ 0 + match", "~ match"]), ("ddm", ["~ 0 + level", "~ level"])],
)
def test_the_prior_is_of_the_model_and_not_of_its_spelling(family, spellings):
    moments = []
    for formula in spellings:
        design = design_of(TABLE, {"family": family, "v": formula}, **DATA)
        v, means = design.quantities["v"], design.group.prior.means
        root = v.rows @ (means.basis * means.width[means.term])[v.columns]
        moments.append(np.column_stack([v.rows @ design.group.prior_mean[v.columns], root @ root.T]))
    np.testing.assert_allclose(*moments, atol=1e-5)


def test_a_parameter_that_only_they_could_inform_is_refused():
    with pytest.raises(InputError, match=r"no trial informs 'v\[gap\]'"):
        design_of(TABLE.assign(gap=NONE * 1), {"family": "ddm", "v": "~ gap"}, covariates=["gap"])
    with pytest.raises(InputError, match="write one term"):
        design_of(TABLE, {"v": "~ level * match"})


def made_up(model, mean):
    return posterior_of(result_of(task_of(TABLE, model, **DATA), mean, spread=1e-4))


def test_the_results_tell_them_apart():
    flat = made_up({"family": "ddm"}, [0.3, 1.5, -1.4])
    by_level = made_up({"family": "ddm", "v": "~ 0 + level"}, [0.3, 1, 2, -1.4])
    natural = TABLES["natural"](flat).drop_duplicates("parameter").set_index("parameter")
    assert natural.loc["v", "median"] == pytest.approx(1.5, abs=0.01)
    averaged = averaged_table({"flat": flat, "by_level": by_level}, {"flat": 0, "by_level": 0})
    assert list(averaged["parameter"]) == ["a", "v[0.5]", "v[1]", "t0"]
    shares = predict(flat, splits_of([flat.design])).by_condition.query("statistic == 'proportion'")
    shares = shares.set_index("outcome")
    assert list(shares.index) == ["correct", "error", "left", "right"]
    expected = [RIGHT[~NONE].mean(), (TABLE["response"][NONE] == "right").mean()]
    assert list(shares.loc[["correct", "right"], "observed"]) == pytest.approx(expected)
    assert shares.loc["right", "predicted"] == pytest.approx(0.5, abs=0.03)
    assert "No response was the correct one on 200 trials" in methods(rank({"m": [flat]}))[0]
    assert list(trials_of(hlba_hpc.simulate(hlba_hpc.Fit(flat))).stimulus) == list(CODES)


def test_a_recovery_study_keeps_them(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    data = DATA | {"path": "t.csv", "previous": {"last": {"of": "accuracy", "per": []}}}
    values = {"mean": {"B": 0.6, "A": 0.5, "t0": 0.2, "v": 2, "v[correct]": 3}, "sd": 0.1}
    study = {"data": data, "models": {"m": {"B": "~ 0 + last"}}, "simulate": values}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    (made,) = simulate_datasets(tmp_path / "study.yaml", tmp_path / "r", None, 1, 5, None).datasets
    trials = load_study(made.study_file(tmp_path / "r")).trials
    assert list(trials.stimulus) == list(CODES)
    last = pd.Series(np.take(trials.factors["last"].levels, trials.factors["last"].codes))
    assert set(last[np.roll(NONE, 1)]) == {"none"}


@pytest.mark.long
def test_the_drift_and_the_start_are_recovered_and_reported(tmp_path):
    table = dots((0, 0, -0.5, 0.5, -1, 1), trials=480, z=0.55)
    study = study_from_frame(table, {"m": DDM, "race": {}}, data=DATA, replicates=1, precision=0.5)
    fit = fitted(study, "m")
    assert fit.summary().loc["v[size]", "mean"] == pytest.approx(2, abs=0.2)
    assert 1 / (1 + np.exp(-fit.summary().loc["z", "mean"])) == pytest.approx(0.55, abs=0.025)
    assert "v is 0 where there is none" in fit.report(tmp_path / "ddm").read_text()
    assert "v[neither]" in fitted(study, "race").report(tmp_path / "race").read_text()
