"""The columns of a formula's model matrix, by the rules of R's `model.matrix`, and their names."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.formula import Coding, Formula
from hlba_hpc.wording import listing

MAX_PARAMETERS = 200

Levels = Mapping[str, tuple[str, ...] | None]
"""These are the levels of each variable. A covariate has None."""


@dataclass(frozen=True)
class Part:
    """One variable's factor in the product that makes a column."""

    variable: str
    label: str
    weights: Floats | None  # Each level has a weight. None multiplies by the covariate itself.
    is_effect: bool
    is_step: bool = False  # A step goes from one ordered level up to the next.


@dataclass(frozen=True)
class Column:
    """A column of a model matrix, which is the product of its parts."""

    label: str  # The intercept's label is empty.
    parts: tuple[Part, ...]

    @property
    def is_effect(self) -> bool:
        """Tell whether the column's coefficient is a difference or a slope, and not the value of a cell."""
        return any(part.is_effect for part in self.parts)

    @property
    def is_step(self) -> bool:
        return any(part.is_step for part in self.parts)

    @property
    def level(self) -> str:
        """Return the level of `match` to which the column is confined, or "" if there is none."""
        levels = [part.label for part in self.parts if part.variable == "match" and not part.is_effect]
        return levels[0] if levels else ""

    def values(self, table: Mapping[str, Ints | Floats], length: int) -> Floats:
        """Evaluate the column on `table`, which holds the codes of factors and the values of covariates."""
        product = np.ones(length)
        for part in self.parts:
            own = table[part.variable]
            product *= own if part.weights is None else part.weights[own.astype(np.intp)]
        return product


def model_columns(
    formula: Formula, levels: Levels, coding: Coding = "treatment", increasing: tuple[str, ...] = ()
) -> list[Column]:
    """List the columns of a formula's model matrix. `increasing` orders one factor's levels."""
    contrasted = _contrasted_factors(formula, levels)
    _check_size(formula, levels, contrasted)
    ordered = _factor_with_increasing_levels(formula, levels, increasing) if increasing else None
    products: list[tuple[Part, ...]] = [()] if formula.intercept else []
    for term in formula.terms:
        choices = []
        for name in term:
            own = levels[name]
            if own is None:
                choices.append([Part(name, name, None, True)])
            elif name == ordered:
                choices.append(_increments(name, own, increasing))
            elif (term, name) in contrasted:
                choices.append(_contrasts(name, own, coding))
            else:
                choices.append([Part(name, *pair, False) for pair in zip(own, np.eye(len(own)), strict=True)])
        # The first variable of a term changes fastest.
        products += [parts[::-1] for parts in itertools.product(*reversed(choices))]
    return [Column(*pair) for pair in zip(_labels(products), products, strict=True)]


def _contrasted_factors(formula: Formula, levels: Levels) -> list[tuple[tuple[str, ...], str]]:
    """List the (term, factor) pairs in which the factor has contrasts, and not a column for each level.

    That is so when the rest of the term is within an earlier one, or is empty. Without an intercept, the
    first factor of the first term that has one keeps all its levels anyway.
    """
    pairs = [(position, term, name) for position, term in enumerate(formula.terms) for name in term]
    factors = [(position, term, name) for position, term, name in pairs if levels[name] is not None]
    return [
        (term, name)
        for position, term, name in factors[0 if formula.intercept else 1 :]
        if len(term) == 1 or any(set(term) - {name} <= set(other) for other in formula.terms[:position])
    ]


def _check_size(formula: Formula, levels: Levels, contrasted: list[tuple[tuple[str, ...], str]]) -> None:
    """Refuse contrasts of a factor that has one level, and a formula that has too many parameters."""
    sizes = {name: len(levels[name] or " ") for name in formula.variables}
    for _, name in contrasted:
        if sizes[name] == 1:
            raise InputError(
                f"{name} has one level in these trials, so it has no effect to estimate. Remove it."
            )
    reduced = set(contrasted)
    count = sum(math.prod(sizes[name] - ((term, name) in reduced) for name in term) for term in formula.terms)
    if count > MAX_PARAMETERS:
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"this formula has {count:,} parameters, and a model can have {MAX_PARAMETERS}. {largest} is a "
            f"factor with {sizes[largest]:,} levels. If it is a number, list it under `data.covariates`; "
            "otherwise merge levels with `data.recode`, or use fewer interactions."
        )


def _contrasts(name: str, levels: tuple[str, ...], coding: Coding) -> list[Part]:
    """Code a factor as R's contr.treatment or contr.sum does."""
    unit = np.eye(len(levels))
    if coding == "treatment":
        return [Part(name, f"{levels[k]}-{levels[0]}", unit[k], True) for k in range(1, len(levels))]
    return [Part(name, f"{levels[k]}-mean", unit[k] - unit[-1], True) for k in range(len(levels) - 1)]


def _factor_with_increasing_levels(formula: Formula, levels: Levels, increasing: tuple[str, ...]) -> str:
    factors = {name: levels[name] or () for name in formula.variables}
    if not all(factors.values()):
        raise InputError("`increasing` orders the levels of a factor. Remove the covariate from the formula.")
    for name, own in factors.items():
        if sorted(own) == sorted(increasing):
            return name
    choices = "; ".join(f"{name} has {listing(own)}" for name, own in factors.items())
    raise InputError(f"`increasing` must list each level of one factor once, lowest first: {choices}.")


def _increments(name: str, levels: tuple[str, ...], increasing: tuple[str, ...]) -> list[Part]:
    """Code an ordered factor as its lowest level and a step up to each of the others."""
    rank = np.array([increasing.index(level) for level in levels])
    labels = [increasing[0], *(f"{upper}-{lower}" for lower, upper in itertools.pairwise(increasing))]
    return [
        Part(name, label, (rank >= step).astype(float), False, step > 0) for step, label in enumerate(labels)
    ]


def _labels(products: list[tuple[Part, ...]]) -> list[str]:
    """Label the columns by their levels, and add the factors' names if that would be ambiguous."""
    short = [":".join(part.label for part in parts) for parts in products]
    full = [
        ":".join(part.label if part.weights is None else f"{part.variable}={part.label}" for part in parts)
        for parts in products
    ]
    for labels in (short, full):
        if len(set(labels)) == len(labels):
            return labels
    raise InputError("two parameters would have the same name. Rename levels that contain ':' with `recode`.")
