"""Simulates lexical.csv, with the untidiness of a lab's export. Masking changes the drift rates alone."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import hlba_hpc

MEDIANS = {
    "b": 1.3,
    "A": 0.5,
    "t0": 0.25,
    "v[clear:correct]": 3.0,
    "v[masked:correct]": 2.1,
    "v[clear:error]": 1.0,
    "v[masked:error]": 1.0,
}
DEADLINE_MS = 1500
PRACTICE = 4  # trials

cells = itertools.product(["clear", "masked"], ["word", "nonword"])
trials = hlba_hpc.simulate(
    pd.DataFrame(cells, columns=["display", "stimulus"]),
    {"v": "~ 0 + display:match"},
    preset="paper",  # This has the threshold b, and no guesses but those that are added below.
    values={"mean": MEDIANS, "sd": 0.1},
    subjects=8,
    trials=120 + PRACTICE,
    seed=1,
)
rng = np.random.default_rng(1)
trials["person"] = pd.factorize(trials["subject"])[0] + 1
trials = trials.sample(frac=1, random_state=rng).sort_values("person", kind="stable")
ms = 1000 * trials["rt"].to_numpy()
anticipations = rng.choice(len(ms), 3, replace=False)
ms[anticipations] = rng.uniform(20, 90, 3)
late = ms >= DEADLINE_MS
table = pd.DataFrame(
    {
        "Participant": trials["person"].map("{:03d}".format),
        "Phase": np.where(trials.groupby("person").cumcount() < PRACTICE, "practice", "main"),
        "Display": trials["display"],
        "Item type": trials["stimulus"],
        "Key": np.where(late, "none", trials["response"].map({"word": "j", "nonword": "f"})),
        "Reaction Time": np.where(late, np.nan, ms.round(1)),
    }
)
text = "Lexical decision (simulated data)\n" + table.to_csv(sep=";", decimal=",", index=False)
Path(__file__).with_name("lexical.csv").write_text(text)
