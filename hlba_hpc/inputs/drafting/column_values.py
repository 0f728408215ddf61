"""What a column's values say about it, whatever its heading."""

from contextlib import suppress

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import is_numeral, value_key
from hlba_hpc.inputs.tables.numerals import read_numbers
from hlba_hpc.inputs.tables.table import Column, Table
from hlba_hpc.inputs.trials.doubts.reading import runs_in

_SECONDS = (0.15, 10)  # A median response time lies between these.
_SOME_TRIALS = 5


def value_counts(column: Column, rows: Flags) -> dict[str, int]:
    """Count how many of these rows hold each text."""
    found: dict[str, int] = {}
    for text, count in zip(column.labels.tolist(), np.bincount(column.codes[rows]).tolist(), strict=False):
        if count:
            found[text] = found.get(text, 0) + count
    return found


def lenient_numbers(table: Table, name: str) -> Floats:
    """Parse a column, with NaN for any cell that is no number. In doubt, either decimal mark will do."""
    column = table.columns[name]
    rows = column.isin([text for text in column.values() if is_numeral(text)])
    for decimal in (None, ".", ","):
        with suppress(InputError):
            return read_numbers(table, name, rows, decimal)
    return np.full(len(rows), np.nan)


def likely_times(table: Table) -> str | None:
    """Find the column that looks most like response times: varied, in no order, and of their size."""
    found = {}
    for name, column in table.columns.items():
        if len(column.labels) >= _SOME_TRIALS:
            times = np.abs(lenient_numbers(table, name))
            times = times[(times > 0) & np.isfinite(times)]
            if len(times) >= max(len(table) / 2, _SOME_TRIALS) and (np.diff(times) < 0).mean() > 0.25:
                median = np.median(times)
                if any(_SECONDS[0] <= median / unit <= _SECONDS[1] for unit in (1, 1000)):
                    found[name] = len(np.unique(times))
    return max(reversed(found), key=found.__getitem__, default=None)


def likely_scores(table: Table, codes: set[str]) -> str | None:
    """Find the column of just these codes in which 1 is commonest, if most rows but not all have it."""
    shares = {}
    for name, column in table.columns.items():
        if len(column.labels) < 10 and set(map(value_key, values := column.values())) <= codes:
            shares[name] = column.isin([text for text in values if value_key(text) == "1"]).mean()
    return max((name for name in shares if 0.6 < shares[name] < 1), key=shares.__getitem__, default=None)


def comes_in_runs(column: Column, rows: Flags) -> bool:
    """Tell whether equal values come in long runs, as ids do and stimuli don't."""
    return runs_in(column.coding(rows)[rows]) * _SOME_TRIALS <= int(rows.sum())


def likely_ids(table: Table) -> list[str]:
    """List the columns in which each value has one unbroken run of rows, with the most values first."""
    rows, found = np.ones(len(table), bool), {}
    for name, column in table.columns.items():
        if 1 < len(column.labels) <= len(table) / _SOME_TRIALS + 1:
            values = len(column.values())
            if 1 < values == runs_in(column.coding(rows)):
                found[name] = values
    return sorted(found, key=found.__getitem__, reverse=True)
