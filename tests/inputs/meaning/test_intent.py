"""Models that can't mean what was intended, and their neighbours that can."""

import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import study_from_frame
from tests.inputs.meaning.cases import SIDES, design_of, dots
from tests.inputs.meaning.fitting import fitted, remedy

_rng = np.random.default_rng(0)
TABLE = dots().assign(
    duration=lambda t: 400 * 2.0**t.signed,
    noisy=lambda t: t.signed + _rng.normal(0, 0.15, len(t)),
    side=lambda t: np.sign(t.signed),
    squared=lambda t: t.signed**2,
    centred=lambda t: t["size"] - t["size"].mean(),
    present=lambda t: t.signed.clip(0),
    rare=lambda t: (t.index % 50 == 0) * 1.0,
    mirrored=lambda t: -t.signed,
    level=lambda t: t.signed.map("{:g}".format),
    emotion=lambda t: np.where(t.signed > 0, "joy", np.where(t.cue == "a", "fear", "anger")),
    hint=lambda t: np.where(_rng.random(len(t)) < 0.85, t.stimulus, SIDES[(t.signed < 0) * 1]),
    valid=lambda t: (t.cue == "a") == (t.signed > 0),
    correct=lambda t: t.stimulus == t.response,
)
NUMBERS = ["signed", "size", "duration", "noisy", "side", "squared", "centred", "present", "rare"]
DATA = {"covariates": NUMBERS}
BY_RESPONSE = {
    "covariates": [*NUMBERS, "own", "both"],
    "by_response": {
        "own": {"left": "mirrored", "right": "signed"},
        "both": {"left": "signed", "right": "signed"},
    },
}


def ddm(v="~ 1", **others):
    return {"family": "ddm", "v": v, **others}


def with_keys_swapped(table):
    turned, swap = table.subject.isin(["s1", "s3"]), {"left": "right", "right": "left"}
    return table.assign(**{n: table[n].mask(turned, table[n].map(swap)) for n in ("stimulus", "response")})


@pytest.mark.parametrize(
    "model",
    [
        *map(
            ddm,
            ["~ signed", "~ 0 + signed", "~ duration", "~ noisy", "~ stimulus + signed", "~ cue * signed"],
        ),
        *map(ddm, ["~ 0 + side:size", "~ 0 + side"]),
        {"v": "~ 0 + match + match:signed"},
        {"v": "~ 0 + match + signed"},
        {"v": "~ 0 + match + match:both"},
        {"family": "rdm", "v": "~ match * duration"},
        {"family": "lnr", "m": "~ 0 + match + match:signed"},
    ],
    ids=str,
)
def test_one_slope_for_both_sides_is_refused_and_the_remedy_is_accepted(model):
    with pytest.raises(InputError, match="says which response is correct") as caught:
        design_of(TABLE, model, **BY_RESPONSE)
    name = "m" if "m" in model else "v"
    mended = design_of(
        TABLE, model | remedy(caught.value, name), **BY_RESPONSE, **remedy(caught.value, "stimulus")
    )
    assert mended.warnings == ()


@pytest.mark.parametrize(
    "model",
    [
        *map(
            ddm, ["~ stimulus", "~ size", "~ 0 + size", "~ centred", "~ size + signed", "~ signed + squared"]
        ),
        *map(
            ddm, ["~ 0 + stimulus + stimulus:signed", "~ 0 + level", "~ 0 + size + side", "~ 0 + side:signed"]
        ),
        *map(ddm, ["~ stimulus + present", "~ rare"]),
        ddm(t0="~ stimulus", z="~ 0 + hint", a="~ cue"),
        {"v": "~ 0 + match + match:size"},
        {"v": "~ 0 + stimulus:match + stimulus:match:signed"},
        {"v": "~ 0 + accumulator + accumulator:signed", "B": "~ 0 + hint:accumulator"},
        {"v": "~ 0 + match + own"},
        {"v": "~ own.difference"},
    ],
    ids=str,
)
def test_a_model_that_can_follow_both_sides_is_left_alone(model):
    assert design_of(TABLE, model, **BY_RESPONSE).warnings == ()


def test_the_midpoint_is_named():
    with pytest.raises(InputError, match=r"side of 40\d.* on which duration lies.*distance from 40\d"):
        design_of(TABLE, ddm("~ duration"), **DATA)


@pytest.mark.parametrize(
    ("table", "data"),
    [
        (with_keys_swapped(TABLE), {}),
        (TABLE.drop(columns=["stimulus", "response"]), {"correct": "correct"}),
    ],
)
def test_where_the_sign_names_no_one_response_only_its_size_is_offered(table, data):
    with pytest.raises(InputError, match="Add a column of its size") as caught:
        design_of(table, ddm("~ signed"), **DATA, **data)
    assert "stimulus: null" not in str(caught.value)
    assert design_of(table, ddm("~ centred"), **DATA, **data).warnings == ()


def test_trials_at_the_midpoint_hide_nothing():
    table = dots((-1, -0.5, 0, 0, 0.5, 1))
    rewarded = table.assign(stimulus=table.stimulus.mask(table.signed == 0, SIDES[table.index % 2]))
    for own in (table, rewarded):
        with pytest.raises(InputError, match="the sign of signed"):
            design_of(own, ddm("~ signed"), covariates=["signed"])


def test_an_order_that_runs_through_both_sides_is_refused():
    order = ["-1", "-0.5", "-0.25", "0.25", "0.5", "1"]
    with pytest.raises(InputError, match="Remove `increasing`"):
        design_of(TABLE, ddm({"formula": "~ 0 + level", "link": "log", "increasing": order}))
    by_size = ddm({"formula": "~ 0 + level", "link": "log", "increasing": order[3:]})
    assert design_of(TABLE.assign(level=TABLE["level"].str.lstrip("-")), by_size).warnings == ()


def test_a_number_that_only_codes_the_stimulus_is_said_to():
    (warning,) = design_of(TABLE, ddm("~ side"), **DATA).warnings
    assert "a difference between the stimuli" in warning


@pytest.mark.parametrize("formula", ["~ signed", "~ 0 + accumulator + duration"])
def test_a_race_needs_a_slope_for_each_accumulator_where_choices_reverse(formula):
    with pytest.raises(InputError, match="changes every accumulator's v alike") as caught:
        design_of(TABLE, {"v": formula}, stimulus=None, **DATA)
    assert design_of(TABLE, remedy(caught.value, "v"), stimulus=None, **DATA).warnings == ()
    assert design_of(TABLE, {"v": "~ 0 + accumulator + size"}, stimulus=None, **DATA).warnings == ()


def test_drifts_that_cannot_know_the_stimulus_are_doubted_where_the_subjects_do():
    (warning,) = design_of(TABLE, {"v": "~ 0 + cue:accumulator"}).warnings
    assert "can do little better than guess" in warning
    assert design_of(TABLE, {"v": "~ 0 + emotion:accumulator"}).warnings == ()


def test_a_drift_that_is_always_positive_cannot_reverse():
    with pytest.raises(InputError, match="always points to 'right'"):
        design_of(TABLE, ddm({"formula": "~ signed", "link": "log"}), stimulus=None, **DATA)


@pytest.mark.parametrize("table", [TABLE, with_keys_swapped(TABLE)])
@pytest.mark.parametrize(
    ("model", "term"),
    [
        (ddm(z="~ 0 + stimulus"), "z depends on stimulus"),
        (ddm(a="~ 0 + stimulus"), "a depends on stimulus"),
        (ddm(z="~ emotion"), "z depends on emotion"),
        (ddm(z="~ 0 + cue:valid"), "z depends on cue:valid"),
        (ddm(z="~ duration"), "z depends on duration"),
        ({"B": "~ 0 + emotion:accumulator"}, "B depends on emotion"),
        ({"family": "rdm", "A": "~ level"}, "A depends on level"),
        ({"B": "~ own"}, "B depends on own"),
    ],
)
def test_what_is_set_before_the_stimulus_cannot_know_it(table, model, term):
    (warning,) = design_of(table, model, **BY_RESPONSE).warnings
    assert warning.startswith(term)
    assert "doesn't yet know" in warning


@pytest.mark.long
def test_each_remedy_finds_the_slope():
    models = {"slope": ddm("~ signed"), "flat": ddm()}
    keys = {"replicates": 1, "precision": 0.5}
    study = study_from_frame(TABLE, models, data={"stimulus": None, **DATA}, **keys)
    slope, flat = (fitted(study, name) for name in models)
    assert slope.summary().loc["v[signed]", "mean"] == pytest.approx(2, abs=0.35)
    assert slope.log_evidence.estimate - flat.log_evidence.estimate > 100
    by_size = fitted(study_from_frame(TABLE, {"m": ddm("~ 0 + size")}, data=DATA, **keys), "m")
    assert by_size.summary().loc["v[size]", "mean"] == pytest.approx(2, abs=0.35)
