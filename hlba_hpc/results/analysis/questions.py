"""What a study asks beyond its ranking, and the answers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from hlba_hpc.inputs.schema.grid import Effect, Member, effects_of
from hlba_hpc.inputs.schema.hypothesis import HypothesisSpec
from hlba_hpc.results.analysis.averaging import averaged_table
from hlba_hpc.results.analysis.comparison import Row
from hlba_hpc.results.analysis.effect_widths import Curve, effect_curves, hypothesis_curve
from hlba_hpc.results.analysis.hypotheses import Hypothesis, weigh_hypothesis
from hlba_hpc.results.analysis.inclusion import Inclusion, Presence, any_effects, inclusion
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.analysis.sensitivity import Variant, sensitivity, unsound_contenders


@dataclass(frozen=True)
class Questions:
    """A study's grid of models and its hypotheses."""

    grid: Mapping[str, Member] = field(default_factory=dict)
    hypotheses: Mapping[str, HypothesisSpec] = field(default_factory=dict)


@dataclass(frozen=True)
class Answers:
    """The answers to a study's questions, each worked out on first use."""

    ranking: Ranking
    asked: Questions

    @cached_property
    def rows(self) -> dict[str, Row]:
        """Return the ranking's rows for the grid's models, best first."""
        rows = self.ranking.comparison.rows if self.ranking.comparison else ()
        return {row.model: row for row in rows if row.model in self.asked.grid}

    @cached_property
    def effects(self) -> Presence:
        """Say, for each effect in the grid, which models have it."""
        return effects_of(self._ranked_grid_models)

    @cached_property
    def inclusion(self) -> list[Inclusion]:
        """Return each effect's inclusion Bayes factor."""
        return inclusion(self.effects, self.rows)

    @cached_property
    def any_effect(self) -> list[Inclusion]:
        """Return each quantity's inclusion Bayes factor for having any effect at all."""
        return inclusion(any_effects(self._ranked_grid_models), self.rows)

    @cached_property
    def inclusion_range(self) -> dict[Effect, tuple[float, float]]:
        """Return each effect's lowest and highest inclusion Bayes factor under the changed priors.

        An effect is left out unless reweighting is sound for all the models that matter.
        """
        found: dict[Effect, list[float]] = {}
        for variant in self.sensitivity:
            models = variant.models
            rows = {m: replace(row, log_evidence=models[m].log_evidence) for m, row in self.rows.items()}
            presence = self.effects | any_effects(self._ranked_grid_models)
            for (effect, present), row in zip(presence.items(), inclusion(presence, rows), strict=True):
                sides = ({m: models[m] for m in present if present[m] == side} for side in (True, False))
                if not any(map(unsound_contenders, sides)):
                    found.setdefault(effect, []).append(row.log_bayes_factor)
        return {e: (min(own), max(own)) for e, own in found.items() if len(own) == len(self.sensitivity)}

    @cached_property
    def averaged(self) -> pd.DataFrame:
        """Average the estimates over the grid's models of the best one's family."""
        if not self.rows:
            return pd.DataFrame()
        models, best = self.ranking.models, next(iter(self.rows.values()))
        family = models[best.model].design.family_name
        alike = {name: models[name] for name in self.rows if models[name].design.family_name == family}
        return averaged_table(alike, {name: self.rows[name].log_evidence for name in alike})

    @cached_property
    def hypotheses(self) -> dict[str, Hypothesis]:
        """Weigh each of the study's hypotheses whose model has a fit."""
        models, asked = self.ranking.models, self.asked.hypotheses.items()
        return {name: weigh_hypothesis(models[h.model], h.test) for name, h in asked if h.model in models}

    @cached_property
    def sensitivity(self) -> list[Variant]:
        """Compare the models again with all of their priors narrower and wider."""
        return sensitivity(self.ranking.models)

    @cached_property
    def effect_widths(self) -> list[Curve]:
        """Return each effect's Bayes factor against the width of its own prior."""
        return effect_curves(self.ranking.models, self.asked.grid)

    @cached_property
    def hypothesis_widths(self) -> list[Curve]:
        """Return each hypothesis's Bayes factor against the width of its own prior."""
        models, asked = self.ranking.models, self.asked.hypotheses
        return [hypothesis_curve(name, models[asked[name].model], h) for name, h in self.hypotheses.items()]

    @property
    def winner_stays(self) -> bool | None:
        """Say whether the best model stays best under the changed priors, or None if that can't be told."""
        comparison, winners = self.ranking.comparison, {variant.best for variant in self.sensitivity}
        if comparison is None or len(comparison.rows) < 2:
            return None
        return False if winners - {None, comparison.best} else None if None in winners else True

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the answers as tables, by the names of their CSV files."""
        return {
            "inclusion": pd.DataFrame(map(vars, [*self.inclusion, *self.any_effect])),
            "averaged": self.averaged,
            "hypotheses": pd.DataFrame({"name": name, **vars(own)} for name, own in self.hypotheses.items()),
            "prior_widths": pd.DataFrame(self._width_rows()),
            "sensitivity": pd.DataFrame(
                {"priors": variant.priors, "model": name, **vars(own)}
                for variant in self.sensitivity
                for name, own in variant.models.items()
            ),
        }

    def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Return the ranking's summary with these answers added."""
        comparison = summary["comparison"] | {
            "inclusion": [vars(row) for row in self.inclusion],
            "any_effect": [vars(row) for row in self.any_effect],
            "winner_stays": self.winner_stays,
            "sensitivity": [asdict(variant) for variant in self.sensitivity],
            "prior_widths": self._width_rows(),
        }
        hypotheses = {name: vars(own) for name, own in self.hypotheses.items()}
        return summary | {"comparison": comparison, "hypotheses": hypotheses}

    def _width_rows(self) -> list[dict[str, object]]:
        """List every point of every curve of a Bayes factor against its prior's width."""
        kinds = {"effect": self.effect_widths, "hypothesis": self.hypothesis_widths}
        return [{"kind": kind} | row for kind in kinds for curve in kinds[kind] for row in curve.rows()]

    @property
    def _ranked_grid_models(self) -> dict[str, Member]:
        return {name: member for name, member in self.asked.grid.items() if name in self.rows}
