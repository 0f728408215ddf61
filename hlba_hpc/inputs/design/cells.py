"""Grouping trials into cells. The numbering follows the predictors' values, never the order of trials."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inputs.design.contrasts import Levels
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, NEITHER, Design, Factor, History, Trials

SCORED = "(scored)"
"""This variable is 1 on a trial that has a correct response, and otherwise 0. No formula can name it."""


def levels_of(trials: Trials) -> Levels:
    """Return the levels of every variable that a formula may name."""
    factors = {name: factor.levels for name, factor in (trials.factors | trials.response_factors).items()}
    built_in = {"match": MATCH_LEVELS + (NEITHER,) * trials.is_partly_scored, "accumulator": trials.responses}
    return dict.fromkeys(trials.covariates | trials.response_covariates) | factors | built_in


def column_of(trials: Trials, name: str) -> Ints | Floats:
    """Return a variable's value on each trial. For `match` that numbers the correct response from 1.

    A variable that differs by response has a column for each.
    """
    if name == "match":
        return trials.stimulus + 1
    if name == SCORED:
        return (trials.stimulus >= 0).astype(np.int8)
    factors = trials.factors | trials.response_factors
    return factors[name].codes if name in factors else (trials.covariates | trials.response_covariates)[name]


def subject_values(trials: Trials, names: Iterable[str]) -> dict[str, Ints | Floats]:
    """Return these variables' values on one trial of each subject."""
    example = combinations([trials.subject], len(trials.subject))[1]
    return {name: column_of(trials, name)[example] for name in names}


def combinations(columns: Iterable[Ints | Floats], length: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns. Returns each row's number, and one row for each number."""
    number: Ints = np.zeros(length, np.int32)
    count = 1
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1] if column.dtype.kind == "f" else column
        size = int(codes.max()) + 1
        keys = number.astype(np.int64) * size + codes.astype(np.int64, copy=False)
        number, count = _renumber(keys, count * size)
    example = np.empty(count, np.int32)
    example[number] = np.arange(length, dtype=np.int32)
    return number, example


def _renumber(keys: Ints, bound: int) -> tuple[Ints, int]:
    """Number the distinct keys, which are below `bound`, in rising order. Also return their count."""
    if bound > 4 * len(keys):
        distinct, inverse = np.unique(keys, return_inverse=True)
        return inverse.astype(np.int32), len(distinct)
    present = np.zeros(bound, bool)
    present[keys] = True
    rank = np.cumsum(present, dtype=np.int32) - 1
    return rank[keys], int(rank[-1]) + 1


@dataclass(frozen=True)
class Cells:
    """The trials, grouped into cells within which every variable has one value."""

    trials: Trials
    cell: Ints  # (trials,)
    example: Ints  # (cells,). This is one trial of each cell.

    @classmethod
    def of(cls, trials: Trials, variables: Iterable[str]) -> "Cells":
        """Group the trials by these variables, and by the responses on offer."""
        names = sorted(set(variables) - {"accumulator"})
        columns = [own for name in names for own in np.atleast_2d(column_of(trials, name).T)]
        if trials.available is not None:
            columns += list(trials.available.T.astype(np.int8))
        return cls(trials, *combinations(columns, len(trials.rt)))

    def racers(self) -> Ints:
        """Return the accumulator in each place of each cell. One not on offer copies the first that is."""
        own = np.arange(len(self.trials.responses), dtype=np.int16)
        if self.trials.available is None:
            return np.tile(own, (len(self.example), 1))
        available = self.trials.available[self.example]
        return np.where(available, own, available.argmax(axis=1)[:, None])

    def distinct(self, variables: Iterable[str]) -> tuple[dict[str, Ints | Floats], Ints]:
        """Tabulate these variables' distinct values, and give each (cell, accumulator) its row there."""
        variables = sorted(variables)
        shape = (len(self.example), len(self.trials.responses))
        names = [name for name in variables if name not in ("match", "accumulator")]
        columns = {name: column_of(self.trials, name)[self.example] for name in names}
        by_cell = {name: own for name, own in columns.items() if not self.trials.is_by_response(name)}
        number, _ = combinations(by_cell.values(), shape[0])
        accumulator = self.racers()
        by_racer = {name: own.ravel() for name, own in columns.items() if name not in by_cell}
        if "accumulator" in variables:
            by_racer["accumulator"] = accumulator.ravel()
        if "match" in variables:
            right = self.trials.stimulus[self.example, None]
            level = np.where(right < 0, len(MATCH_LEVELS), right != accumulator)
            by_racer["match"] = level.astype(np.int8).ravel()
        index, example = combinations([np.repeat(number, shape[1]), *by_racer.values()], shape[0] * shape[1])
        table: dict[str, Ints | Floats] = {name: values[example] for name, values in by_racer.items()}
        table |= {name: values[example // shape[1]] for name, values in by_cell.items()}
        return table, index.reshape(shape)


def on_rows(design: Design, rows: Ints) -> Design:
    """Return the design on some of its trials, which may repeat."""
    return replace(design, trials=Trials(**_select_rows(vars(design.trials), rows)), cell=design.cell[rows])


def _select_rows(value: Any, rows: Ints) -> Any:
    """Select these rows of every array within a field of `Trials`, since each has a row for each trial."""
    if isinstance(value, Factor):
        return Factor(value.levels, value.codes[rows])
    if isinstance(value, History):
        return History(value.of, value.block[rows])
    if isinstance(value, dict):
        return {name: _select_rows(item, rows) for name, item in value.items()}
    return value[rows] if isinstance(value, np.ndarray) else value


def of_subject(design: Design, subject: int) -> Design:
    """Return the design with just one subject."""
    own = on_rows(design, np.flatnonzero(design.trials.subject == subject))
    trials = replace(own.trials, subjects=(own.trials.subjects[subject],), subject=0 * own.trials.subject)
    return replace(own, trials=trials, group=replace(own.group, predictors=own.group.predictors[[subject]]))
