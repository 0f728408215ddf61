"""A small experiment, and ways to write it and read it back."""

import csv
import io

import numpy as np

from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.trials.trials import load_trials

HEADER = ["subject", "condition", "stimulus", "response", "rt"]
SUBJECTS = ("007", "12", "Zoë")
CONDITIONS = ("None", "Präzision", "speed")


def experiment():
    """72 rows: 24 per subject, with every fifth response an error. Row i is on line i + 2."""
    sides = ("left", "right")
    return [
        [SUBJECTS[i // 24], CONDITIONS[i % 3], sides[i % 2], sides[(i + (i % 5 == 0)) % 2], f"{rt / 1000:g}"]
        for i, rt in enumerate(400 + 97 * (i % 11) for i in range(72))
    ]


def in_ms(rows):
    return [[*row[:4], str(round(float(row[4]) * 1000)), *row[5:]] for row in rows]


def as_csv(rows, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows([header, *rows])
    return text.getvalue()


def load(folder, path="t.csv", asked=("condition",), **keys):
    return load_trials(DataSpec(path=path, **keys), folder, asked)


def read(folder, rows, header=HEADER, **keys):
    (folder / "t.csv").write_text(as_csv(rows, header), encoding="utf-8")
    return load(folder, **keys)


def texts(levels, codes):
    return [levels[code] for code in codes]


def assert_is_experiment(trials):
    subject, condition, stimulus, response, rt = map(list, zip(*experiment(), strict=True))
    factor = trials.factors["condition"]
    assert (trials.subjects, trials.responses, factor.levels) == (SUBJECTS, ("left", "right"), CONDITIONS)
    assert texts(trials.subjects, trials.subject) == subject
    assert texts(factor.levels, factor.codes) == condition
    assert texts(trials.responses, trials.stimulus) == stimulus
    assert texts(trials.responses, trials.response) == response
    np.testing.assert_array_equal(trials.rt, np.array(rt, float))


def cells(table):
    return {name: column.labels[column.codes].tolist() for name, column in table.columns.items()}
