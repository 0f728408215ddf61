"""Small made-up tasks with any mix of the designs, and their likelihoods by `plain`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hlba_hpc.inputs.study.study import study_from_frame
from tests.families.manual import weibull_race
from tests.inputs.designs import plain

OFFERS = {"few": ["b", "c"], "all": ["a", "b", "c"]}
# For each family: the quantity that tells correct from error, and typical values on the sampling scale.
TYPICAL = {
    "lba": ("v", {"B": -0.5, "A": -0.7, "v[correct]": 1.0, "v[error]": 0.2, "t0": -1.7}),
    "rdm": ("v", {"B": 0.0, "v[correct]": 1.1, "v[error]": 0.2, "t0": -1.7}),
    "lnr": ("m", {"m[correct]": -1.1, "m[error]": -0.5, "s": -0.7, "t0": -1.7}),
    "weibull": ("time", {"time[correct]": -1.0, "time[error]": -0.4, "shape": 0.9, "t0": -1.7}),
    "ddm": ("v", {"a": 0.3, "v": 1.2, "t0": -1.7}),
}
WEIBULL = type("Weibull", (weibull_race(),), {"is_race": True})


@dataclass(frozen=True)
class Task:
    family: str = "lba"
    responses: int = 3
    available: bool = False
    window: bool = False
    withheld: bool = False
    deadline: bool = False
    share: float = 0.0
    groups: bool = False
    curve: str = ""  # of t0, over the subject's trials
    previous: bool = False  # the stimulus before bears on t0
    pooling: str = "partial"  # or "shared" for t0, or "none"
    preset: str = "default"

    @property
    def names(self):
        return ["a", "b", "c"][-self.responses :]

    def table(self, trials, seed=0):
        rng, rows = np.random.default_rng(seed), []
        for subject in range(2):
            for trial in range(trials):
                size = ("few", "all")[trial % 2]
                offered = OFFERS[size] if self.available else self.names
                stimulus = offered[trial // 2 % len(offered)]
                response = stimulus if trial % 3 else rng.choice(offered)
                silent = response == "c" if self.withheld else self.deadline and trial % 4 == 3
                rt = np.nan if silent else round(rng.uniform(0.4, 0.6), 3)
                rows.append((str(subject), size, stimulus, "" if silent else response, rt))
        table = pd.DataFrame(rows, columns=["subject", "size", "stimulus", "response", "rt"])
        return table.assign(
            group=table.subject,
            number=table.groupby("subject").cumcount() + 1,
            before=table.groupby("subject").stimulus.shift(fill_value="none"),
            low=0.38 * self.window,
            high=np.where(table.subject == "0", 0.62, 1.0) if self.window else np.inf,
            deadline=0.9 if self.deadline or self.withheld else np.inf,
        )

    def data(self):
        keys = {"responses": self.names}
        keys |= {"available": {"column": "size", "levels": OFFERS}} if self.available else {}
        keys |= {"rt_window": [0.38, "high"]} if self.window else {}
        keys |= {"previous": {"last": {"of": "stimulus", "per": []}}} if self.previous else {}
        keys |= {"withheld": "c"} if self.withheld else {}
        return keys | ({"deadline": 0.9} if self.deadline or self.withheld else {})

    def model(self):
        keys = {"family": WEIBULL if self.family == "weibull" else self.family, "contaminant": self.share}
        keys |= {"B": "~ 1"} if self.family == "lba" else {}
        t0 = {"formula": "~ last" if self.previous else "~ 1"} | ({"curve": self.curve} if self.curve else {})
        keys |= {"t0": t0} | {"shared": {"shared": "t0"}, "none": {"hierarchical": False}}.get(
            self.pooling, {}
        )
        return keys | ({"between": {"t0": "~ group"}} if self.groups else {})

    def study(self, table, **keys):
        return study_from_frame(
            table,
            {"m": self.model()},
            data=self.data(),
            contaminant_window=[0, 2],
            preset=self.preset,
            **keys,
        )

    def design(self, table):
        return self.study(table).design("m")

    def typical(self):
        values = dict(TYPICAL[self.family][1])
        for k, level in enumerate([*self.names[1:], "none"] if self.previous else ()):
            values[f"t0[{level}-{self.names[0]}]"] = -0.1 * (k + 1)
        values |= {"t0[initial]": 0.25, "t0[rate]": -1.0} if self.curve else {}
        if self.responses == 1:
            return {name.removesuffix("[correct]"): x for name, x in values.items() if "error" not in name}
        return values

    def log_likelihood(self, row, alpha, panels=30):
        """`alpha` has a row for each of `typical`, and a column for each point."""
        values = {
            name: x if name[0] == "m" or (self.family, name) == ("ddm", "v") else np.exp(x)
            for name, x in zip(self.typical(), alpha, strict=True)
        }
        t0, offered = values.pop("t0"), OFFERS[row.size] if self.available else self.names
        of_t0 = {name: values.pop(name) for name in list(values) if name.startswith("t0[")}
        t0 = t0 * of_t0.get(f"t0[{row.before}-{self.names[0]}]", 1)
        if self.curve:
            rate = of_t0["t0[rate]"]
            left = np.exp(-rate * (row.number - 1)) if self.curve == "exponential" else row.number**-rate
            t0 = t0 + (t0 * of_t0["t0[initial]"] - t0) * left
        if self.family == "ddm":
            drifts = {name: values["v"] * (1 if name == row.stimulus else -1) for name in offered}
            density = plain.diffusion(values["a"], drifts, t0)
        else:
            key = TYPICAL[self.family][0]
            either = [values.pop(f"{key}[{level}]", None) for level in ("error", "correct")]
            racers = {name: {key: either[name == row.stimulus]} | values for name in offered}
            density = plain.race(getattr(plain, self.family), racers, t0)
        withheld, endless = "c" if self.withheld else None, 0.0
        if (self.family, self.preset) == ("lba", "default"):  # It never ends when every drift is negative.
            endless = np.prod([ndtr(-racer["v"]) for racer in racers.values()], axis=0)
        return plain.log_likelihood(
            density, t0, row, offered, withheld=withheld, share=self.share, panels=panels, endless=endless
        )
