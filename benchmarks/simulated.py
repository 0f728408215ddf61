"""Simulated studies of any size."""

from typing import Any

import pandas as pd

import hlba_hpc
from benchmarks.common import THREE, TYPICAL

EVERYTHING = {
    "b": "~ 0 + condition",
    "A": "~ 0 + condition",
    "v": "~ 0 + condition:match",
    "t0": "~ 0 + condition",
}


def simulated(subjects: int, trials: int, parameters: int = 7) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table and its model: Forstmann's for 7 parameters, a richer one for 12, or else 5 a condition."""
    if parameters == 7:
        model, conditions, means = THREE, ["accuracy", "neutral", "speed"], TYPICAL
    elif parameters == 12:
        model = THREE | {"v": "~ 0 + condition:match", "t0": "~ 0 + stimulus"}
        conditions = ["c0", "c1", "c2"]
        means = {"b": 1.3, "A": 0.6, "v": 3.0, "t0": 0.2} | {f"v[{c}:error]": 1.4 for c in conditions}
    else:
        model, conditions = EVERYTHING, [f"c{k}" for k in range(parameters // 5)]
        means = {"b": 1.3, "A": 0.6, "v": 3.0, "t0": 0.2} | {f"v[{c}:error]": 1.4 for c in conditions}
    design = pd.DataFrame([(c, s) for c in conditions for s in "LR"], columns=["condition", "stimulus"])
    related = [[name, name, 0.7] for name in model] + [["b", "A", 0.4], ["b", "t0", -0.3]]
    values = {"mean": means, "sd": 0.22, "correlations": related}
    sizes = {"subjects": subjects, "trials": trials}
    return hlba_hpc.simulate(design, model, values=values, preset="paper", seed=1, **sizes), model
