"""Ids that are made of several columns."""

import pandas as pd
import pytest
import yaml

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from tests.inputs.reading.tables import HEADER, as_csv, experiment, load, read, texts

COLUMNS = ["group", "id", *HEADER[1:]]
PEOPLE = [("control", "1"), ("control", "2"), ("patient", "1")]
IDS = ("control/1", "control/2", "patient/1")
KEYS = {"subject": ["group", "id"]}
MODEL = {"family": "ddm", "between": {"v": "~ group"}}
VALUES = {"mean": {"v": 1.5, "a": 1.2, "t0": 0.2, "v:patient-control": 0}, "sd": 0.1}


def rows(people=PEOPLE):
    return [[*people[i // 24], *row[1:]] for i, row in enumerate(experiment())]


@pytest.mark.parametrize(
    "people",
    [[("1", "11"), ("11", "1"), ("1", "1")], [("a/b", "c"), ("a", "b/c"), ("a\\", "b/c")], PEOPLE],
)
def test_no_two_people_share_an_id(tmp_path, people):
    trials = read(tmp_path, rows(people), COLUMNS, **KEYS)
    assert len(trials.subjects) == 3
    assert [len(set(trials.subject[at : at + 24])) for at in (0, 24, 48)] == [1, 1, 1]


def test_parts_come_from_paths_and_recodes(tmp_path):
    for at, (group, number) in enumerate(PEOPLE):
        own = [row[1:] for row in rows()[24 * at : 24 * at + 24]]
        (tmp_path / f"{group[0]}_{number}.csv").write_text(as_csv(own, COLUMNS[1:]), encoding="utf-8")
    recode = {"group": {"column": "arm", "levels": {"control": ["c"], "patient": ["p"]}}}
    assert load(tmp_path, "*.csv", from_path="{arm}_", recode=recode, **KEYS).subjects == IDS


@pytest.mark.parametrize(
    ("rule", "left"),
    [
        ({"exclude": {"id": ["patient/1"]}}, IDS[:2]),
        ({"exclude": {"id": ["1"]}}, IDS[1:2]),
        ({"keep": {"id": ["patient/1", "2"]}}, IDS[1:]),
        ({"exclude": {"group": ["control"]}}, IDS[2:]),
    ],
)
def test_a_rule_names_a_part_or_a_person(tmp_path, rule, left):
    trials = read(tmp_path, rows(), COLUMNS, **KEYS, **rule)
    assert trials.subjects == left
    assert list(trials.excluded.values()) == [{name: 24 for name in IDS if name not in left}]
    assert not [warning for warning in trials.warnings if "no row has it" in warning]


def test_a_table_of_subjects_is_joined_by_every_part(tmp_path):
    (tmp_path / "p.csv").write_text("arm,code,age\npatient,01,70\ncontrol,02,30\ncontrol,01,20\n")
    table = {"path": "p.csv", "subject": ["arm", "code"]}
    trials = read(tmp_path, rows(), COLUMNS, subject_table=table, covariates=["age"], **KEYS)
    assert list(trials.covariates["age"]) == [20] * 24 + [30] * 24 + [70] * 24
    for lacking in ("p.csv", table | {"subject": "code"}):
        with pytest.raises(InputError, match=r"subject: \[NAME, NAME\]"):
            load(tmp_path, subject_table=lacking, **KEYS)


def test_a_missing_part_is_named(tmp_path):
    gap = rows()
    gap[3][0] = ""
    with pytest.raises(InputError, match="line 5: 'group' is missing"):
        read(tmp_path, gap, COLUMNS, **KEYS)
    with pytest.raises(InputError, match=r"no column 'site', which `data\.subject` asks for"):
        load(tmp_path, subject=["site", "id"])


@pytest.mark.parametrize("order", [["group", "id"], ["id", "group"]])
def test_simulated_people_keep_their_groups(order):
    frame = pd.DataFrame(rows(), columns=COLUMNS)
    table = hlba_hpc.simulate(frame, MODEL, values=VALUES, subjects=9, subject=order)
    assert table.groupby("group")["id"].nunique().to_dict() == {"control": 6, "patient": 3}
    trials = study_from_frame(table, {"m": MODEL}, data={"subject": order}).trials
    assert len(trials.subjects) == 9
    assert texts(trials.factors["group"].levels, trials.factors["group"].codes) == list(table["group"])


@pytest.mark.parametrize("count", [3, 6])
def test_a_recovery_study_reads_back_the_people_that_it_made(tmp_path, count):
    (tmp_path / "t.csv").write_text(as_csv(rows(), COLUMNS), encoding="utf-8")
    study = {"data": {"path": "t.csv", **KEYS}, "models": {"m": MODEL}, "simulate": VALUES}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    (made,) = simulate_datasets(tmp_path / "study.yaml", tmp_path / "r", None, 1, count, None).datasets
    subjects = load_study(made.study_file(tmp_path / "r")).trials.subjects
    assert (len(subjects), set(subjects)) == (count, set(made.subjects))
