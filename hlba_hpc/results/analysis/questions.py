"""What a study asks beyond its ranking, and the answers."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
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
from hlba_hpc.results.analysis.sensitivity import Variant, sensitivity


@dataclass(frozen=True)
class Questions:
    grid: Mapping[str, Member] = field(default_factory=dict)
    hypotheses: Mapping[str, HypothesisSpec] = field(default_factory=dict)


@dataclass(frozen=True)
class Answers:
    ranking: Ranking
    asked: Questions

    @cached_property
    def rows(self) -> dict[str, Row]:
        """Of the grid's models that have an evidence, best first."""
        rows = self.ranking.comparison.rows if self.ranking.comparison else ()
        return {row.model: row for row in rows if row.model in self.asked.grid}

    @cached_property
    def effects(self) -> Presence:
        return effects_of(self._members)

    @cached_property
    def inclusion(self) -> list[Inclusion]:
        return inclusion(self.effects, self.rows)

    @cached_property
    def any_effect(self) -> list[Inclusion]:
        return inclusion(any_effects(self._members), self.rows)

    @cached_property
    def inclusion_range(self) -> dict[Effect, tuple[float, float]]:
        """The least and the most under the changed priors, where all the models that matter are sound."""
        found: dict[Effect, list[float]] = {}
        for variant in self.sensitivity:
            models = variant.models
            rows = {
                name: dataclasses.replace(row, log_evidence=models[name].log_evidence)
                for name, row in self.rows.items()
            }
            presence = self.effects | any_effects(self._members)
            for (effect, present), row in zip(presence.items(), inclusion(presence, rows), strict=True):
                sides = [
                    {name: models[name] for name in models if present.get(name) is s} for s in (True, False)
                ]
                if not any(Variant("", None, side).unsound for side in sides):
                    found.setdefault(effect, []).append(row.log_bayes_factor)
        return {e: (min(own), max(own)) for e, own in found.items() if len(own) == len(self.sensitivity)}

    @cached_property
    def averaged(self) -> pd.DataFrame:
        """Over the grid's models of the best one's family, since a name means something else in another."""
        if not self.rows:
            return pd.DataFrame()
        models, best = self.ranking.models, next(iter(self.rows.values()))
        family = models[best.model].design.family_name
        alike = {name: models[name] for name in self.rows if models[name].design.family_name == family}
        return averaged_table(alike, {name: self.rows[name].log_evidence for name in alike})

    @cached_property
    def hypotheses(self) -> dict[str, Hypothesis]:
        """Those whose model has a fit."""
        models = self.ranking.models
        return {
            name: weigh_hypothesis(models[asked.model], asked.test, asked.model)
            for name, asked in self.asked.hypotheses.items()
            if asked.model in models
        }

    @cached_property
    def sensitivity(self) -> list[Variant]:
        return sensitivity(self.ranking.models)

    @cached_property
    def effect_widths(self) -> list[Curve]:
        return effect_curves(self.ranking.models, self.asked.grid)

    @cached_property
    def hypothesis_widths(self) -> list[Curve]:
        models = self.ranking.models
        return [hypothesis_curve(name, models[own.model], own) for name, own in self.hypotheses.items()]

    @property
    def winner_stays(self) -> bool | None:
        """None for a lone model, or where reweighting leaves it open."""
        comparison, winners = self.ranking.comparison, {variant.best for variant in self.sensitivity}
        if comparison is None or len(comparison.rows) < 2:
            return None
        return False if winners - {None, comparison.best} else None if None in winners else True

    def tables(self) -> dict[str, pd.DataFrame]:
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
        """`summary` is that of the ranking."""
        comparison = summary["comparison"] | {
            "inclusion": [vars(row) for row in self.inclusion],
            "any_effect": [vars(row) for row in self.any_effect],
            "winner_stays": self.winner_stays,
            "sensitivity": [dataclasses.asdict(variant) for variant in self.sensitivity],
            "prior_widths": self._width_rows(),
        }
        hypotheses = {name: vars(own) for name, own in self.hypotheses.items()}
        return summary | {"comparison": comparison, "hypotheses": hypotheses}

    def _width_rows(self) -> list[dict[str, object]]:
        kinds = {"effect": self.effect_widths, "hypothesis": self.hypothesis_widths}
        return [
            {"kind": kind} | row for kind, curves in kinds.items() for own in curves for row in own.rows()
        ]

    @property
    def _members(self) -> dict[str, Member]:
        return {name: member for name, member in self.asked.grid.items() if name in self.rows}
