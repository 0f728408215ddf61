"""Tells apart the tasks in one table, which must not be fitted as one."""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import is_numeral, means_nothing
from hlba_hpc.inputs.drafting.column_values import comes_in_runs, value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.tables.conventions import Tool, headings_for, headings_like
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.wording import listing, quoted

MOST_KINDS = 60
_SOME = 0.1  # A task has this share of the largest one's trials, and a real choice this share of a task's.
_JITTER = 0.02  # Times whose quartiles lie closer, as a share of their median, are a program's own.


@dataclass(frozen=True)
class _Kind:
    """The timed rows that have one value in some column."""

    rows: Flags
    keys: set[tuple[str, str]]  # These responses occur, each with its column.
    is_choice: bool
    is_scored: bool


def without_other_tasks(data: Draft, table: Table, tool: Tool, rows: Flags, times: Times) -> Flags:
    """Keep one task, and ask, if people did several. Versions that go to different people are one task."""
    subject = table.columns[data.keys["subject"]]
    named = [*headings_like(tool.task, table.columns), *headings_for("task", table.columns)]
    for name in dict.fromkeys([*named, *headings_for("screen", table.columns, tool)]):
        column, timed = table.columns[name], rows & times.timed
        sizes = value_counts(column, timed)
        large = [text for text in sizes if sizes[text] >= _SOME * max(sizes.values())]
        if not 1 < len(large) <= MOST_KINDS:
            continue
        kinds = {text: _kind_of(table, times, timed & column.isin([text])) for text in large}
        tasks = {text: kind for text, kind in kinds.items() if kind.is_choice or kind.is_scored}
        if sum(len(subject.values(own.rows)) for own in tasks.values()) <= len(subject.values(timed)):
            continue
        best = max(tasks, key=lambda text: (tasks[text].is_choice, tasks[text].is_scored, sizes[text]))
        kept = [text for text, own in tasks.items() if not own.keys or own.keys & tasks[best].keys]
        if name in named and comes_in_runs(column, timed) and not all(map(is_numeral, tasks)):
            kept = [best]
        elif not tasks[best].is_choice:
            continue
        if len(kept) < len(tasks):
            others = [text for text in sizes if text not in kept]
            data.add("keep", name, kept, "guessed: one task")
            data.confirm(
                f"by {quoted(name)}, people did several tasks. The draft keeps {listing(kept, 5)}, and "
                f"leaves out {listing(others, 5)}. To fit another, name it under `keep`, and check the "
                "columns above. If all are conditions of one task, list them all there."
            )
            rows = rows & column.isin(kept)
    return rows


def _kind_of(table: Table, times: Times, rows: Flags) -> _Kind:
    """See which responses these rows have, and whether they offer a choice and are scored."""
    keys, is_choice = set(), False
    for name in headings_for("response", table.columns):
        column = table.columns[name]
        counts = {text: n for text, n in value_counts(column, rows).items() if not means_nothing(text)}
        keys |= {(name, text) for text in counts}
        common = [text for text in counts if counts[text] >= _SOME * rows.sum()]
        quartiles = [np.quantile(times.seconds[rows & column.isin([t])], [0.25, 0.75]) for t in common]
        is_choice |= sum(high - low > _JITTER * high for low, high in quartiles) > 1
    scores = (table.columns[name] for name in [*headings_for("correct", table.columns)][:1])
    return _Kind(rows, keys, is_choice, any(len(own.values(rows & ~blank_rows(own))) > 1 for own in scores))
