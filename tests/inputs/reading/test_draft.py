"""A draft must load as it is, also for files in the shapes that PsychoPy and jsPsych write."""

import re

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.drafting.draft import draft_study
from hlba_hpc.inputs.study.study import load_study
from tests.inputs.reading.tables import HEADER, as_csv, assert_is_experiment, experiment, in_ms


def drafted(data, folder):
    text = draft_study(data, folder / "study")
    (folder / "study").mkdir()
    (folder / "study" / "study.yaml").write_text(text, encoding="utf-8")
    return text, folder / "study" / "study.yaml"


def confirmed(path, asked):
    """Checks that the study has one question, and deletes it."""
    (line,) = re.findall("(?m)^.*TO DO: .*$", path.read_text(encoding="utf-8"))
    assert re.search(asked, line)
    path.write_text(path.read_text(encoding="utf-8").replace(line, ""), encoding="utf-8")
    return path


def write(path, rows, header=HEADER, encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_text(as_csv(rows, header), encoding=encoding)
    return path


def test_a_draft_guesses_columns_and_unit_and_proposes_rivals(tmp_path):
    rows = [
        [*row, "old" if row[0] == "12" else "young", int(row[2] == row[3])] for row in in_ms(experiment())
    ]
    header = ["Participant", "condition", "CorrAns", "Choice", "Reaction Time", "age group", "hit"]
    text, path = drafted(write(tmp_path / "my data #1.csv", rows, header), tmp_path)
    study = load_study(path)
    assert_is_experiment(study.trials)
    assert list(study.spec.models) == ["constant", "threshold_condition", "drift_condition"]
    assert 'rt: "Reaction Time"  # guessed' in text
    path.write_text(text.replace("# groups:", "groups:"), encoding="utf-8")
    assert "groups" in load_study(path).spec.models
    assert all("B" in model.quantities for model in load_study(path).spec.models.values())


def test_labels_that_join_the_condition_and_the_outcome_give_both(tmp_path):
    rows = [
        [subject, f"{condition}_{'correct' if shown == given else 'incorrect'}", rt]
        for subject, condition, shown, given, rt in experiment()
    ]
    study = load_study(drafted(write(tmp_path / "a.csv", rows, ["subject", "trial_type", "rt"]), tmp_path)[1])
    assert "threshold_condition" in study.spec.models
    found = study.trials.factors["condition"]
    assert sorted(np.take(found.levels, found.codes)) == sorted(row[1] for row in experiment())


def test_a_folder_of_psychopy_files(tmp_path):
    header = "condition corrAns trials.thisN welcome.keys welcome.rt key_resp.keys key_resp.corr key_resp.rt"
    for subject in ("007", "12", "Zoë"):
        own = [row for row in experiment() if row[0] == subject]
        rows = [
            ["", "", "", "space", "7.25", "", "", ""],
            *([c, s, i, "", "", r, int(r == s), rt] for i, (_, c, s, r, rt) in enumerate(own)),
            ["speed", "left", 24, "", "", "None", 0, ""],
        ]
        rows = [[*row, subject, "59.95", ""] for row in rows]
        names = [*header.split(), "participant", "frameRate", ""]
        write(tmp_path / "data" / f"{subject}_dots_2024.csv", rows, names, "utf-8-sig")
    (tmp_path / "data" / "007_dots_2024.log").write_text("a log")
    text, path = drafted(tmp_path / "data", tmp_path)
    trials = load_study(path).trials
    assert_is_experiment(trials)
    assert [sum(counts.values()) for counts in trials.excluded.values()] == [3, 3]
    path.write_text(text.replace("# deadline:", "deadline:"), encoding="utf-8")
    assert list(load_study(path).trials.rt).count(2) == 3


def test_a_psychopy_practice_loop_is_left_out(tmp_path):
    rows = [[*row, i, ""] for i, row in enumerate(experiment()[:5])]
    rows += [[*row, "", i] for i, row in enumerate(experiment())]
    _, path = drafted(write(tmp_path / "t.csv", rows, [*HEADER, "prac_loop.thisN", "trials.thisN"]), tmp_path)
    assert_is_experiment(load_study(path).trials)


def test_jspsych_files_without_ids(tmp_path):
    header = ["rt", "stimulus", "response", "trial_type", "task", "condition", "correct_response", "correct"]
    page = '<p style="a;b">Press "f",\nor j</p>'
    for subject in ("007", "12", "Zoë"):
        rows = [
            ["5210", page, " ", "instructions", "", "", "", ""],
            ["800", "x.png", "q", "image", "practice"],
        ]
        rows[1] += ["speed", "left", "false"]
        for _, c, s, r, rt in (row for row in in_ms(experiment()) if row[0] == subject):
            rows.append(["null", "+", "null", "html", "fixation", "", "", ""])
            rows.append([rt, f"{s}.png", r, "image", "response", c, s, str(r == s).lower()])
        write(tmp_path / f"{subject}.csv", rows, header)
    _, path = drafted(tmp_path / "*.csv", tmp_path)
    assert_is_experiment(load_study(path).trials)


def test_a_draft_states_how_it_leaves_out_faulty_trials(tmp_path):
    rows = [*experiment(), ["12", "speed", "left", "space", "0.5"], ["12", "speed", "left", "left", "-1"]]
    path = drafted(write(tmp_path / "t.csv", rows), tmp_path)[1]
    trials = load_study(confirmed(path, "a time and a response: 1 row with 'space'")).trials
    assert_is_experiment(trials)
    assert set(trials.excluded) == {"response is space", "rt is -1"}


@pytest.mark.parametrize("header", [["id", "cue", "acc", "x", "rt"], ["id", "cue", "x", "choice", "rt"]])
def test_a_draft_runs_with_only_accuracy_or_only_choices(tmp_path, header):
    rows = [[*row[:2], int(row[2] == row[3]), *row[3:]] for row in experiment()]
    path = drafted(write(tmp_path / "t.csv", rows, header), tmp_path)[1]
    trials = load_study(path if "acc" in header else confirmed(path, "'x' holds '.', '.'")).trials
    assert trials.responses == (("correct", "error") if "acc" in header else ("left", "right"))


def test_a_draft_asks_which_of_several_sheets_to_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for name in ("one", "two"):
            pd.DataFrame(experiment(), columns=HEADER).to_excel(book, sheet_name=name)
    text, path = drafted(tmp_path / "t.xlsx", tmp_path)
    with pytest.raises(InputError, match=r"data.sheet: TO DO: 'one', 'two' may each hold trials"):
        load_study(path)
    path.write_text(re.sub("sheet: .*", "sheet: two", text), encoding="utf-8")
    assert_is_experiment(load_study(path).trials)


@pytest.mark.parametrize("name", ["a: b", "x\ny: 1", '"#{', "größe", "null", "\\"])
def test_odd_headings_stay_text(tmp_path, name):
    _, path = drafted(write(tmp_path / "t.csv", experiment(), ["subject", name, *HEADER[2:]]), tmp_path)
    study = load_study(path)
    assert any("B[speed]" in study.design(model).parameters for model in study.spec.models)


def test_what_cannot_be_guessed_is_marked(tmp_path):
    text, path = drafted(
        write(tmp_path / "t.csv", experiment(), ["wer", "was", "reiz", "taste", "zeit"]), tmp_path
    )
    assert "the columns 'wer', 'was'" in text
    with pytest.raises(InputError, match=r"(?s)perhaps 'wer'.*like a response time.*named like a choice"):
        load_study(path)


@pytest.mark.parametrize(
    ("follows", "turned", "asked"),
    [(True, 0, ""), (True, 2, "other keys in different subjects"), (False, 0, "no column predicts")],
)
def test_drifts_follow_a_stimulus_that_has_other_labels_than_the_keys(tmp_path, follows, turned, asked):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"subject": np.repeat([1, 2, 3], 200), "rt": rng.uniform(0.3, 1, 600).round(3)})
    frame["condition"], frame["item"] = rng.choice(["easy", "hard"], 600), rng.choice(["word", "non"], 600)
    pressed_z = (
        (frame.item == "word") ^ (rng.random(600) < (0.2 if follows else 0.5)) ^ (frame.subject == turned)
    )
    frame.assign(response=np.where(pressed_z, "z", "m")).to_csv(tmp_path / "keys.csv", index=False)
    text, path = drafted(tmp_path / "keys.csv", tmp_path)
    if asked:
        confirmed(path, asked)
    assert ("v[word:z]" in load_study(path).design("constant").parameters) == follows
    assert ("The choices follow item" in text) == follows


def test_a_text_that_comes_only_after_the_slowest_response_is_drafted_as_a_time_out(tmp_path):
    rows = in_ms(experiment())
    rows += [["12", "speed", "left", *cells] for cells in (["late", 1800], ["late", 1816], ["space", 500])]
    path = drafted(write(tmp_path / "t.csv", rows), tmp_path)[1]
    trials = load_study(confirmed(path, ": 1 row with 'space' in 'response'[.]")).trials
    assert trials.rt[trials.response == TIMEOUT].tolist() == [1.8, 1.8]
    assert list(trials.excluded) == ["response is space"]
