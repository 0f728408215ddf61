"""Small simulated studies. The race is spelled out by each case, so no design of ours is involved."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hlba_hpc.inputs.study.study import study_from_frame

RESPONSES = ("left", "right", "up", "down")
USUAL = {"b": 1.2, "A": 0.5, "v[correct]": 2.5, "v[error]": 1.0, "t0": 0.2, "sv": 1.0}
GUESS_WINDOW = (0.0, 2.0)


def run_races(rng, shape, b, A, v, t0, sv, truncated=False):
    """Times and winners of (trials, accumulators) races. The time is inf when no drift is positive."""
    drift = rng.normal(v, sv, shape)
    while truncated and (drift <= 0).any():
        drift = np.where(drift > 0, drift, rng.normal(v, sv, shape))
    finish = np.where(drift > 0, t0 + (b - rng.uniform(0, A, shape)) / drift, np.inf)
    return finish.min(axis=1), finish.argmin(axis=1)


@dataclass(frozen=True)
class Case:
    """A model, and how to make data for it.

    `race(x)` gives the quantities that aren't simply USUAL or a parameter of the same name. In `x` are the
    table's columns and the subject's parameters, each as a column, and `correct` and `accumulator` by
    accumulator. Parameters come exponentiated, but for those in `unlogged`.
    """

    name: str
    model: dict
    means: dict[str, float]  # the generating group means, on the same scale as in `x`
    race: Callable[[dict], dict] = lambda x: {}
    unlogged: tuple[str, ...] = ()
    between: dict[str, tuple[str, float]] = field(default_factory=dict)  # effect -> its column, its size
    spread: float = 0.15  # the SD between subjects, on the sampling scale
    subjects: int = 6
    trials: int = 100  # per subject
    responses: int = 2
    deadline: float | None = None
    resolution: float = 1e-4  # of the clock, in seconds
    misspecified: bool = False
    preset: str = "paper"  # The stored truths, and the oracles that read a design, are of the paper's model.

    @property
    def coefficients(self):
        """The generating group means and between-subject effects, on the sampling scale."""
        means = {
            name: value if name in self.unlogged else np.log(value) for name, value in self.means.items()
        }
        return means | {name: size for name, (_, size) in self.between.items()}

    def simulate(self, seed=0):
        """The table of trials, and each subject's generating parameters on the sampling scale."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        people = self._people()
        alpha = pd.DataFrame(
            {name: rng.normal(self.coefficients[name], self.spread, self.subjects) for name in self.means}
        )
        for name, (column, size) in self.between.items():
            alpha[name.split(":")[0]] += size * people[column]
        return self.table(alpha, rng), alpha

    def _people(self):
        number = np.arange(self.subjects)
        return pd.DataFrame(
            {
                "subject": [f"s{j:02}" for j in number],
                "group": np.where(number % 2, "patient", "control"),
                "is_patient": number % 2,
                "age": np.linspace(-1, 1, self.subjects).round(2),
            }
        )

    def table(self, alpha, rng):
        """Trials of subjects with these parameters."""
        subject, turn = np.divmod(np.arange(self.subjects * self.trials), self.trials)
        labels, stimulus = np.array(RESPONSES), turn // 2 % self.responses
        frame = self._people().iloc[subject].reset_index(drop=True)
        frame["condition"] = np.where(turn % 2, "speed", "accuracy")
        frame["coherence"] = rng.uniform(-1, 1, len(frame)).round(3)
        frame["stimulus"] = labels[stimulus]

        x = USUAL | {name: frame[name].to_numpy()[:, None] for name in frame}
        for name in alpha:
            values = alpha[name].to_numpy()[subject, None]
            x[name] = values if name in self.unlogged else np.exp(values)
        x["accumulator"] = labels[: self.responses]
        x["correct"] = x["accumulator"] == x["stimulus"]
        race = {name: x[name] for name in ("b", "A", "t0", "sv")}
        race |= {"v": np.where(x["correct"], x["v[correct]"], x["v[error]"])} | self.race(x)
        guessed = rng.random(len(frame)) < np.ravel(race.pop("contaminant", 0))
        rt, winner = run_races(rng, x["correct"].shape, **race, truncated=self.model.get("truncated", False))
        rt = np.where(guessed, rng.uniform(*GUESS_WINDOW, len(rt)), rt)
        winner = np.where(guessed, rng.integers(self.responses, size=len(rt)), winner)

        answered = rt < (self.deadline or np.inf)
        frame["rt"] = np.where(answered, (np.ceil(rt / self.resolution) * self.resolution).round(6), np.nan)
        frame["response"] = np.where(answered, labels[winner], None)
        # With no deadline, a race that never ends leaves no row. That is about one in a thousand.
        return frame if self.deadline else frame[answered].reset_index(drop=True)

    def study(self, frame=None, **keys):
        """The study of this case's own seeded table, or of another."""
        data = {
            "covariates": ["coherence", "age"],
            "responses": RESPONSES[: self.responses],
            "levels": {"condition": ["accuracy", "speed"], "group": ["control", "patient"]},
            "deadline": self.deadline,
            "rt_unit": "s",
        }
        frame = self.simulate()[0] if frame is None else frame
        keys = {"preset": self.preset, "contaminant_window": GUESS_WINDOW} | keys
        return study_from_frame(frame, {self.name: self.model}, data=data, **keys)

    def design(self, frame=None):
        return self.study(frame).design(self.name)
