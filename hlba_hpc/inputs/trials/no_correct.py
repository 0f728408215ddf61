"""The rows on which no response is the correct one, as at zero coherence."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.design.model_arrays import NO_STIMULUS
from hlba_hpc.inputs.tables.table import Column
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, quoted


def stated_rows(selection: Selection) -> Flags:
    """Mark the rows that `data.no_correct` names. An empty stimulus there gets a level, for formulas."""
    spec, table, rows = selection.spec, selection.table, np.zeros_like(selection.kept)
    for name, rule in spec.no_correct.items():
        rows |= selection.matches("no_correct", name, rule)
    if spec.stimulus in table.columns and rows.any():
        column = table.columns[spec.stimulus]
        codes = np.where(rows & column.isin([""]), len(column.labels), column.codes.astype(np.int32))
        unlisted = None if column.unlisted is None else np.append(column.unlisted, False)
        filled = Column(np.append(column.labels, NO_STIMULUS), codes, column.order, unlisted)
        selection.table = replace(table, columns=table.columns | {spec.stimulus: filled})
    return rows


def rows_that_say_so(selection: Selection, stimulus: str, responses: Collection[str]) -> Flags:
    """Mark the rows whose correct response is given as none, in a choice task that has no such response.

    Only that very word counts. Programs write None or NA for a missing value, and any other may be a slip.
    """
    spec, column = selection.spec, selection.table.columns[stimulus]
    rows = column.isin([NO_STIMULUS]) & selection.kept
    is_choice = len(column.values(selection.kept & ~column.isin([NO_STIMULUS, ""]))) > 1
    if not rows.any() or not is_choice or NO_STIMULUS in responses or spec.withheld:
        return np.zeros_like(rows)
    said = f"{quoted(stimulus)} is {quoted(NO_STIMULUS)} on {counted(int(rows.sum()), 'trial')}"
    entry = f"`{entry_for(stimulus, [NO_STIMULUS])}` under `data`"
    if spec.missing == "exclude":
        selection.warnings.append(
            f"{said}, left out as missing. If no response is correct there, add {entry}."
        )
        return np.zeros_like(rows)
    selection.warnings.append(
        f"{said}, fitted as having no correct response. To confirm that, add {entry}. If they are no trials, "
        "leave them out with `data.exclude`. If doing nothing is correct there, state `data.withheld`."
    )
    return column.isin([NO_STIMULUS])


def entry_for(name: str, values: list[str]) -> str:
    """Write the entry of `data` that marks these values of a column."""
    return f"no_correct: {as_yaml({name: values})}"
