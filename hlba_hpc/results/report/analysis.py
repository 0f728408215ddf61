"""Everything that the report says, as numbers."""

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
from hlba_hpc.results.analysis.misfits import misfits
from hlba_hpc.results.analysis.predictive import Predictive, predict, splits_of
from hlba_hpc.results.analysis.questions import Answers, Questions
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.analysis.rt_curves import curve_table
from hlba_hpc.results.analysis.summary import drift_convention
from hlba_hpc.results.analysis.tables import TABLES, group_table
from hlba_hpc.results.storage.result import Result

Value = TypeVar("Value")

DETAILED_MODELS = 8  # So many of the best get figures.
EXAMINED_MODELS = 40  # So many of a study's named models get criteria, checks of fit and every table.
BRACKET = ("bracket_low", "bracket_high")


@dataclass(frozen=True)
class Missing:
    """A fit that was asked for or found, but can't be used."""

    model: str
    fit: str  # This path and the log's are relative to the report.
    reason: str
    log: str


@dataclass(frozen=True)
class Analysis:
    """The tables and checks behind a report. Each is computed when it is first asked for."""

    ranking: Ranking
    missing: Sequence[Missing] = ()
    asked: Questions = field(default_factory=Questions)
    _kept: dict[tuple[str, str], Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def answers(self) -> Answers:
        """Return the answers to the study's questions."""
        return Answers(self.ranking, self.asked)

    @property
    def detailed(self) -> list[str]:
        """Return the names of the best models, which get figures."""
        return list(self.ranking.fits)[:DETAILED_MODELS]

    @cached_property
    def examined(self) -> list[str]:
        """Return the models that get criteria and checks of fit: the best, and those named outside a grid."""
        named = [name for name in self.ranking.fits if name not in self.asked.grid]
        return list(dict.fromkeys([*self.detailed, *named[:EXAMINED_MODELS]]))

    @cached_property
    def criteria(self) -> pd.DataFrame:
        """Return the examined models' DIC, WAIC and PSIS-LOO."""
        models = self.ranking.models
        pointwise = {name: self._pointwise(name) for name in self.examined}
        return criteria_table({name: models[name] for name in self.examined}, pointwise)

    @cached_property
    def splits(self) -> dict[str, Factor]:
        """Return the factors by which the checks of fit split the trials."""
        return splits_of(posterior.design for posterior in self.ranking.models.values())

    @property
    def checks(self) -> dict[str, Predictive]:
        """Return each examined model's posterior predictive check."""
        return {name: self.check(name) for name in self.examined}

    def check(self, model: str) -> Predictive:
        """Return one model's posterior predictive check."""
        return self._cached("check", model, lambda: predict(self.ranking.models[model], self.splits))

    def misfits(self, model: str) -> tuple[str, ...]:
        """Say in words what one model clearly fails to reproduce."""
        return self._cached("misfits", model, lambda: misfits(self.ranking.models[model], self.check(model)))

    def curves(self, model: str) -> pd.DataFrame:
        """Return one model's conditional accuracy functions and delta plots, as a table."""
        return self._cached("curves", model, lambda: curve_table(self.ranking.models[model], self.splits))

    def influence(self, model: str) -> dict[str, pd.DataFrame]:
        """Return how much each trial and subject sways a model, and its lead over the best other one."""
        rival = next((self._pointwise(name) for name in self.ranking.fits if name != model), None)
        given = self.ranking.models[model], self._pointwise(model), rival
        return self._cached(
            "influence",
            model,
            lambda: {"trials": trial_influence(*given), "subjects": subject_influence(*given)},
        )

    def lead_on_fastest(self) -> tuple[int, float, float]:
        """Return the count of the fastest trials, and the best model's LOO lead on them and on all trials."""
        best, rival = self.detailed[:2]
        lead = self._pointwise(best).loo - self._pointwise(rival).loo
        fast = fastest_trials(self.ranking.models[best].design.trials)
        return int(fast.sum()), float(lead[fast].sum()), float(lead.sum())

    def _pointwise(self, model: str) -> Pointwise:
        """Return a model's log likelihood terms for each trial."""
        return self._cached("points", model, lambda: pointwise_of(self.ranking.models[model]))

    def _cached(self, kind: str, model: str, compute: Callable[[], Value]) -> Value:
        """Compute one kind of result for a model, or return it if that has been done."""
        if (kind, model) not in self._kept:
            self._kept[kind, model] = compute()
        return cast(Value, self._kept[kind, model])

    @cached_property
    def parameters(self) -> dict[str, dict[str, pd.DataFrame]]:
        """Return the parameter tables by model and name. A model that isn't examined has just `group`."""
        return {
            name: {kind: build(posterior) for kind, build in TABLES.items()}
            if name in self.examined
            else {"group": group_table(posterior)}
            for name, posterior in self.ranking.models.items()
        }

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Return the table of the models' evidences and Bayes factors."""
        rows = self.ranking.comparison.rows if self.ranking.comparison else ()
        ranked = {row.model: dataclasses.asdict(row) for row in rows}
        brackets = {name: cells.pop("bracket") for name, cells in ranked.items()}
        for cells in ranked.values():
            del cells["log_prior_mass"]  # It is added below, since an unranked model has one too.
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
                "upper_boundary": posterior.design.upper_boundary,
            }
            for name, posterior in self.ranking.models.items()
        )

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """Return the table of each estimator's result in each replicate."""
        return pd.DataFrame(
            {**key, "estimator": name, "log_evidence": e.value, "se": e.se, "fault": e.fault}
            | estimate_diagnostics(e)
            for key, result, _ in self._replicates()
            for name, e in result.outcome.evidence.items()
        )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Return the table of each replicate's diagnostics, times, seed and settings."""
        rows = []
        for key, result, diagnostics in self._replicates():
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
        """Return the tables that are saved as CSV, by their files' names. Models share a file."""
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

    def _replicates(self) -> list[tuple[dict[str, object], Result, Diagnostics]]:
        """Return each replicate's labels for a table, its result and its diagnostics."""
        return [
            ({"model": name, "sampler": posterior.sampler, "replicate": number}, result, own)
            for name, posteriors in self.ranking.fits.items()
            for posterior in posteriors
            for number, result, own in zip(
                posterior.numbers, posterior.results, posterior.replicate_diagnostics, strict=True
            )
        ]
