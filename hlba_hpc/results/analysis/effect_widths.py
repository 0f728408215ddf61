"""Each Bayes factor against the width of the prior that it hangs on: an effect's own, or a hypothesis's."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.description import described_between, described_variables
from hlba_hpc.inputs.design.group_level import constraints_on
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.design.prior_words import term_priors
from hlba_hpc.results.analysis.comparison import grade
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.hypotheses import Hypothesis, weigh_under
from hlba_hpc.results.analysis.inclusion import mean_evidence
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.reweighting import Reweighting, Shift, widened
from hlba_hpc.results.analysis.sensitivity import OUT_OF_REACH

FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
WITHIN_GRID, FALSE = "the grid's models with it, against the rest", "its being false"
_ROUGH = 0.5  # A point with a larger standard error isn't sound.
_UNCHANGED = Shift(0.0, 0.0, True)


@dataclass(frozen=True)
class Point:
    """A Bayes factor at one width of its prior."""

    factor: float  # This multiplies the prior's width.
    log_bayes_factor: float
    se: float
    sound: bool  # If not, few draws are likely under that prior, and the figure is rough.

    @property
    def conclusion(self) -> str:
        """Say whether the point is "for", "against" or "inconclusive".

        Only the fitted one must be clear of its error, or noise would pass for the prior's doing.
        """
        if not grade(abs(self.log_bayes_factor), self.se * (self.factor == 1)):
            return "inconclusive"
        return "for" if self.log_bayes_factor > 0 else "against"


@dataclass(frozen=True)
class Curve:
    """A Bayes factor at several widths of its prior."""

    name: str  # This names the effect or hypothesis.
    comparison: str  # This says in words what the Bayes factor compares.
    points: tuple[Point, ...]  # There is one for each of FACTORS.
    expects: tuple[str, ...] = ()  # These say in words what the fitted prior's terms mean.
    rivals: tuple[str, str] | None = None  # If two models are compared, the first is the one with the effect.

    @property
    def as_fitted(self) -> Point:
        """Return the point at the width that was fitted."""
        return self.points[FACTORS.index(1.0)]

    @property
    def changes(self) -> list[Point]:
        """Return the nearest narrower and wider points that have another conclusion, where there are any."""
        middle, conclusion = FACTORS.index(1.0), self.as_fitted.conclusion
        sides = (self.points[:middle][::-1], self.points[middle + 1 :])
        return [own[0] for side in sides if (own := [p for p in side if p.conclusion != conclusion])]

    def rows(self) -> Iterator[dict[str, object]]:
        """Yield each point as a row of a table."""
        for point in self.points:
            yield {
                "name": self.name,
                "comparison": self.comparison,
                **vars(point),
                "conclusion": point.conclusion,
            }


def effect_curves(models: Mapping[str, Posterior], grid: Collection[str]) -> list[Curve]:
    """Give a curve for each effect that some of a family's models have, and others lack.

    The best model without it is compared with the nearest that has it, and the curve's name says all that
    they differ in. Within a grid the Bayes factor is that of inclusion. The priors on an effect's mean and on
    its spread over subjects change together.
    """
    ranked = {name: posterior for name, posterior in models.items() if posterior.evidence}
    effects = {name: effects_of(posterior.design) for name, posterior in ranked.items()}
    reweightings = {name: Reweighting(posterior) for name, posterior in ranked.items()}
    curves: dict[str, Curve] = {}
    families = {name: posterior.design.family_name for name, posterior in ranked.items()}
    for family, effect in dict.fromkeys((families[name], e) for name in ranked for e in effects[name]):
        alike = [name for name in ranked if families[name] == family]
        has, lacks = ([name for name in alike if (effect in effects[name]) == side] for side in (True, False))
        if all(in_grid := [[name for name in side if name in grid] for side in (has, lacks)]):
            (has, lacks), comparison, added, lost = in_grid, WITHIN_GRID, [effect], []
        elif lacks:
            adds = {name: [own for own in effects[name] if own not in effects[lacks[0]]] for name in has}
            baseline = effects[lacks[0]]
            nearest, added = min(adds.items(), key=lambda item: len(effects[item[0]].keys() ^ baseline))
            has, lacks, comparison = [nearest], lacks[:1], f"{nearest} against {lacks[0]}"
            lost = [own for own in effects[lacks[0]] if own not in effects[nearest]]
        else:
            continue
        label = f"{family}: " * (len(set(families.values())) > 1) + " + ".join(added)
        label += f" in place of {' + '.join(lost)}" * bool(lost)
        if label not in curves:
            having = [(reweightings[name], {k for own in added for k in effects[name][own]}) for name in has]
            points = tuple(_point_at(having, [ranked[name] for name in lacks], factor) for factor in FACTORS)
            rivals = None if comparison == WITHIN_GRID else (has[0], lacks[0])
            meanings = _prior_meanings(ranked[has[0]], having[0][1])
            curves[label] = Curve(label, comparison, points, meanings, rivals)
    return list(curves.values())


def hypothesis_curve(name: str, posterior: Posterior, fitted: Hypothesis) -> Curve:
    """Weigh a hypothesis under narrower and wider priors on the means that it constrains.

    An order is weighed against its being false.
    """
    group = posterior.design.group
    constraints, means = constraints_on(group, fitted.test), group.prior.means
    rows = np.r_[constraints.equal, constraints.positive][:, :-1]
    touched = np.abs(rows @ means.basis) > 1e-9 * (np.abs(rows) @ np.abs(means.basis))
    names, is_order = {means.names[k] for k in means.term[touched.any(axis=0)]}, not len(constraints.equal)
    points, conditional = [], GroupMeans(posterior)
    for factor in FACTORS:
        prior = widened(group.prior, factor, 1.0, names)
        own = fitted if factor == 1 else weigh_under(prior, posterior, conditional, fitted.test)
        se = own.se_against_opposite if is_order else own.se
        value = own.log_bayes_factor_against_opposite if is_order else own.log_bayes_factor
        points.append(Point(factor, value, se, own.reliable and se < _ROUGH))
    comparison = f"{fitted.test}, against {FALSE if is_order else 'no constraint'}"
    return Curve(name, comparison, tuple(points), _prior_meanings(posterior, names))


def _prior_meanings(posterior: Posterior, names: Collection[str]) -> tuple[str, ...]:
    """Say in words what the prior expects of each of these terms."""
    priors = term_priors(posterior.design)
    return tuple(f"for {own.name}, {own.meaning}" for own in priors if own.name in names and own.meaning)


def effects_of(design: Design) -> dict[str, set[str]]:
    """Find a model's effects, each with the names of its prior's terms."""
    group, found = design.group, dict[str, set[str]]()
    if terms := group.terms:
        effects, names = terms.means.effects + terms.spreads.effects, terms.means.names + terms.spreads.names
    else:  # A prior on the parameters as they are written has no terms, so a whole formula counts as one.
        effects, names = tuple(_formula_effect(design, k) for k in range(len(group.names))), group.names
    for effect, name in zip(effects, names, strict=True):
        if effect:
            found.setdefault(effect, set()).add(name)
    return found


def _formula_effect(design: Design, coefficient: int) -> str:
    """Name the effect of the formula that a coefficient belongs to, or return "" for a baseline."""
    quantity = owners(design)[design.group.parameter[coefficient]][0]
    if coefficient >= len(design.parameters):
        variables = described_between(design.description)
    else:
        is_intercept = design.parameters[coefficient] == quantity
        variables = () if is_intercept else described_variables(design.description[quantity])
    named = sorted(set(variables) - {"match"})
    return f"{quantity}~{':'.join(named)}" if named else ""


def _point_at(has: list[tuple[Reweighting, set[str]]], lacks: list[Posterior], factor: float) -> Point:
    """Weigh the models that have an effect against those without it, at this factor on its prior's width.

    `has` lists the former, best first, each with the names of the effect's terms.
    """
    top = has[0][0].posterior.known_evidence.estimate
    shifts = [
        own.shift(widened(own.posterior.design.group.prior, factor, factor, names))
        if factor != 1 and own.posterior.known_evidence.estimate > top - OUT_OF_REACH
        else _UNCHANGED
        for own, names in has
    ]
    above, above_se, shares = _shifted_mean_evidence([own.posterior for own, _ in has], shifts)
    below, below_se, _ = _shifted_mean_evidence(lacks, [_UNCHANGED] * len(lacks))
    sound = all(shift.sound or share < 0.01 for shift, share in zip(shifts, shares, strict=True))
    return Point(factor, above - below, math.hypot(above_se, below_se), sound)


def _shifted_mean_evidence(models: list[Posterior], shifts: list[Shift]) -> tuple[float, float, Floats]:
    logs, errors = np.transpose([(own.known_evidence.estimate, own.known_evidence.se) for own in models])
    return mean_evidence(logs + [own.log for own in shifts], np.hypot(errors, [own.se for own in shifts]))
