"""Raw files must be drafted rightly, or else not at all."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.cli import main
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import load_study
from tests.inputs.reading import programs
from tests.inputs.reading.programs import DEADLINE, PROGRAMS, experiment, save

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
COLUMNS = {
    "no_header": "[block, trial, stimulus, condition, correct, rt]",
    "matlab_mat": "[subject, correct, rt]",
    "psytoolkit": "[block, cond, row, status, rt]",
}


def drafted(data, folder):
    assert main(["init", str(folder / "study"), "--data", str(data)]) == 0
    return folder / "study" / "study.yaml"


def answered(path, key, answer, asked=""):
    """Checks that the study is refused with the question, and answers it. None deletes the line."""
    with pytest.raises(InputError, match=f"{key}: TO DO: .*{asked}"):
        load_study(path)
    line = "" if answer is None else f"  {key}: {answer}"
    path.write_text(re.sub(rf"(?m)^  {key}: .*$", line, path.read_text()))
    return path


def assert_is_experiment(trials):
    truth, given = experiment().query("not late"), trials.response != TIMEOUT
    np.testing.assert_array_equal(trials.rt[given], truth.ms / 1000)
    np.testing.assert_array_equal((trials.response == trials.stimulus)[given], truth.right)
    np.testing.assert_array_equal(trials.subject[given], truth.id - 1)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_known_fault(tmp_path, name):
    case = EXPECTED[name]
    path = drafted(CASES / name / case["data"], tmp_path)
    if name == "corrresp_not_guessed":
        answered(path, "question_1", None, "6 rows with .* in 'Resp'")
    found = overview(
        load_study(answered(path, "columns", COLUMNS[name], "no header") if name in COLUMNS else path)
    )
    assert (found["subjects"], found["trials"]) == (case["subjects"], case["trials"])
    assert (found["accuracy"], found["rt"]["median"]) == pytest.approx(
        (case["accuracy"], case["median_rt"]), abs=5e-4
    )
    assert not re.search("~ [^#]*(ACC|rkey|response)", path.read_text())
    if name == "inquisit_corrected_response":
        assert found["responses"] == ["correct", "error"]
    if name == "timeouts_coded_zero":
        assert found["excluded"] == {"time-out: response_time is 0.0": 6}
    if name in ("bids_root", "folder_with_demographics"):
        assert found["factors"]["group"] == ["a", "b"]


@pytest.mark.parametrize("write", PROGRAMS, ids=lambda write: write.__name__)
def test_each_program(tmp_path, write):
    (tmp_path / "raw [1]").mkdir()
    path = drafted(write(experiment(), tmp_path / "raw [1]"), tmp_path)
    if write.__name__ in COLUMNS:
        answered(path, "columns", COLUMNS[write.__name__])
    study = load_study(path)
    assert_is_experiment(study.trials)
    assert write is programs.psytoolkit or re.search(
        r"(?i)cond|trial_?(type|code)", " ".join(study.spec.columns)
    )
    if PROGRAMS[write] is False:
        lost = [sum(by.values()) for why, by in study.trials.excluded.items() if why.startswith("time-out")]
        assert sum(lost) == 6
        path.write_text(path.read_text().replace("# deadline:", "deadline:"))
    if PROGRAMS[write] is not None:
        trials = load_study(path).trials
        assert_is_experiment(trials)
        assert trials.rt[trials.response == TIMEOUT] == pytest.approx([DEADLINE] * 6, abs=0.002)


def plain(**changes):
    trials = experiment().query("not late")
    columns = {"subject": trials.id, "cond": trials.cond, "correct": trials.right, "rt": trials.ms}
    return {name: values for name, values in (columns | changes).items() if values is not None}


def files_of(folder, names, **changes):
    """One file for each name, with an equal share of the trials."""
    frame = pd.DataFrame(plain(**changes))
    for name, rows in zip(names, np.array_split(np.arange(len(frame)), len(names)), strict=True):
        save(folder / "raw" / name, frame.iloc[rows])
    return folder / "raw"


TRUTH = experiment().query("not late")


@pytest.mark.parametrize(
    ("columns", "key", "asked", "answer"),
    [
        (plain(subject=None, wer=TRUTH.id), "subject", "perhaps 'wer'", "wer"),
        (plain(subject=7, wer=TRUTH.id), "subject", "'subject' is '7' in every row", "wer"),
        (plain(rt=None, zeit=TRUTH.ms), "rt", "It may be 'zeit'", "zeit"),
        (plain(correct=None, richtig=TRUTH.right), "response", "`correct: NAME`", "null\n  correct: richtig"),
        (plain(correct=TRUTH.right.replace(0, "")), "question_1", "true or empty", None),
        (plain(rt=None, a_rt=TRUTH.ms, b_rt=TRUTH.ms[::-1].to_numpy()), "question_1", "each hold", None),
    ],
)
def test_one_doubt_is_one_question_whose_answer_gives_the_right_reading(
    tmp_path, columns, key, asked, answer
):
    path = drafted(save(tmp_path / "t.csv", columns), tmp_path)
    assert path.read_text().count("TO DO") == 1
    assert_is_experiment(load_study(answered(path, key, answer, asked)).trials)


@pytest.mark.parametrize(
    ("columns", "asked"),
    [
        (plain(correct=1 - TRUTH.right), "far below chance for subjects '1', '2', '3'"),
        (plain(correct=TRUTH.trial % 2), "no better than chance"),
        (plain(correct=1), "No response is an error"),
        (plain(correct=2 - TRUTH.right, response=TRUTH.key), "'correct' holds '1', '2'"),
        (plain(correct=None, response=TRUTH.key, corrAns=TRUTH.cond), "'corrAns' holds"),
        (plain(rt=TRUTH.ms * 1000), "odd for a decision"),
        (plain(rt=TRUTH.ms.mask(TRUTH.trial % 5 == 0)), "go/no-go"),
        (plain(rt=TRUTH.ms.mask(TRUTH.trial % 4 == 0, -TRUTH.ms)), "some times are negative"),
        (
            plain(correct=None, stimulus=TRUTH.stimulus, response=TRUTH.key.mask(TRUTH.trial < 9, "k")),
            "27 rows with 'k' in 'response'",
        ),
    ],
)
def test_a_guess_that_fails_its_test_is_refused(tmp_path, capsys, columns, asked):
    path = drafted(save(tmp_path / "t.csv", columns), tmp_path)
    assert asked in capsys.readouterr().out
    with pytest.raises(InputError, match=f"TO DO: .*{asked}"):
        load_study(path)


@pytest.mark.parametrize(
    "columns",
    [
        plain(correct=TRUTH.stimulus.map({"f": 0, "j": 1}), response=TRUTH.key.map({"f": 0, "j": 1})),
        plain(correct=TRUTH.right.replace(0, -1)),
        plain(correct=None, response=TRUTH.key, corrAns=TRUTH.stimulus + "x"),
        plain(response=TRUTH.key.mask(TRUTH.index == 0, TRUTH.key.str.upper())),
        plain(correct=None, response=TRUTH.right.map({1: "correct", 0: "error"})),
        plain(correct=None, trial_type=TRUTH.cond + TRUTH.right.map({1: "_correct", 0: "_incorrect"})),
        plain(group=TRUTH.id.map({1: "training", 2: "control", 3: "control"})),
        plain(block=TRUTH.cond + " instruction"),
        plain(rt_s=TRUTH.ms / 1000, log_rt=np.log(TRUTH.ms), pts=10 * TRUTH.right, id=TRUTH.trial),
    ],
)
def test_names_that_mislead(tmp_path, columns):
    study = load_study(drafted(save(tmp_path / "t.csv", columns), tmp_path))
    assert_is_experiment(study.trials)
    assert study.spec.columns == ["cond"]


@pytest.mark.parametrize("pattern", ["p{}_day{}.csv", "{}-run{}.csv", "sub{}/sess_{}/data.csv"])
def test_sessions_are_not_taken_for_subjects(tmp_path, pattern):
    raw = files_of(tmp_path, [pattern.format(s, k) for s in (1, 2, 3) for k in (1, 2)], subject=None)
    assert_is_experiment(load_study(drafted(raw, tmp_path)).trials)


def test_files_whose_names_could_be_sessions_or_groups_are_asked_about(tmp_path):
    raw = files_of(tmp_path, [f"{s}_{k}.csv" for s in (1, 2, 3) for k in "ab"], subject=None)
    path = answered(drafted(raw, tmp_path), "from_path", "'{subject}_'", "'{subject}_' gives 3")
    assert_is_experiment(load_study(path).trials)


def test_a_summary_of_each_subject_is_neither_trials_nor_joined_to_them(tmp_path):
    raw = files_of(tmp_path, ["1.csv", "2.csv", "3.csv"])
    save(raw / "means.csv", {"subject": [1, 2, 3], "rt": [700, 800, 900]})
    assert_is_experiment(load_study(drafted(raw, tmp_path)).trials)


def test_an_id_that_was_never_filled_in_is_asked_about(tmp_path):
    path = drafted(files_of(tmp_path, ["a.csv", "b.csv", "c.csv"], subject=0), tmp_path)
    assert_is_experiment(load_study(answered(path, "subject", "file", "write file")).trials)


@pytest.mark.parametrize(
    ("other", "asked"), [(plain(), "the same trials"), (plain(rt=None, zeit=TRUTH.ms), "may hold trials")]
)
def test_another_file_of_trials_is_neither_added_nor_dropped_unasked(tmp_path, other, asked):
    raw = files_of(tmp_path, ["1.csv", "2.csv", "3.csv"])
    save(raw / "all.csv", other)
    with pytest.raises(InputError, match=asked):
        load_study(drafted(raw, tmp_path))


def test_blocks_that_log_to_different_columns_can_be_merged_as_the_draft_says(tmp_path):
    parts = {
        f"{name}.{end}": values.where(rows)
        for name, rows in (("one", TRUTH.trial < 25), ("two", TRUTH.trial >= 25))
        for end, values in (("keys", TRUTH.key), ("corr", TRUTH.right), ("rt", TRUTH.ms))
    }
    path = drafted(
        save(tmp_path / "t.csv", plain(rt=None, correct=None, psychopyVersion=3, **parts)), tmp_path
    )
    (merge,) = re.findall("`(merge: .*)`", path.read_text())
    answered(path, "question_1", None)
    path.write_text(path.read_text().replace("data:\n", f"data:\n  {merge}\n"))
    assert_is_experiment(load_study(path).trials)


def test_several_tasks_are_not_fitted_as_one(tmp_path):
    raw = programs.bids(experiment(), tmp_path / "ds")
    for file in list(raw.glob("sub-*/*/*/*words*")):
        file.with_name(file.name.replace("words", "zones")).write_text(file.read_text().replace("easy", "x"))
    pattern = "../ds/sub-*/ses-*/func/*_task-words_*.tsv"
    path = answered(drafted(raw, tmp_path), "path", pattern, re.escape(pattern))
    assert_is_experiment(load_study(path).trials)
