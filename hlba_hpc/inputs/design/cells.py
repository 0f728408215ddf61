"""Grouping trials into cells. The numbering follows the predictors' values, never the order of trials."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inputs.design.contrasts import Levels
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, Design, Factor, Trials


def levels_of(trials: Trials) -> Levels:
    factors = {name: factor.levels for name, factor in (trials.factors | trials.response_factors).items()}
    return (
        dict.fromkeys(trials.covariates | trials.response_covariates)
        | factors
        | {"match": MATCH_LEVELS, "accumulator": trials.responses}
    )


def column_of(trials: Trials, name: str) -> Ints | Floats:
    """What a variable needs of each trial. For `match` that is the correct response.

    One that differs by response has a column for each.
    """
    if name == "match":
        return trials.stimulus
    factors = trials.factors | trials.response_factors
    return factors[name].codes if name in factors else (trials.covariates | trials.response_covariates)[name]


def combinations(columns: Iterable[Ints | Floats], length: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns. Returns each row's number, and one row for each number."""
    number: Ints = np.zeros(length, np.int32)
    count = 1
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1] if column.dtype.kind == "f" else column
        size = int(codes.max()) + 1
        number, count = _renumber(
            number.astype(np.int64) * size + codes.astype(np.int64, copy=False), count * size
        )
    example = np.empty(count, np.int32)
    example[number] = np.arange(length, dtype=np.int32)
    return number, example


def _renumber(keys: Ints, bound: int) -> tuple[Ints, int]:
    if bound > 4 * len(keys):
        distinct, inverse = np.unique(keys, return_inverse=True)
        return inverse.astype(np.int32), len(distinct)
    present = np.zeros(bound, bool)
    present[keys] = True
    rank = np.cumsum(present, dtype=np.int32) - 1
    return rank[keys], int(rank[-1]) + 1


@dataclass(frozen=True)
class Cells:
    trials: Trials
    cell: Ints  # (trials,)
    example: Ints  # (cells,): a trial of each

    @classmethod
    def of(cls, trials: Trials, variables: Iterable[str]) -> "Cells":
        names = sorted(set(variables) - {"accumulator"})
        columns = [own for name in names for own in np.atleast_2d(column_of(trials, name).T)]
        if trials.available is not None:
            columns += list(trials.available.T.astype(np.int8))
        return cls(trials, *combinations(columns, len(trials.rt)))

    def racers(self) -> Ints:
        """(cells, accumulators). One that isn't on offer copies the first that is, so it adds no row."""
        own = np.arange(len(self.trials.responses), dtype=np.int16)
        if self.trials.available is None:
            return np.tile(own, (len(self.example), 1))
        available = self.trials.available[self.example]
        return np.where(available, own, available.argmax(axis=1)[:, None])

    def distinct(self, variables: Iterable[str]) -> tuple[dict[str, Ints | Floats], Ints]:
        """The distinct values that some variables take, and which of them each (cell, accumulator) has."""
        variables = sorted(variables)
        shape = (len(self.example), len(self.trials.responses))
        by_cell = {
            name: column_of(self.trials, name)[self.example]
            for name in variables
            if name not in ("match", "accumulator") and not self.trials.is_by_response(name)
        }
        number, _ = combinations(by_cell.values(), shape[0])
        accumulator = self.racers()
        by_racer = {
            name: column_of(self.trials, name)[self.example].ravel()
            for name in variables
            if self.trials.is_by_response(name)
        }
        if "accumulator" in variables:
            by_racer["accumulator"] = accumulator.ravel()
        if "match" in variables:
            is_error = self.trials.stimulus[self.example, None] != accumulator
            by_racer["match"] = is_error.astype(np.int8).ravel()
        index, example = combinations([np.repeat(number, shape[1]), *by_racer.values()], shape[0] * shape[1])
        table: dict[str, Ints | Floats] = {name: values[example] for name, values in by_racer.items()}
        table |= {name: values[example // shape[1]] for name, values in by_cell.items()}
        return table, index.reshape(shape)


def on_rows(design: Design, rows: Ints) -> Design:
    """The design on some of its trials, which may repeat."""
    trials = design.trials
    chosen = replace(
        trials,
        subject=trials.subject[rows],
        rt=trials.rt[rows],
        response=trials.response[rows],
        stimulus=trials.stimulus[rows],
        factors={name: Factor(f.levels, f.codes[rows]) for name, f in trials.factors.items()},
        covariates={name: values[rows] for name, values in trials.covariates.items()},
        deadline=None if trials.deadline is None else trials.deadline[rows],
        available=None if trials.available is None else trials.available[rows],
        window=None if trials.window is None else trials.window[rows],
        response_factors={
            name: Factor(f.levels, f.codes[rows]) for name, f in trials.response_factors.items()
        },
        response_covariates={name: values[rows] for name, values in trials.response_covariates.items()},
        history={name: replace(own, block=own.block[rows]) for name, own in trials.history.items()},
    )
    return replace(design, trials=chosen, cell=design.cell[rows])


def of_subject(design: Design, subject: int) -> Design:
    """The design with just one subject."""
    own = on_rows(design, np.flatnonzero(design.trials.subject == subject))
    trials = replace(own.trials, subjects=(own.trials.subjects[subject],), subject=0 * own.trials.subject)
    return replace(own, trials=trials, group=replace(own.group, predictors=own.group.predictors[[subject]]))
