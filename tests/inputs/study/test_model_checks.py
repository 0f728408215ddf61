import numpy as np
import pytest

from hlba_hpc.errors import InputError
from tests.studies import design_of, rich_table

BY_DIFFICULTY = dict.fromkeys(("b", "A", "sv"), "~ 0 + difficulty") | {"v": "~ 0 + difficulty:match"}
NATURAL = {"formula": "~ 0 + match", "link": "identity"}
ORDERED = {"formula": "~ 0 + difficulty", "increasing": ["easy", "hard"]}


@pytest.mark.parametrize(
    "model",
    [
        {"sv": "~ 1"},
        {"sv": "~ 0 + match", "B": "~ condition"},
        {"sv": "~ 1", "A": 0},
        {"sv": "~ 1", "t0": 0.1},
        {"sv": "~ 1", "v": NATURAL, "b": ORDERED},
        {"sv": "~ 1", "v": NATURAL, "fixed": {"v[error]": 0}},
        {"sv": "~ match", "fixed": {"sv[error-correct]": 1.2}},
        BY_DIFFICULTY | {"fixed": {"sv[easy]": 1}},
    ],
)
def test_no_fixed_scale(model):
    with pytest.raises(InputError, match="no fixed scale"):
        design_of(model)


@pytest.mark.parametrize(
    "model",
    [
        {"sv": "~ 1", "A": 0.5},
        {"sv": "~ 1", "fixed": {"v[error]": 1}},
        {"sv": "~ 1", "v": NATURAL, "fixed": {"v[error]": 1}},
        {"sv": "~ match", "fixed": {"sv": 1}},
        BY_DIFFICULTY | {"A": "~ 1", "fixed": {"sv[easy]": 1}},
    ],
)
def test_other_ways_to_fix_the_scale(model):
    assert any(name.startswith("sv") for name in design_of(model).parameters)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"v": "~ difficulty:match"}, "m.v: the design is rank-deficient.*drop the intercept"),
        ({"v": "~ 0 + stimulus:accumulator + match"}, "rank-deficient"),
        ({"v": "~ 0 + stimulus:accumulator:match"}, r"no trial informs 'v\[right:left:correct\]"),
        ({"b": "~ 0 + group"}, "never changes within a subject.*between: {b: ~ group}"),
        ({"t0": "~ age"}, "never changes within a subject"),
        ({"between": "~ condition"}, "changes within subject p0"),
        ({"between": "~ 0 + group"}, "intercept"),
        ({"between": "~ match"}, "within a trial"),
        ({"b": "~ subject"}, "already differs"),
        ({"between": {"sv": "~ group"}}, "estimates no 'sv'"),
        ({"b": "~ 0 + response"}, "outcome of the trial"),
        ({"b": "~ RT"}, "outcome of the trial"),
        ({"t0": 0.5}, "t0 is fixed at 0.5 s.*subject p"),
        ({"t0": "~ 0 + difficulty", "fixed": {"t0[hard]": 0.5}}, "t0 is fixed at 0.5"),
        ({"t0": 0.5, "b": 0.4, "A": 0.5}, "b is fixed below A"),
        ({"B": 0, "A": 0}, "threshold is 0"),
        ({"sv": 0}, "above 0"),
        ({"A": -1}, "0 or more"),
        ({"contaminant": 2}, "probability"),
        ({"contaminant": "~ condition"}, "~ 1"),
        ({"b": 1, "A": 0.5, "v": 1, "t0": 0.1}, "nothing to estimate"),
        ({"fixed": {"v[eror]": 1}}, r"mean 'v\[error\]'"),
        ({"fixed": {"v[error]": -1}}, "link: identity"),
        ({"b": NATURAL}, "only v"),
        ({"b": ORDERED | {"increasing": ["easy"]}}, "difficulty has 'easy', 'hard'"),
        ({"b": ORDERED | {"formula": "~ difficulty"}}, "needs one term"),
        ({"b": ORDERED, "fixed": {"b[easy]": 1}}, "increment can't be fixed"),
        ({"covariance": [["b", "v"], ["v[error]"]]}, "two blocks"),
        ({"priors": {"efects": {"sd": 1}}}, "mean 'effects'"),
        ({"priors": {"v": {"sd": 0}}}, "priors.v.sd"),
    ],
)
def test_refusals(model, words):
    with pytest.raises(InputError, match=words):
        design_of(model)


def test_a_number_used_as_a_factor():
    with pytest.raises(InputError, match=r"can have 200.*data.covariates"):
        design_of({"v": "~ 0 + coherence:match"}, data={})
    table = rich_table().assign(size=lambda t: np.arange(len(t)) % 9)
    assert any("data.covariates" in warning for warning in design_of({"b": "~ size"}, table).warnings)


def test_match_needs_the_correct_response():
    table = rich_table().drop(columns="stimulus")
    with pytest.raises(InputError, match=r"the default is .*needs the correct response"):
        design_of({}, table)
    assert "v[left]" in design_of({"v": "~ 0 + accumulator"}, table).parameters


def test_a_rare_guess_excuses_a_few_trials_below_a_fixed_t0_and_no_slip():
    table = rich_table()
    table.loc[:3, "rt"] = 0.05
    assert "t0" not in design_of({"t0": 0.2}, table).parameters
    with pytest.raises(InputError, match="makes 4 of the trials impossible"):
        design_of({"t0": 0.2, "contaminant": 0}, table)
    with pytest.raises(InputError, match="makes 216 of the trials impossible"):
        design_of({"t0": 200}, table)


def test_contaminants_can_explain_trials_faster_than_a_fixed_t0():
    assert "t0" not in design_of({"t0": 0.5, "contaminant": 0.05}).parameters
    with pytest.raises(InputError, match="t0 is fixed"):
        design_of({"t0": 0.5, "contaminant": 0.05}, contaminant_window=[0.45, 3])


def test_a_subject_without_a_cell_is_named():
    table = rich_table().query("not (subject == 'p2' and condition == 'speed' and difficulty == 'hard')")
    assert design_of({"b": "~ condition + difficulty"}, table).warnings == ()
    (warning,) = design_of({"b": "~ condition * difficulty"}, table).warnings
    assert warning.startswith("Subject p2 has no trials with condition = speed, difficulty = hard.")


def test_a_cell_that_nobody_has_can_be_taken_out():
    table = rich_table().query("not (condition == 'speed' and difficulty == 'hard')")
    model = {"b": "~ 0 + condition:difficulty"}
    with pytest.raises(InputError, match=r"no trial informs 'b\[speed:hard\]"):
        design_of(model, table)
    assert len(design_of(model | {"fixed": {"b[speed:hard]": 1}}, table).parameters) == 9


def test_between_subject_predictors_that_follow_from_each_other():
    table = rich_table().assign(site=lambda t: t.group.str.upper())
    with pytest.raises(InputError, match="can't tell apart 'young-old', 'YOUNG-OLD'"):
        design_of({"between": "~ group + site"}, table)


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        ({"v": "~ condition"}, {}, "equally likely"),
        ({"b": "~ match"}, {}, "doesn't yet know"),
        ({"contaminant": 0.1}, {"contaminant_window": [0, 3000]}, "in seconds"),
        ({}, {"table": rich_table().rename(columns={"group": "match"})}, "built-in factor"),
    ],
)
def test_warnings(model, keys, words):
    (warning,) = design_of(model, **keys).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("column", "words"), [("response == stimulus", "whether each response"), ("response", "which response")]
)
def test_a_predictor_that_restates_an_outcome_is_warned_of_once(column, words):
    design = design_of({"b": "~ x"}, rich_table().eval(f"x = {column}"))
    (warning,) = (*design.trials.warnings, *design.warnings)
    assert f"'x' tells {words}" in warning
