"""Studies that are spread over files."""

from pathlib import Path

import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.trials.combined_table import path_fields
from tests.inputs.reading.tables import HEADER, as_csv, assert_is_experiment, experiment, load, read, texts

PEOPLE = (
    "participant_id\tgroup\tage\nsub-Zoë\told\t71\nsub-7\tyoung\t20\nsub-12\told\tn/a\nsub-99\tyoung\t22\n"
)


@pytest.mark.parametrize(
    ("template", "path", "fields"),
    [
        ("sub-{subject}_", "sub-9_old/sub-01/sub-01_run-2.tsv", {"subject": "01"}),
        ("run-{run}", "rerun-7_run-2.tsv", {"run": "2"}),
        ("{subject}.csv", "raw/1.2.csv", {"subject": "1.2"}),
        (
            "{group}/{subject}_*_day{day}.csv",
            "a/old/p1_x_y_day2.csv",
            {"group": "old", "subject": "p1", "day": "2"},
        ),
        ("ses-{session}_", "sub-01_run-2.tsv", None),
    ],
)
def test_a_template_takes_parts_of_a_path(template, path, fields):
    assert path_fields(template, Path(path)) == fields


def test_runs_are_subjects_only_with_a_warning_and_not_with_from_path(tmp_path):
    for at in range(0, 72, 12):
        rows = experiment()[at : at + 12]
        path = tmp_path / f"sub-{rows[0][0]}_run-{at % 24 // 12}.csv"
        path.write_text(as_csv([row[1:] for row in rows], HEADER[1:]), encoding="utf-8")
    apart = load(tmp_path, "*.csv")
    assert (len(apart.subjects), "look like one person's" in apart.warnings[0]) == (6, True)
    trials = load(tmp_path, "*.csv", ["condition", "run"], from_path="sub-{subject}_run-{run}")
    assert_is_experiment(trials)
    assert (list(trials.factors["run"].codes), trials.warnings) == (([0] * 12 + [1] * 12) * 3, ())
    with pytest.raises(InputError, match=r"run-0\.csv: its path has nothing like 'pp\{subject\}'"):
        load(tmp_path, "*.csv", from_path="pp{subject}")


def test_a_table_of_subjects_gives_groups_covariates_and_exclusions(tmp_path):
    (tmp_path / "p.tsv").write_text(PEOPLE, encoding="utf-8")
    trials = read(tmp_path, experiment(), subject_table="p.tsv")
    assert_is_experiment(trials)
    assert texts(*vars(trials.factors["group"]).values()) == ["young"] * 24 + ["old"] * 48
    with pytest.raises(InputError, match="line 26: 'age' is missing"):
        load(tmp_path, asked=["age"], subject_table="p.tsv", covariates="age")
    aged = load(tmp_path, asked=["age"], subject_table="p.tsv", covariates="age", missing="exclude")
    assert list(aged.covariates["age"]) == [20] * 24 + [71] * 24
    assert load(tmp_path, subject_table="p.tsv", exclude={"age": {"above": 65}}).subjects == ("007", "12")


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (PEOPLE + "sub-12\tyoung\t30\n", "line 4: 'sub-12' has several rows"),
        (PEOPLE.replace("sub-", "p"), "its ids .* are not those of the trials"),
        (PEOPLE.replace("participant_id", "wer"), "no column of ids .*subject: NAME"),
        (PEOPLE.replace("sub-12", "sub-13"), "line 26: 'group' is missing"),
        (PEOPLE.replace("age", "condition"), "'condition' is not what .*p.tsv says"),
    ],
)
def test_a_table_of_subjects_that_does_not_fit_is_refused(tmp_path, people, message):
    (tmp_path / "p.tsv").write_text(people, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(tmp_path, experiment(), asked=["group", "condition"], subject_table="p.tsv")


def test_columns_that_are_filled_in_the_same_row_are_not_merged(tmp_path):
    rows = [[*row[:4], *([row[4], ""] if i % 2 else ["NA", row[4]])] for i, row in enumerate(experiment())]
    assert_is_experiment(read(tmp_path, rows, [*HEADER[:4], "a", "b"], merge={"rt": ["a", "b"]}))
    rows[5][5] = "0.3"
    with pytest.raises(InputError, match="line 7: more than one of 'a', 'b' has a value"):
        read(tmp_path, rows, [*HEADER[:4], "a", "b"], merge={"rt": ["a", "b"]})
