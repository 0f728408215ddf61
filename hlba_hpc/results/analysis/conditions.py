"""The conditions in which a quantity takes a value, however its formula codes them."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.cells import Cells, column_of, combinations, levels_of
from hlba_hpc.inputs.design.curves import RATE
from hlba_hpc.inputs.design.description import described_between, described_variables
from hlba_hpc.inputs.design.model_arrays import Design, Regression
from hlba_hpc.inputs.design.no_correct import where_formula_holds
from hlba_hpc.results.analysis.thinning import evenly_spaced

CURVE = "(curve)"  # This factor tells a curve's two ends apart.
SAMPLE = 2000  # A condition's design row is found from at most this many covariate values.
HIGHEST_INTERACTION = 4  # Products of up to this many covariates are reproduced exactly.


@dataclass(frozen=True)
class Condition:
    """One quantity, at one level of each of its factors."""

    name: str  # This is the quantity's name.
    levels: dict[str, str]
    covariates: dict[str, float]  # The quantity is given at these values.
    quantity: Regression  # It has a single row.
    predictors: Floats  # (coefficients,): a row like those of `Group.predictors`

    @property
    def cell(self) -> str:
        """Join the condition's levels, as in "speed:correct"."""
        return ":".join(self.levels.values())

    @property
    def is_fixed(self) -> bool:
        """Tell whether no parameter enters this value, as when `fixed` gives it."""
        return not (self.covariates or self.quantity.rows.any())

    @property
    def label(self) -> str:
        """Name the quantity and its levels, as in "v[speed:correct]"."""
        return f"{self.name}[{self.cell}]" if self.levels else self.name


def conditions_of(design: Design, by_group: bool, only: str | None = None) -> list[Condition]:
    """List every estimated quantity, or `only` one, in each cell that has trials.

    With `by_group`, between-subject factors split the cells further. Without it, they are averaged over.
    """
    return [
        condition
        for name, quantity in design.quantities.items()
        if quantity.link != "fixed" and only in (None, name)
        for condition in _at_curve_ends(design, name, _conditions_of_quantity(design, name, by_group))
    ]


def _at_curve_ends(design: Design, name: str, conditions: list[Condition]) -> list[Condition]:
    """Give a quantity that has a curve at the curve's two ends, and add its rate as a quantity."""
    whole = design.quantities[name]
    if whole.curve is None:
        return conditions
    place = np.arange(whole.rows.shape[1])
    ends = {"initial": place >= 0, "asymptote": place < whole.settled.rows.shape[1]}
    found = [
        replace(c, levels=c.levels | {CURVE: end}, quantity=replace(c.quantity, rows=c.quantity.rows * kept))
        for c in conditions
        for end, kept in ends.items()
    ]
    rate = Regression("log", whole.columns.stop - 1, np.ones((1, 1)), np.zeros(1), whole.index)
    return [*found, Condition(f"{name}[{RATE}]", {}, {}, rate, design.group.predictors.mean(axis=0))]


def _conditions_of_quantity(design: Design, name: str, by_group: bool) -> list[Condition]:
    design = where_formula_holds(design, name)
    trials, quantity, text = design.trials, design.quantities[name], design.description
    own = {key: text[key] for key in text if key.split("[")[0] in ("between", f"between {name}")}
    between = described_between(own) if by_group else ()
    within = [*described_variables(text[name]), *described_variables(text.get(f"{name} initial", ""))]
    variables = list(dict.fromkeys([*within, *between]))
    levels = levels_of(trials)
    factors = {v: named for v in variables if (named := levels[v]) is not None}
    _, first_trials = combinations([trials.subject], len(trials.subject))
    means = {
        v: float(column_of(trials, v)[first_trials if v in between else slice(None)].mean())
        for v in variables
        if v not in factors
    }
    cells = Cells.of(trials, variables)
    codes, index = cells.distinct(factors)
    found, predictors = [], design.group.predictors
    for number in sorted(range(index.max() + 1), key=lambda n: [codes[v][n] for v in factors]):
        members = np.argwhere(index == number)
        cell, accumulator = members[evenly_spaced(len(members), SAMPLE if means else 1)].T
        trial = cells.example[cell]
        row = quantity.index[design.cell[trial], accumulator]
        values = {
            v: column_of(trials, v)[(trial, accumulator) if trials.is_by_response(v) else trial]
            for v in means
        }
        at, weights = _interpolation(values, means)
        rows, offset = weights @ quantity.rows[row], weights @ quantity.offset[row]
        single = replace(quantity, rows=rows, offset=offset, curve=None)
        own_levels = {v: named[codes[v][number]] for v, named in factors.items()}
        own_predictors = (weights @ predictors[trials.subject[trial]])[0] if by_group else predictors.mean(0)
        found.append(Condition(name, own_levels, at, single, own_predictors))
    return found


def _interpolation(values: dict[str, Floats], means: dict[str, float]) -> tuple[dict[str, float], Floats]:
    """Return the covariates' means, and weights (1, members) that give the design row at those means.

    A design row is linear in each covariate, so a regression on their products reproduces it exactly.
    A mean outside the condition's own range is moved to the nearest end of it.
    """
    if not values:
        return {}, np.ones((1, 1))
    at = {v: float(np.clip(means[v], x.min(), x.max())) for v, x in values.items()}
    centred = [(x - at[v]) / (np.ptp(x) or 1.0) for v, x in values.items()]
    orders = range(1, HIGHEST_INTERACTION + 1)
    terms = [np.prod(term, axis=0) for order in orders for term in itertools.combinations(centred, order)]
    return at, np.linalg.pinv(np.column_stack([np.ones(len(centred[0])), *terms]))[:1]
