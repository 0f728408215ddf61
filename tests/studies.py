"""A small table with every kind of predictor, and studies on it."""

import itertools

import numpy as np
import pandas as pd

from hlba_hpc.inputs.study.study import study_from_frame

DATA = {"covariates": ["coherence", "age"]}


def rich_table(responses=("left", "right"), repeats=3):
    rng = np.random.default_rng(5)
    crossing = itertools.product(
        range(6), ("accuracy", "neutral", "speed"), ("easy", "hard"), responses, range(repeats)
    )
    table = pd.DataFrame(crossing, columns=["person", "condition", "difficulty", "stimulus", "repeat"])
    person = table.pop("person")
    return table.assign(
        subject="p" + person.astype(str),
        group=np.where(person < 3, "old", "young"),
        age=(person - 2.5) / 2,
        coherence=rng.uniform(-1, 1, len(table)).round(3),
        response=np.where(rng.random(len(table)) < 0.6, table.stimulus, rng.choice(responses, len(table))),
        rt=(0.3 + rng.gamma(4, 0.07, len(table))).round(4),
    )


def design_of(model, table=None, data=DATA, **keys):
    table = rich_table() if table is None else table
    return study_from_frame(table, {"m": model}, data=data, **keys).design("m")


def write_study(folder, text, table=None, preset=None):
    """`text` is the study without its data section, unless it starts with one."""
    (rich_table() if table is None else table).to_csv(folder / "trials.csv", index=False)
    head = "" if text.startswith("data:") else "data: {path: trials.csv, covariates: [coherence, age]}\n"
    path = folder / "study.yaml"
    path.write_text(("" if preset is None else f"preset: {preset}\n") + head + text, encoding="utf-8")
    return path
