import numpy as np
import pytest
from pydantic import ValidationError

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.trials.trials import raw_table
from tests.inputs.reading.tables import CONDITIONS, HEADER, as_csv, experiment, read, texts


def read_with(folder, values, **keys):
    """The experiment with a column `x` that cycles through these values."""
    rows = [[*row, values[i % len(values)]] for i, row in enumerate(experiment())]
    return read(folder, rows, [*HEADER, "x"], **{"asked": ["x"]} | keys)


def test_ids_are_text(tmp_path):
    rows = [["7" if row[0] == "12" else row[0], *row[1:]] for row in experiment()]
    trials = read(tmp_path, rows)
    assert trials.subjects == ("007", "7", "Zoë")
    assert "'007', '7' are fitted as different subjects" in trials.warnings[0]
    assert read(tmp_path, rows, exclude={"subject": ["7"]}).subjects == ("007", "Zoë")


def test_levels_have_a_natural_order_whatever_the_order_of_rows(tmp_path):
    levels = ["-5", "0.25", "0.5", "2", "10", "a", "B", "s2", "s10"]
    for values in (levels, levels[::-1]):
        factor = read_with(tmp_path, values).factors["x"]
        assert list(factor.levels) == levels
        assert texts(factor.levels, factor.codes[:9]) == values


def test_a_stated_order_must_cover_the_data(tmp_path):
    factor = read_with(tmp_path, ["hi", "lo"], levels={"x": ["lo", "mid", "hi"]}).factors["x"]
    assert (factor.levels, list(factor.codes[:2])) == (("lo", "hi"), [1, 0])
    with pytest.raises(InputError, match=r"line 3: 'x' has 'lo', which `data.levels` doesn't list"):
        read_with(tmp_path, ["hi", "lo"], levels={"x": ["hi"]})


def test_a_level_named_na_survives_and_is_pointed_out(tmp_path):
    trials = read_with(tmp_path, ["EU", "NA", "null"])
    assert trials.factors["x"].levels == ("EU", "NA", "null")
    assert "has the level 'NA'" in trials.warnings[0]
    assert read_with(tmp_path, ["EU", "NA"], levels={"x": ["NA", "EU"]}).warnings == ()


@pytest.mark.parametrize("twins", [["Speed", "speed"], ["1", "1.0"], ["1.1", "1.10"]])
def test_levels_that_look_alike_must_be_joined_or_stated(tmp_path, twins):
    with pytest.raises(InputError, match="has both"):
        read_with(tmp_path, twins)
    assert read_with(tmp_path, twins, levels={"x": twins}).factors["x"].levels == tuple(twins)
    joined = read_with(tmp_path, twins, recode={"x": {"column": "x", "levels": {"one": twins}}})
    assert joined.factors["x"].levels == ("one",)


def test_only_a_column_that_is_used_must_be_complete(tmp_path):
    with pytest.raises(InputError, match="line 3: 'x' is missing"):
        read_with(tmp_path, ["a", "", "b"])
    assert len(read_with(tmp_path, ["a", "", "b"], missing="exclude").rt) == 48
    assert list(read_with(tmp_path, ["a", "", "b"], asked=[]).factors["x"].codes[:3]) == [0, -1, 1]


def test_other_columns_come_along_if_they_have_few_levels(tmp_path):
    assert list(read_with(tmp_path, range(24), asked=[]).factors) == ["condition", "x"]
    assert list(read_with(tmp_path, range(25), asked=[]).factors) == ["condition"]
    asked = read_with(tmp_path, range(25), asked=["X", "stimulus"]).factors
    assert {name: len(factor.levels) for name, factor in asked.items()} == {
        "X": 25,
        "stimulus": 2,
        "condition": 3,
    }


def test_covariates_are_numbers(tmp_path):
    trials = read_with(tmp_path, ["-0,5", "1,25", "3"], covariates=["x"])
    np.testing.assert_array_equal(trials.covariates["x"][:3], [-0.5, 1.25, 3])
    assert "x" not in trials.factors
    for bad, message in [("NA", "is missing"), ("low", "not a number"), ("inf", "not finite")]:
        with pytest.raises(InputError, match=f"line 3: .*{message}"):
            read_with(tmp_path, ["1", bad], covariates=["x"])


@pytest.mark.parametrize(
    "flags", [("TRUE", "FALSE"), ("True", ""), ("1", "0"), ("1.0", "0.0"), ("yes", "no")]
)
def test_true_matches_each_way_of_writing_it(tmp_path, flags):
    trials = read_with(tmp_path, [flags[0], flags[1], flags[1]], asked=[], exclude={"x": [True]})
    assert (trials.excluded, trials.warnings) == ({"x is true": {"007": 8, "12": 8, "Zoë": 8}}, ())
    assert trials.factors["condition"].levels == CONDITIONS[1:]


def test_a_mistyped_id_or_level_is_pointed_out(tmp_path):
    rows = experiment()
    rows[30][:2] = ["112", "sped"]
    level, subject = read(tmp_path, rows).warnings[:2]
    assert "'condition' is 'sped' in only one or two trials" in level
    assert "'subject' is '112'" in subject


def test_an_exclusion_covers_other_spellings_or_names_them(tmp_path):
    assert len(read_with(tmp_path, ["PRACTICE", "Practice", "main"], exclude={"x": "practice"}).rt) == 24
    trials = read_with(tmp_path, ["r", "R", "g"], exclude={"x": "r"})
    assert len(trials.rt) == 48
    assert "doesn't cover 'R'" in trials.warnings[0]
    assert len(read_with(tmp_path, ["2", "2.0", "3"], exclude={"x": "2.0"}).rt) == 24
    assert len(read_with(tmp_path, ["1.1", "1.10", "3"], exclude={"x": "1.1"}).rt) == 48


def test_each_excluded_row_is_counted_once(tmp_path):
    keys = {"keep": {"condition": ["speed", "None"]}, "exclude": {"x": ["a"], "subject": ["12"]}}
    trials = read_with(tmp_path, ["a", "b"], **keys)
    assert trials.excluded == {
        "condition is not speed or None": {"007": 8, "12": 8, "Zoë": 8},
        "x is a": {"007": 8, "12": 8, "Zoë": 8},
        "subject is 12": {"12": 8},
    }
    assert (len(trials.rt), trials.subjects) == (16, ("007", "Zoë"))


def test_an_exclusion_that_does_nothing_or_too_much_is_pointed_out(tmp_path):
    (warning,) = read_with(tmp_path, ["practice", "main"], exclude={"x": "practise"}).warnings
    assert "no row has it. Did you mean 'practice'" in warning
    (warning,) = read_with(tmp_path, ["a"] * 24 + ["b"] * 48, exclude={"x": "a"}).warnings
    assert "No trial is left of subject '007'" in warning


def test_a_recode_makes_a_factor_in_its_own_order(tmp_path):
    pace = {"column": "condition", "levels": {"quick": ["speed"], "careful": ["None", "Präzision"]}}
    factor = read(tmp_path, experiment(), recode={"pace": pace}, asked=["pace"]).factors["pace"]
    assert (factor.levels, list(factor.codes[:3])) == (("quick", "careful"), [1, 1, 0])
    assert len(read(tmp_path, experiment(), recode={"pace": pace}, exclude={"pace": "careful"}).rt) == 24


def test_a_recode_may_swap_codes(tmp_path):
    factor = read_with(tmp_path, "12", recode={"x": {"column": "x", "levels": {1: 2, 2: 1}}}).factors["x"]
    assert texts(factor.levels, factor.codes[:2]) == ["2", "1"]


@pytest.mark.parametrize(
    ("recode", "message"),
    [
        ({"y": {"column": "x", "levels": {"b": ["a"]}}}, "line 3: `data.recode.y` has no level for 'b'"),
        ({"y": {"column": "x", "levels": {"p": ["a", "b"], "q": ["b"]}}}, "lists 'b' under both"),
        ({"y": {"column": "z", "levels": {"p": ["a"]}}}, "no column 'z', which `data.recode.y` asks for"),
        (
            {"y": {"column": "x", "levels": {"p": "a"}}, "x": {"column": "y", "levels": {"a": "p"}}},
            "each other",
        ),
    ],
)
def test_a_faulty_recode_is_refused(tmp_path, recode, message):
    with pytest.raises(InputError, match=message):
        read_with(tmp_path, "ab", recode=recode)


def test_the_raw_table_has_every_row_and_needs_no_outcomes(tmp_path):
    read(tmp_path, experiment())
    frame, kept = raw_table(DataSpec(path="t.csv", rt_range=(0.45, 5)), tmp_path)
    assert (frame.to_numpy().tolist(), list(kept)) == (experiment(), [i % 11 > 0 for i in range(72)])
    (tmp_path / "t.csv").write_text(as_csv([row[:3] for row in experiment()], HEADER[:3]), encoding="utf-8")
    frame, kept = raw_table(DataSpec(path="t.csv", exclude={"subject": ["12"]}), tmp_path)
    assert (frame.shape, kept.sum()) == ((72, 3), 48)
    (tmp_path / "t.csv").write_text("condition,stimulus\nspeed,left\n")
    assert list(raw_table(DataSpec(path="t.csv"), tmp_path)[0].subject) == ["1"]


@pytest.mark.parametrize(
    "keys",
    [
        {"rt_units": "ms"},
        {"rt_range": [5, 0.1]},
        {"deadline": "-1"},
        {"deadline": "nan"},
        {"stimulus": "s", "correct": "c"},
        {"response": None},
        {"responses": ["a", "a"]},
        {"sha256": "abc"},
    ],
    ids=str,
)
def test_keys_that_make_no_sense_are_refused(keys):
    with pytest.raises(ValidationError):
        DataSpec(**keys)
