"""What a study does by id or by count is done once: to the real table, and not again to a simulated one."""

import numpy as np
import pandas as pd
import pytest
import yaml

from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from tests.made_up import frame_of

MEAN = {"m[correct]": -1.3, "m[error]": -0.6, "s": 0.4, "t0": 0.1, "t0:old-young": 5}
BY_ID = {"age": {"column": "subject", "levels": {"young": [1, 2, 3], "old": [4, 5, 6]}}}
JOINED = {"person": {"column": "subject", "levels": {"b": [1, 2], "a": [3], "c": [4], "d": [5, 6]}}}
AGES = {"levels": {"age": ["young", "old"]}}


def write(folder, data, path="trials.csv"):
    frame = frame_of(subjects=6, trials=24)
    number = frame.subject.str[1:].astype(int) + 1
    frame = frame.assign(
        subject=number, age=np.where(number < 4, "young", "old"), block=frame.index // 12 % 2
    )
    frame = frame.assign(within=(number - 1) % 3 + 1)
    frame[["subject", "age"]].drop_duplicates().to_csv(folder / "people.csv", index=False)
    is_made = "subject_table" in data or "age" in data.get("recode", ())
    frame.drop(columns=["age"] * is_made).to_csv(folder / "trials.csv", index=False)
    study = {
        "data": {"path": path} | data,
        "models": {"m": {"family": "lnr", "between": {"t0": "~ age"}, "contaminant": 0}},
        "simulate": {"mean": MEAN, "sd": 0.01},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def assert_whole(trials):
    """There are 8 subjects of 20 trials, each in the group whose t0 they were given."""
    assert np.bincount(trials.subject).tolist() == [20] * 8
    age = trials.factors["age"]
    assert age.levels == ("young", "old")
    fastest = pd.Series(trials.rt).groupby(trials.subject).transform("min")
    np.testing.assert_array_equal(fastest > 0.45, age.codes == 1)


READ_BACK = [
    AGES | {"exclude": {"subject": [2, 3, 7]}},
    AGES | {"exclude": {"subject": {"at_most": 2}}},
    AGES | {"subject_table": "people.csv"},
    AGES | {"exclude_first": 3},
    AGES | {"exclude_first": {"trials": 2, "per": "block"}},
    AGES | {"subject": ["age", "within"], "exclude": {"within": [2]}},
]
LISTING_EVERY_ID = [
    AGES | {"keep": {"subject": [1, 2, 4]}},
    {"recode": BY_ID},
    {"recode": BY_ID, "exclude": {"subject": [5]}, "levels": {"subject": [6, 4, 3, 2, 1]}},
    AGES | {"subject": "person", "recode": JOINED, "exclude": {"person": ["c"]}},
]


@pytest.mark.parametrize("data", READ_BACK + LISTING_EVERY_ID)
def test_a_recovery_fits_all_of_its_subjects_and_trials(tmp_path, data):
    (dataset,) = simulate_datasets(write(tmp_path, data), tmp_path / "out", None, 1, 8, 20).datasets
    trials = load_study(dataset.study_file(tmp_path / "out")).trials
    assert_whole(trials)
    assert set(dataset.subjects) == set(trials.subjects)


def simulate(folder, data):
    options = ["--model", "m", "--subjects", "8", "--trials", "20", "--out", str(folder / "new.csv")]
    assert main(["simulate", str(write(folder, data)), *options]) == 0


@pytest.mark.parametrize("data", READ_BACK)
def test_the_same_study_reads_all_that_was_asked_for(tmp_path, data):
    simulate(tmp_path, data)
    assert_whole(load_study(write(tmp_path, data, "new.csv")).trials)


@pytest.mark.parametrize(
    ("data", "key"), [(LISTING_EVERY_ID[0], "keep.subject"), (LISTING_EVERY_ID[1], "recode.age")]
)
def test_a_study_that_lists_every_id_is_told_which_key_to_take_out(tmp_path, capsys, data, key):
    simulate(tmp_path, data)
    assert f"take `data.{key}` out of the study" in capsys.readouterr().err
    assert_whole(load_study(write(tmp_path, AGES, "new.csv")).trials)
