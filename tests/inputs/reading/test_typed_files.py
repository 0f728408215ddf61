import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.trials.trials import trials_from_frame
from tests.inputs.reading.tables import HEADER, assert_is_experiment, experiment, load, read


@pytest.fixture
def frame():
    return pd.DataFrame(experiment(), columns=HEADER, dtype=object).astype({"rt": float})


def from_frame(frame, columns=("condition",), **keys):
    return trials_from_frame(frame, DataSpec(**keys), columns)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.xlsx", lambda frame, path: frame.to_excel(path)),
        ("t.xlsx", lambda frame, path: frame.to_excel(path, index=False, startrow=3, startcol=2)),
        ("t.parquet", lambda frame, path: frame.to_parquet(path)),
        (
            "t.parquet",
            lambda frame, path: frame.astype({"rt": "f4", "response": "category"}).to_parquet(path),
        ),
        ("t.parquet", lambda frame, path: frame.set_index("subject").to_parquet(path)),
        ("t.feather", lambda frame, path: frame.to_feather(path)),
        ("t.rds", lambda frame, path: rdata.write_rds(path, frame)),
        ("t.RData", lambda frame, path: rdata.write_rda(path, {"d": frame, "n": 3}, compression="xz")),
    ],
)
def test_every_format_gives_the_same_trials(tmp_path, frame, name, write):
    write(frame, tmp_path / name)
    assert_is_experiment(load(tmp_path, name))
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, name)


def test_the_real_data_are_the_same_from_r_and_from_csv(real_data):
    sides = {"left": [1], "right": [2]}
    recode = {
        "pace": {"column": "condition", "levels": {"careful": ["accuracy", "neutral"], "speed": ["speed"]}},
        "condition": {"column": "condition", "levels": {"accuracy": [1], "neutral": [2], "speed": [3]}},
        "response": {"column": "resp", "levels": sides},
        "stimulus": {"column": "stim", "levels": sides},
    }
    r = load(Path(), str(real_data / "forstmann.rda"), recode=recode)
    text = load(Path(), str(real_data / "forstmann.csv"), recode={"pace": recode["pace"]})
    assert (len(r.subjects), len(r.rt), r.warnings) == (19, 15_818, ())
    assert r.fingerprint() == text.fingerprint()
    np.testing.assert_array_equal(r.stimulus, text.stimulus)
    assert list(r.factors) == list(text.factors) == ["condition", "pace"]
    for name, factor in r.factors.items():
        assert factor.levels == text.factors[name].levels
        np.testing.assert_array_equal(factor.codes, text.factors[name].codes)


def test_a_sheet_is_chosen_only_where_there_is_no_doubt(tmp_path, frame):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"notes": ["a pilot"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="day 1")
    assert_is_experiment(load(tmp_path, "t.xlsx"))
    with pd.ExcelWriter(tmp_path / "t.xlsx", mode="a") as book:
        frame.assign(rt=frame.rt.mask(frame.index == 5)).to_excel(book, sheet_name="day 2", startrow=2)
    with pytest.raises(InputError, match=r"'day 1', 'day 2'.*`data.sheet`"):
        load(tmp_path, "t.xlsx")
    assert_is_experiment(load(tmp_path, "t.xlsx", sheet="day 1"))
    with pytest.raises(InputError, match="sheet 'day 2', row 9: 'rt' is missing"):
        load(tmp_path, "t.xlsx", sheet="day 2")
    with pytest.raises(InputError, match="Did you mean 'day 1'"):
        load(tmp_path, "t.xlsx", sheet="Day1")


def test_a_stated_decimal_comma_leaves_true_numbers_alone(tmp_path, frame):
    frame["rt"] = [str(rt).replace(".", ",") if i % 2 else rt for i, rt in enumerate(frame.rt)]
    frame.to_excel(tmp_path / "t.xlsx")
    assert_is_experiment(load(tmp_path, "t.xlsx", decimal=","))


def test_a_sheet_with_a_far_off_cell_is_refused_before_it_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="cells in a sheet's range"):
        load(tmp_path, "t.xlsx")


def test_r_objects_are_chosen_by_name(tmp_path, frame):
    rdata.write_rda(tmp_path / "t.rda", {"pilot": frame[:10], "main": frame})
    with pytest.raises(InputError, match=r"holds 'pilot', 'main'.*`data.object`"):
        load(tmp_path, "t.rda")
    assert_is_experiment(load(tmp_path, "t.rda", object="main"))
    rdata.write_rds(tmp_path / "t.rds", np.arange(3.0))
    with pytest.raises(InputError, match="no data frame"):
        load(tmp_path, "t.rds")


def test_a_workspace_that_r_itself_saved():
    """Saved by R 4 from

    d <- data.frame(subject = "007", condition = factor(c("low", "high"), c("low", "high")),
                    response = c("a", "b"), rt = c(0.4, 0.5), note = c("\\u00e9", NA))
    d$z <- scale(d$rt); d$wide <- diag(2); class(d) <- c("tbl_df", "tbl", "data.frame")
    f <- function(x) x + 1; m <- lm(rt ~ 1, d); save(f, d, m, file = "workspace.RData")
    """
    trials = load(Path(__file__).parent, "workspace.RData", ["condition", "z"], covariates=["z"])
    assert (trials.subjects, list(trials.rt)) == (("007",), [0.4, 0.5])
    assert trials.factors["condition"].levels == ("low", "high")
    assert (trials.factors["note"].levels, list(trials.factors["note"].codes)) == (("é",), [0, -1])
    np.testing.assert_allclose(trials.covariates["z"], [-(0.5**0.5), 0.5**0.5])


def test_a_frame_is_read_by_value_whatever_its_types_and_index(frame):
    assert_is_experiment(from_frame(frame.set_index(["subject", "condition"])))
    assert_is_experiment(from_frame(frame.convert_dtypes().assign(keys=[[1]] * 72)))
    coded = frame.assign(subject=np.repeat([10.0, 2.0, 1.0], 24), practice=np.arange(72) < 3)
    trials = from_frame(coded, exclude={"practice": [True], "subject": [2]})
    assert (trials.subjects, len(trials.rt)) == (("1", "10"), 45)
    with pytest.raises(InputError, match="the data frame, row 4: 'response' is missing"):
        from_frame(frame.assign(response=frame.response.mask(frame.index == 3)))
    with pytest.raises(InputError, match="not dict"):
        from_frame(frame.to_dict())


def test_a_factor_keeps_the_order_that_it_was_given(tmp_path, frame):
    order = ("speed", "None", "Präzision")
    frame["condition"] = pd.Categorical(frame.condition, [*order, "unused"], ordered=True)
    frame.to_parquet(tmp_path / "t.parquet")
    rdata.write_rds(tmp_path / "t.rds", frame)
    for trials in (from_frame(frame), load(tmp_path, "t.parquet"), load(tmp_path, "t.rds")):
        assert trials.factors["condition"].levels == order


def test_the_order_of_a_factor_of_subjects_changes_no_fingerprint(frame):
    plain = from_frame(frame)
    frame["subject"] = pd.Categorical(frame.subject, sorted(set(frame.subject), reverse=True))
    assert from_frame(frame).fingerprint() == plain.fingerprint()


def test_reading_text_needs_no_heavy_library(tmp_path):
    read(tmp_path, experiment())
    script = (
        "import sys, pathlib; from hlba_hpc.inputs.trials.trials import DataSpec, load_trials;"
        "load_trials(DataSpec(path='t.csv'), pathlib.Path());"
        "print(*{'pandas', 'pyarrow', 'rdata', 'urllib.request'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b""
