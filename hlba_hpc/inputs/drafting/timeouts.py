"""Guesses which trials ran out of time, and the deadline where their times show it."""

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import is_numeral, means_nothing, verdict
from hlba_hpc.inputs.drafting.column_values import value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.excluded_rows import tool_timeout_marks
from hlba_hpc.inputs.drafting.outcome_columns import Outcomes
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.tables.conventions import TIMEOUT, Tool, headings_for, headings_like, matches
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.time_codes import IF_WITHHELD
from hlba_hpc.wording import counted

_JITTER = 1.05  # A program logs its time-outs within this factor of each other.
_FAR = 3  # A time this many times the slowest response's is a code or a screen's, and no deadline.
_FEW = 3
_SOME = 0.02  # This is a share of the trials.


def guess_timeouts(
    data: Draft, table: Table, tool: Tool, rows: Flags, times: Times, found: Outcomes
) -> Flags:
    """Set `timeouts` and perhaps `deadline`, and return the rows that were answered."""
    late = np.zeros_like(rows)

    def add_timeouts(name: str, marks: list[str]) -> None:
        if (own := rows & ~late & table.columns[name].isin(marks)).any():
            why = f"guessed: {counted(own.sum(), 'time-out')}"
            data.add("timeouts", name, table.columns[name].values(own), why)
            late[own] = True

    for name, marks in tool_timeout_marks(table, tool, rows).items():
        add_timeouts(name, marks)
    for name in headings_like(TIMEOUT, table.columns):
        values = table.columns[name].values(rows)
        if all(verdict(text) is not None or means_nothing(text) for text in values):
            add_timeouts(name, [text for text in values if verdict(text)])
    if found.response:
        add_timeouts(found.response, _texts_for_no_response(table, found.response, rows, times))
    for name in [*headings_for("screen", table.columns, tool), *([found.score.name] if found.score else [])]:
        known = [*found.score.right, *found.score.wrong] if found.score and name == found.score.name else []
        words = [text for text in _texts_for_no_response(table, name, rows, times) if matches(TIMEOUT, text)]
        add_timeouts(name, [text for text in words if text not in known])
    untimed = rows & ~late & ~times.timed
    if found.response:
        column = table.columns[found.response]
        untimed &= ~column.isin(column.values(rows & ~late & times.timed & ~blank_rows(column)))
    texts = table.columns[times.name].values(untimed)
    codes = [text for text in texts if means_nothing(text) or is_numeral(text) or matches(TIMEOUT, text)]
    if len(codes) <= 2 * _FEW:
        add_timeouts(times.name, codes)
    _ask_about_timeouts(data, table, rows, late, found)
    _guess_deadline(data, table, rows, late, times, found)
    return rows & ~late & times.timed


def _texts_for_no_response(table: Table, name: str, rows: Flags, times: Times) -> list[str]:
    """List the words for no response that never come early, and texts that only follow the slowest RT."""
    column, timed, found = table.columns[name], rows & times.timed, []
    held = value_counts(column, rows)
    if not timed.any() or len(held) > 100:
        return []
    common = column.isin([text for text, count in held.items() if 2 * len(held) * count > rows.sum()])
    median = np.median(times.seconds[timed])
    for text in held:
        own = times.seconds[timed & column.isin([text])]
        if means_nothing(text) or matches(TIMEOUT, text):
            is_late = not len(own) or own.min() >= median
        else:
            slowest = times.seconds[timed & common].max(initial=0)
            is_late = len(own) > 1 and slowest < own.min() <= own.max() < min(
                _JITTER * own.min(), _FAR * slowest
            )
        found += [text] * bool(is_late)
    return found


def _ask_about_timeouts(data: Draft, table: Table, rows: Flags, late: Flags, found: Outcomes) -> None:
    """Ask about time-outs that are scored as correct."""
    right = (late & table.columns[found.score.name].isin(found.score.right)).sum() if found.score else 0
    if right >= max(_FEW, _SOME * rows.sum()):
        data.confirm(
            f"{right:,} trials without a response are scored as correct, as in a go/no-go task. The draft "
            "takes them for time-outs. If they are not, change `timeouts`. " + IF_WITHHELD
        )


def _guess_deadline(
    data: Draft, table: Table, rows: Flags, late: Flags, times: Times, found: Outcomes
) -> None:
    answered = rows & ~late & times.timed
    logged, slowest = times.seconds[late & times.timed], times.seconds[answered].max(initial=0)
    if len(logged) > 1 and slowest < logged.max() < min(_JITTER * logged.min(), _FAR * slowest):
        data.set("deadline", round(float(logged.min()), 6), "guessed from the time-outs; in seconds")
    elif found.score and not found.stimulus:
        # Without a mark, time-outs show as a heap of errors at the slowest time.
        heap = answered & (times.seconds >= slowest / 1.01)
        below = answered & ~heap & (times.seconds >= slowest / _JITTER)
        is_right = table.columns[found.score.name].isin(found.score.right)
        if heap.sum() >= max(_FEW, below.sum()) and not is_right[heap].any():
            deadline = round(float(times.seconds[heap].min()), 6)
            data.set("deadline", deadline, f"guessed from {heap.sum():,} errors at that time; in seconds")
