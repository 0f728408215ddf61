"""Files in which a trial has several presses, or several rows."""

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.trials.trials import trials_from_frame
from tests.inputs.reading.tables import HEADER, as_csv, assert_is_experiment, experiment, load, read, texts

PSYCHOPY = [*HEADER[:3], "key_resp.keys", "key_resp.rt"]
KEYS = {"response": "key_resp.keys", "rt": "key_resp.rt"}


def with_presses(twice):
    rows = [[*row[:3], [row[3]], [float(row[4])]] for row in experiment()]
    for at in twice:
        rows[at][3:] = [*rows[at][3], "space"], [*rows[at][4], 2.5]
    return rows


def test_the_first_press_is_the_response_and_the_others_are_counted(tmp_path):
    rows = with_presses([3, 4, 30])
    (tmp_path / "a.csv").write_text(as_csv(rows[:48], PSYCHOPY), encoding="utf-8")
    (tmp_path / "b.csv").write_text(as_csv(rows[48:], PSYCHOPY), encoding="utf-8")
    frame = pd.DataFrame(rows, columns=PSYCHOPY)
    for trials in (
        load(tmp_path, "*.csv", **KEYS),
        trials_from_frame(frame, DataSpec(**KEYS), ["condition"]),
    ):
        assert_is_experiment(trials)
        assert trials.warnings[0].startswith("3 trials had several presses in 'key_resp.rt'")
    (warning,) = load(tmp_path, "*.csv", exclude={"subject": ["007"]}, **KEYS).warnings
    assert warning.startswith("1 trial had")
    assert "a.csv, line 32" in warning


def test_lists_that_are_no_presses_stay_whole(tmp_path):
    rows = [[row[0], [1, 2 + at % 2], *row[2:]] for at, row in enumerate(with_presses([3]))]
    assert read(tmp_path, rows, PSYCHOPY, **KEYS).factors["condition"].levels == ("[1, 2]", "[1, 3]")
    rows[3][4] = [0.9, 0.4]
    with pytest.raises(InputError, match=r"line 5: 'key_resp.rt' is '\[0.9, 0.4\]', which is not a number"):
        read(tmp_path, rows, PSYCHOPY, **KEYS)


def pcibex(events):
    names = ["Results reception time", "MD5 hash of participant's IP address", "Controller name"]
    names += [
        "Order number of item",
        "Inner element number",
        "Label",
        "Latin Square Group",
        "PennElementType",
    ]
    names += ["PennElementName", "Parameter", "Value", "EventTime", "Comments"]
    lines = []
    for received in (901, 902):  # Two people used one computer.
        lines += ["#", "# Columns below this comment are as follows:"]
        lines += [f"# {at}. {name}." for at, name in enumerate(names, 1)]
        lines += [f"{received},abc,PennController,0,0,hello,NULL,PennController,0,_Trial_,End,5,NULL"]
        lines += ["# 13. condition.", "# 14. Comments."]
        for item, own in enumerate(events, 1):
            own = ["PennController,0,_Trial_,Start,1", *own, "PennController,0,_Trial_,End,9000"]
            lines += [
                f"{received},abc,PennController,{item},0,main,NULL,{event},a%2C b,NULL" for event in own
            ]
    return "\n".join(lines)


def test_pcibex_s_events_become_trials(tmp_path):
    shown = "Text,word,Print,NA,1000"
    events = [
        ["Key,answer,PressedKey,F,1450", shown],
        [shown, "Key,answer,PressedKey,J,1600", "Key,answer,PressedKey,F,1800"],
        [shown, "Key,answer,Key,NA,Never"],
    ]
    (tmp_path / "t.csv").write_text(pcibex(events))
    keys = {"subject": "participant", "response": "answer.response", "rt": "word_to_answer.rt"}
    trials = load(tmp_path, rt_unit="ms", deadline=2, **keys)
    assert (trials.subjects, trials.factors["condition"].levels) == (("901-abc", "902-abc"), ("a, b",))
    np.testing.assert_array_equal(trials.rt, [0.45, 0.6, 2] * 2)
    assert texts(trials.responses, trials.response[:2]) == ["F", "J"]
    assert any(warning.startswith("2 trials had several presses") for warning in trials.warnings)


def test_pcibex_s_results_without_an_onset_are_called_what_they_are(tmp_path):
    (tmp_path / "t.csv").write_text(pcibex([["Key,answer,PressedKey,F,1450"]]))
    with pytest.raises(InputError, match=r"PCIbex's results.*can't tell the response times"):
        load(tmp_path)
