"""How well the refits found the generating values and the generating model."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.jobs.recovery.datasets import FORMAT_VERSION, Dataset
from hlba_hpc.results.analysis.comparison import grade
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.wording import counted

POWER = 0.8  # A model must clearly beat a rival in this share of its own data sets.
FEWEST_DATASETS = 5  # With fewer, a coin would win them all more than once in twenty times.
MOST_PAIRS = 6  # The verdict names no more pairs of models than this.


def evidence_row(dataset: Dataset, model: str, posterior: Posterior) -> dict[str, Any]:
    pooled = posterior.evidence
    return {
        "dataset": dataset.name,
        "generating": dataset.model,
        "model": model,
        "log_evidence": pooled.estimate if pooled else math.nan,
        "se": pooled.se if pooled else math.nan,
        "reliable": posterior.reliable,
    }


def estimate_rows(dataset: Dataset, posterior: Posterior) -> pd.DataFrame:
    """Return a row for each group mean of the generating model, with its true value and its estimate."""
    design, draws = posterior.design, posterior.draws
    truth = np.array([dataset.means[name] for name in design.group.names])
    lower, upper = np.quantile(draws.coefficients, [0.025, 0.975], axis=0)
    own, found = [dataset.subjects[subject] for subject in design.trials.subjects], draws.alpha.mean(axis=0)
    if not design.group.hierarchical:  # Such a fit's means are those of these very subjects.
        truth = np.mean(own, axis=0)
    varying = pd.DataFrame(own).loc[:, design.group.varying]
    correlation = varying.corrwith(pd.DataFrame(found)).reindex(range(len(truth)))
    return pd.DataFrame(
        {
            "dataset": dataset.name,
            "model": dataset.model,
            "parameter": design.group.names,
            "generating": truth,
            "mean": draws.coefficients.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "covered": (lower <= truth) & (truth <= upper),
            "subject_correlation": correlation.to_numpy(),
        }
    )


@dataclass(frozen=True)
class Scores:
    """The evidences and estimates of the data sets that every model was fitted to, and their summaries."""

    evidence: pd.DataFrame
    estimates: pd.DataFrame

    @cached_property
    def confusion(self) -> dict[str, dict[str, int]]:
        """How often each model had the highest evidence, for each generating model."""
        rows = self.evidence
        counts = {name: dict.fromkeys(rows["model"], 0) for name in dict.fromkeys(rows["generating"])}
        ranked = rows.dropna(subset="log_evidence").sort_values("log_evidence", ascending=False)
        for row in ranked.drop_duplicates("dataset").itertuples():
            counts[row.generating][row.model] += 1
        return counts

    @cached_property
    def clear_wins(self) -> dict[str, dict[str, float]]:
        """The share of its own data sets in which each generating model clearly beat each rival."""
        return self._shares_won(self.evidence)

    def _shares_won(self, evidence: pd.DataFrame) -> dict[str, dict[str, float]]:
        table = evidence.pivot(index=["generating", "dataset"], columns="model")

        def share_won(name: str, rival: str) -> float:
            value, se = table["log_evidence"].loc[name], table["se"].loc[name]
            grades = map(grade, value[name] - value[rival], np.hypot(se[name], se[rival]))
            return sum(map(bool, grades)) / len(value)

        return {a: {b: share_won(a, b) for b in rivals if b != a} for a, rivals in self.confusion.items()}

    @property
    def confused(self) -> list[tuple[str, str]]:
        """The pairs of models that these data sets don't tell apart."""
        return self._pairs_short_of_power(self.clear_wins)

    @property
    def undecided(self) -> list[tuple[str, str]]:
        """The other pairs that aren't shown to be told apart, for want of data sets or of reliable fits."""
        rows = self.evidence
        is_enough = rows.groupby("generating")["dataset"].transform("nunique") >= FEWEST_DATASETS
        sound = rows.assign(log_evidence=rows["log_evidence"].where(rows["reliable"] & is_enough))
        confused = self.confused
        return [pair for pair in self._pairs_short_of_power(self._shares_won(sound)) if pair not in confused]

    def _pairs_short_of_power(self, wins: dict[str, dict[str, float]]) -> list[tuple[str, str]]:
        return [
            (a, b)
            for a, b in itertools.combinations(dict.fromkeys(self.evidence["model"]), 2)
            if min(wins.get(a, {}).get(b, 1), wins.get(b, {}).get(a, 1)) < POWER
        ]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The bias, RMSE, interval width and coverage of each model's group means."""
        rows = self.estimates
        error = rows["mean"] - rows["generating"]
        width = rows["upper"] - rows["lower"]
        rows = rows.assign(bias=error, rmse=error**2, coverage=rows["covered"], width=width)
        columns = ["generating", "bias", "rmse", "width", "coverage", "subject_correlation"]
        table = rows.groupby(["model", "parameter"], sort=False)[columns].mean()
        return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()

    @property
    def verdict(self) -> str:
        covered, count = self.estimates["covered"].mean(), self.evidence["dataset"].nunique()
        text = f"The 95% intervals hold {covered:.0%} of the generating group means."
        if self.evidence["model"].nunique() < 2:
            return text
        right = sum(counts[name] for name, counts in self.confusion.items())
        text += f" The generating model came first in {right} of {counted(count, 'data set')}."
        fewest = min(sum(counts.values()) for counts in self.confusion.values())
        if fewest < FEWEST_DATASETS:
            return (
                f"{text} That is too few to judge the design, which takes {FEWEST_DATASETS} from each "
                "model. Raise --datasets: the finished fits are kept."
            )
        if confused := self.confused:
            text += (
                f" With this design, these models can't be told apart: {_in_words(confused)}. Try more "
                "--trials or --subjects."
            )
        if undecided := self.undecided:
            text += (
                f" Too many fits failed their checks to judge the design for {_in_words(undecided)}. "
                "`hlba summary` gives a fit's reasons."
            )
        if confused or undecided:
            return text
        return f"{text} This design tells each generating model from its rivals."

    def summary(self) -> dict[str, Any]:
        """Return the contents of recovery.json."""
        parameters = self.parameters.set_index(["model", "parameter"])
        models = {
            name: {
                "datasets": rows["dataset"].nunique(),
                "coverage": rows["covered"].mean(),
                "clear_wins": self.clear_wins[str(name)],
                "parameters": parameters.xs(name).to_dict("index"),
            }
            for name, rows in self.estimates.groupby("model", sort=False)
        }
        return {
            "format_version": FORMAT_VERSION,
            "verdict": self.verdict,
            "models": models,
            "confusion": self.confusion,
            "confused": self.confused,
            "undecided": self.undecided,
            "unreliable_fits": (~self.evidence["reliable"]).sum(),
        }


def _in_words(pairs: list[tuple[str, str]]) -> str:
    named = "; ".join(f"{a} and {b}" for a, b in pairs[:MOST_PAIRS])
    return named + f"; and {counted(len(pairs) - MOST_PAIRS, 'more pair')}" * (len(pairs) > MOST_PAIRS)
