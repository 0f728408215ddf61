"""All that the report says, as numbers."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from hlba_hpc.inputs.design.model_arrays import Factor
from hlba_hpc.results.analysis.criteria import Pointwise, criteria_table, pointwise_of
from hlba_hpc.results.analysis.diagnostics import Diagnostics, estimate_diagnostics
from hlba_hpc.results.analysis.influence import fastest_trials, subject_influence, trial_influence
from hlba_hpc.results.analysis.predictive import Predictive, predict, splits_of
from hlba_hpc.results.analysis.questions import Answers, Questions
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.analysis.rt_curves import curve_table
from hlba_hpc.results.analysis.summary import drift_convention
from hlba_hpc.results.analysis.tables import TABLES, group_table
from hlba_hpc.results.storage.result import Result

Value = TypeVar("Value")

DETAILED_MODELS = 8  # the best ones get figures
EXAMINED_MODELS = 40  # of those that a study names, the best get criteria, checks of fit and every table
BRACKET = ("bracket_low", "bracket_high")


@dataclass(frozen=True)
class Missing:
    """A fit that was asked for or found, but can't be used."""

    model: str
    fit: str  # the file and the log are relative to the report
    reason: str
    log: str


@dataclass(frozen=True)
class Analysis:
    ranking: Ranking
    missing: Sequence[Missing] = ()
    asked: Questions = field(default_factory=Questions)
    _kept: dict[tuple[str, str], Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def answers(self) -> Answers:
        return Answers(self.ranking, self.asked)

    @property
    def detailed(self) -> list[str]:
        return list(self.ranking.fits)[:DETAILED_MODELS]

    @cached_property
    def examined(self) -> list[str]:
        """The models that get all that takes a pass over the trials. Of a grid, just the best do."""
        named = [name for name in self.ranking.fits if name not in self.asked.grid]
        return list(dict.fromkeys([*self.detailed, *named[:EXAMINED_MODELS]]))

    @cached_property
    def criteria(self) -> pd.DataFrame:
        models = self.ranking.models
        return criteria_table(
            {n: models[n] for n in self.examined}, {n: self._points(n) for n in self.examined}
        )

    @cached_property
    def splits(self) -> dict[str, Factor]:
        return splits_of(posterior.design for posterior in self.ranking.models.values())

    @property
    def checks(self) -> dict[str, Predictive]:
        return {name: self.check(name) for name in self.examined}

    def check(self, model: str) -> Predictive:
        return self._once("check", model, lambda: predict(self.ranking.models[model], self.splits))

    def curves(self, model: str) -> pd.DataFrame:
        return self._once("curves", model, lambda: curve_table(self.ranking.models[model], self.splits))

    def influence(self, model: str) -> dict[str, pd.DataFrame]:
        """Of its trials and its subjects. The rival is the best other model."""
        rival = next((self._points(name) for name in self.ranking.fits if name != model), None)
        given = self.ranking.models[model], self._points(model), rival
        return self._once(
            "influence",
            model,
            lambda: {"trials": trial_influence(*given), "subjects": subject_influence(*given)},
        )

    def lead(self) -> tuple[int, float, float]:
        """The number of the fastest trials, the best model's leave-one-out lead on them, and that on all."""
        best, rival = self.detailed[:2]
        lead = self._points(best).loo - self._points(rival).loo
        fast = fastest_trials(self.ranking.models[best].design.trials)
        return int(fast.sum()), float(lead[fast].sum()), float(lead.sum())

    def _points(self, model: str) -> Pointwise:
        return self._once("points", model, lambda: pointwise_of(self.ranking.models[model]))

    def _once(self, kind: str, model: str, compute: Callable[[], Value]) -> Value:
        if (kind, model) not in self._kept:
            self._kept[kind, model] = compute()
        return cast(Value, self._kept[kind, model])

    @cached_property
    def parameters(self) -> dict[str, dict[str, pd.DataFrame]]:
        """By model, then by the names of `TABLES`. Every model has its group means."""
        return {
            name: {kind: build(posterior) for kind, build in TABLES.items()}
            if name in self.examined
            else {"group": group_table(posterior)}
            for name, posterior in self.ranking.models.items()
        }

    @cached_property
    def comparison(self) -> pd.DataFrame:
        rows = self.ranking.comparison.rows if self.ranking.comparison else ()
        ranked = {row.model: dataclasses.asdict(row) for row in rows}
        brackets = {name: cells.pop("bracket") for name, cells in ranked.items()}
        for cells in ranked.values():
            del cells["log_prior_mass"]  # an unranked model has one too
        return pd.DataFrame(
            {
                **ranked.get(name, {"model": name, "reliable": False}),
                "method": posterior.evidence.method if posterior.evidence else None,
                "sampler": posterior.sampler,
                "replicates": len(posterior.results),
                "drifts": drift_convention(posterior.design),
                **{
                    column: end if np.isfinite(end) else np.nan
                    for column, end in zip(BRACKET, brackets.get(name, (np.nan, np.nan)), strict=True)
                },
                "log_prior_mass": posterior.included_mass.log_left,
                "family": posterior.design.family_name,
            }
            for name, posterior in self.ranking.models.items()
        )

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """Every run of every estimator."""
        return pd.DataFrame(
            {
                **key,
                "estimator": name,
                "log_evidence": e.value,
                "se": e.se,
                "fault": e.fault,
            }
            | estimate_diagnostics(e)
            for key, result, _ in self._runs()
            for name, e in result.outcome.evidence.items()
        )

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = []
        for key, result, diagnostics in self._runs():
            outcome, path = result.outcome, result.outcome.tempering
            means = diagnostics.first(len(result.design.group.names))
            rows.append(
                {
                    **key,
                    "draws": int(np.prod(outcome.draws.alpha.shape[:2])),
                    "lowest_ess": means.ess.min(),
                    "lowest_ess_tail": means.ess_tail.min(),
                    "highest_rhat": np.nan if means.rhat is None else means.rhat.max(),
                    "acceptance": outcome.acceptance.mean(),
                    "stages": np.nan if path is None else len(path.leg) - 1,
                    "ranks": len(result.hosts),
                    "seconds": sum(outcome.seconds.values()),
                    **{f"seconds_{phase}": seconds for phase, seconds in outcome.seconds.items()},
                    "seed": str(result.seed),
                    "settings": result.settings,
                    "versions": json.dumps(result.versions),
                }
            )
        return pd.DataFrame(rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that are saved as CSV, by their files' names. Models share a file."""
        best = self.detailed[0]
        by_model = {
            kind: {name: own[kind] for name, own in self.parameters.items() if kind in own} for kind in TABLES
        }
        by_model["fit_curves"] = {best: self.curves(best)}
        by_model |= {f"influential_{kind}": {best: table} for kind, table in self.influence(best).items()}
        by_model["fit_by_condition"] = {name: check.by_condition for name, check in self.checks.items()}
        by_model["fit_by_subject"] = {name: check.by_subject for name, check in self.checks.items()}
        tables = {"comparison": self.comparison, "evidence": self.evidence, "criteria": self.criteria}
        for kind, frames in by_model.items():
            if filled := {name: frame for name, frame in frames.items() if len(frame)}:
                tables[kind] = pd.concat(filled, names=["model"]).reset_index("model")
        tables |= self.answers.tables() | {"runs": self.runs}
        return {name: table for name, table in tables.items() if len(table)}

    def _runs(self) -> list[tuple[dict[str, object], Result, Diagnostics]]:
        return [
            ({"model": name, "sampler": posterior.sampler, "replicate": number}, result, own)
            for name, posteriors in self.ranking.fits.items()
            for posterior in posteriors
            for number, result, own in zip(
                posterior.numbers, posterior.results, posterior.replicate_diagnostics, strict=True
            )
        ]
