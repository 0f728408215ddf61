"""Guesses which column holds the response times, their unit, and what their odd values mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.drafting.column_values import lenient_numbers, likely_times, value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.tables.conventions import PRACTICE_PART, TIMEOUT_TIMES, Tool, headings_for, matches
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.time_codes import FAST_GUESS
from hlba_hpc.inputs.trials.timing import LONGEST_UNSTATED
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import listing, quoted

_RIVAL_SHARE = 0.1  # A rival column has at least this share of the best one's times.
_ONE_KEY = 0.97
_PARTS = ("response", "stimulus", "correct")


@dataclass(frozen=True)
class Times:
    """The column that was guessed to hold the response times, with its values."""

    name: str
    seconds: Floats  # An empty cell or a code is NaN. A sign that marks the response is removed.
    negative: Flags | None  # This is None unless the sign marks the response.
    others: dict[str, Flags] = field(default_factory=dict)  # Other columns have times in these rows.
    rivals: Sequence[str] = ()  # These columns look just as much like the response time.
    copies: Sequence[str] = ()  # These hold the same times, perhaps in another unit or of fewer rows.

    @property
    def timed(self) -> Flags:
        return self.seconds > 0

    @property
    def timed_anywhere(self) -> Flags:
        """Mark the rows that have a time in this column or in another."""
        return np.asarray(np.any([self.timed, *self.others.values()], axis=0))


def stem(name: str) -> str:
    """Return what the headings of one response share, such as key_resp in key_resp.rt and key_resp.corr."""
    ends = r"^(response_time|response|correct)_|_?(rt|keys?|corr|correct|c?resp|response|acc|latency)$"
    return re.sub(ends, "", header_key(name), count=1)


def siblings(table: Table, rt: str, role: str) -> list[str]:
    """List the headings that suit a role, and have the same stem as the response time's."""
    named = headings_for(role, table.columns) | headings_for(
        "own response", table.columns if role == "response" else ()
    )
    return [name for name in named if stem(name) == stem(rt) != "" and name != rt]


def timed_columns(table: Table, tool: Tool) -> dict[str, tuple[int, ...]]:
    """Rank the columns that are named like response times and hold some, each with its merits."""
    merits = {}
    for name, rank in headings_for("rt", table.columns, tool).items():
        if count := int((np.abs(lenient_numbers(table, name)) > 0).sum()):
            is_scored = bool(siblings(table, name, "correct"))
            is_choice = not any(_has_one_key(table, own) for own in siblings(table, name, "response")[:1])
            merits[name] = (not matches(PRACTICE_PART, name), is_choice, -rank, is_scored, count)
    most = max((merit[-1] for merit in merits.values()), default=0)
    is_full = {name: merit[-1] >= _RIVAL_SHARE * most for name, merit in merits.items()}
    order = sorted(merits, key=lambda name: (is_full[name], merits[name]), reverse=True)
    return {name: merits[name] for name in order}


def _has_one_key(table: Table, name: str) -> bool:
    """Tell whether nearly all of a column's responses are the same, as on a screen that asks to go on."""
    column = table.columns[name]
    counts = value_counts(column, ~blank_rows(column)).values()
    return max(counts, default=0) > _ONE_KEY * sum(counts)


def guess_times(data: Draft, table: Table, tool: Tool, rows: Flags) -> Times | None:
    """Set `rt` and `rt_unit`, and return those times. Return None if no column looks like them."""
    merits = timed_columns(table, tool)
    name = next(iter(merits), None) or likely_times(table)
    data.set("rt", name or "rt", "guessed: the response time")
    if not merits:
        hint = f" It may be {quoted(name)}, for which the rest is drafted." if name else ""
        data.ask("rt", f"no column is named like a response time. Write its name here.{hint}")
    if name is None:
        return None
    values = np.where(rows, lenient_numbers(table, name), np.nan)
    best = merits.get(name, (0,))
    least = _RIVAL_SHARE * best[-1]
    alike = [other for other, merit in merits.items() if merit[:-1] == best[:-1] and merit[-1] >= least]
    numbers = {other: lenient_numbers(table, other) for other in merits if other != name}
    copies = [other for other, own in numbers.items() if _are_the_same_times(values, own)]
    others = {other: own > 0 for other, own in numbers.items()}
    rivals = [other for other in alike[1:] if other not in copies]
    return replace(_in_seconds(data, name, values), others=others, rivals=rivals, copies=copies)


def _are_the_same_times(ours: Floats, theirs: Floats) -> bool:
    """Tell whether the second column has times only where the first has, and in a fixed ratio to them."""
    timed = (theirs > 0) & (ours > 0)
    return 2 * timed.sum() > (theirs > 0).sum() and bool(np.ptp(np.log(theirs[timed] / ours[timed])) < 0.05)


def ask_about_rivals(data: Draft, table: Table, best: Times, rows: Flags) -> None:
    """Ask about other columns that hold response times too, of the same rows or of others."""
    rivals = [name for name in best.rivals if (rows & best.others[name]).any()]
    if not rivals:
        return
    names = [best.name, *rivals]
    if any((best.others[name] & best.timed).any() for name in rivals):
        data.confirm(
            f"{listing(names)} each hold response times. The draft reads the first. If another is the "
            "choice's, change `rt` and the keys below it."
        )
        return
    merge = {names[0]: names}
    for role in _PARTS:
        if len(parts := [part for name in names for part in siblings(table, name, role)[:1]]) == len(names):
            merge[parts[0]] = parts
    data.confirm(
        f"{listing(names)} hold response times of different rows. The draft reads the first and leaves out "
        f"the other rows. If all are blocks of one task, add `merge: {as_yaml(merge)}`."
    )
    data.has_unread_trials = True


def _in_seconds(data: Draft, name: str, values: Floats) -> Times:
    """Set `rt_unit` from the median, and return the times in seconds without the codes for no response."""
    values[~np.isfinite(values)] = np.nan
    is_code = np.isin(values, TIMEOUT_TIMES)
    usual = np.abs(values[~is_code & (np.abs(values) > 0)])
    if not len(usual):
        return Times(name, np.full(len(values), np.nan), None)
    median = float(np.median(usual))
    unit = 1000 if median > LONGEST_UNSTATED else 1
    data.set("rt_unit", "ms" if unit > 1 else "s", f"guessed from the median, {median:g}")
    if not FAST_GUESS * 1.5 <= median / unit <= LONGEST_UNSTATED:
        data.ask(
            "rt_unit",
            f"the median of {quoted(name)} is {median:g}, which is odd for a decision in either unit. Check "
            "`rt`, and write s or ms here.",
        )
    negative = -values[~is_code & (values < 0)]
    is_signed = len(np.unique(negative)) > 2 and np.median(negative) > median / 2
    for code in np.unique(values[is_code]):
        # 999 ms is a time like any other, and so is -1 s among signed times, unless it is too common.
        repeats = np.unique(usual, return_counts=True)[1].max()
        is_common = (values == code).sum() > 3 * repeats
        is_odd = not is_signed or is_common or -code < usual.min() / 2
        if abs(code) > 2 * usual.max() or (code < 0 and is_odd):
            values[values == code] = np.nan
    if is_signed:
        return Times(name, np.abs(values) / unit, values < 0)
    return Times(name, values / unit, None)
