"""Response times: their unit, their range, and the trials that ran out of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.tables.numerals import read_numbers
from hlba_hpc.inputs.tables.table import first_row
from hlba_hpc.inputs.trials.exclusions import Selection, rule_in_words
from hlba_hpc.inputs.trials.time_codes import (
    FAST_GUESS,
    IF_WITHHELD,
    NO_TIME,
    SHORTEST,
    coded_rows,
    if_timeouts,
    refuse_codes,
    rule_for,
)
from hlba_hpc.inputs.trials.window import UNITS, apply_window, lost_timeouts, stated_limits
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, quoted

LONGEST_UNSTATED = 30.0
"""Without `rt_unit`, many times above this are taken for milliseconds."""
_LONGEST = 150.0  # With `rt_unit`, no time is expected above this many seconds.
_FEW_OUTLIERS = 5
_RANGE_UNIT = "`data.rt_range` is in seconds, whatever `rt_unit` says."
_CLOCK_SLACK = 0.05  # A program may log a time-out a frame or two before the deadline.


class ImpossibleTimes(InputError):
    """Some response times, `texts`, aren't positive and finite."""

    def __init__(self, message: str, texts: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.texts = list(texts)


@dataclass(frozen=True)
class Times:
    """The RT, the deadline and the RT window of each row of the table."""

    rt: Floats  # This is in seconds. A time-out has its deadline here.
    timeout: Flags
    deadline: Floats | None
    window: Floats | None  # (rows, 2)
    window_from_rts: bool = False


def marked_timeouts(selection: Selection) -> Flags:
    """Return the kept rows that `data.timeouts` marks. Without a deadline, drop them instead."""
    spec, marked = selection.spec, np.zeros_like(selection.kept)
    for name, rule in spec.timeouts.items():
        rows = selection.matches("timeouts", name, rule) & selection.kept
        marked |= rows
        if spec.deadline is None:
            selection.drop(rows, f"time-out: {name} is {rule_in_words(rule)}", "Check `data.timeouts`.")
    selection.timeouts_dropped |= spec.deadline is None and bool(marked.any())
    return marked & selection.kept


def read_rt(selection: Selection, marked: Flags) -> Floats:
    """Read the RTs in seconds. A marked time-out has none, whatever its cell holds."""
    rt = _read_seconds(selection, selection.spec.rt, selection.kept & ~marked)
    return np.abs(rt) if selection.spec.signed_rt else rt


def _read_seconds(selection: Selection, name: str, rows: Flags) -> Floats:
    spec, table = selection.spec, selection.table
    times = read_numbers(table, name, rows, spec.decimal)
    if spec.rt_unit == "ms":
        times /= 1000
    # To the nanosecond, so that text, binary and millisecond copies of a table hold the same numbers.
    small = np.abs(times) < 1e6
    times[small] = np.round(times[small], 9)
    return times


def settle_times(selection: Selection, rt: Floats, unanswered: Flags, response: str) -> Times:
    """Censor, drop or refuse each kept row whose time or response can't be fitted as it is."""
    spec = selection.spec
    timed = selection.kept & ~unanswered & (rt > 0)
    coded = coded_rows(selection.table.columns[spec.rt], rt, timed, selection.table.columns[response])
    _check_unit(selection, rt, timed & ~coded)
    deadline = _read_deadlines(selection)
    timeout = np.zeros(len(rt), bool)
    if deadline is None:
        remedy = "If these trials ran out of time, state `deadline: SECONDS` there, and they are censored. "
        remedy += IF_WITHHELD
    else:
        timeout = unanswered & ~((rt > 0) & (rt < deadline * (1 - _CLOCK_SLACK)))
        remedy = "A time-out has no response, and either no time or one at the deadline."
        if spec.withheld is None:
            remedy += f" {IF_WITHHELD} Then keep these rows."
        else:
            remedy += " Nor has a withheld response any other time."
    untimed = selection.kept & np.isnan(rt) & ~timeout
    if (untimed & ~unanswered).any():  # A deadline alone makes no time-out of a row that has a response.
        selection.handle_missing(untimed, spec.rt, f"{if_timeouts(selection, rt, untimed)} {remedy}")
    selection.handle_missing(untimed, spec.rt, remedy)
    remedy += " If the text is the name of a response, list the responses in `data.responses`."
    selection.handle_missing(unanswered & ~timeout, response, remedy)
    before = selection.kept.copy()
    _apply_rt_range(selection, rt, timeout, deadline)
    window = _read_windows(selection)
    if window is not None:  # A response after the deadline is a time-out, and those are all kept.
        apply_window(selection, window, rt, ~timeout & (rt < (np.inf if deadline is None else deadline)))
    selection.timeouts_dropped |= bool((coded & before & ~selection.kept).any())
    refuse_codes(selection, rt, coded & selection.kept, deadline)
    impossible = selection.kept & ~timeout & ~((rt > 0) & (rt < NO_TIME))
    if impossible.any():
        text = selection.table.columns[spec.rt].text(first_row(impossible))
        refusal = selection.table.refuse(
            impossible,
            f"the response time is {text}, but it must be positive and finite",
            f"{_remedy_for_impossible_times(selection, rt, impossible)} Otherwise leave such trials out with "
            f"`exclude: {rule_for(selection, rt, impossible)}`.",
        )
        raise ImpossibleTimes(str(refusal), selection.table.columns[spec.rt].values(impossible))
    if deadline is not None:
        timeout |= _late_responses(selection, rt, deadline, timeout)
        rt = np.where(timeout, deadline, rt)
    return Times(rt, timeout, deadline, window)


def with_cuts(times: Times, selection: Selection, outlier_limits: Floats | None, response: str) -> Times:
    """Narrow the window by every rule that has left trials out for their time.

    Where time-outs are gone and no deadline is known, it ends at the longest RT. That is right if there was a
    deadline, and changes next to nothing if there wasn't.
    """
    rt, count = times.rt[selection.kept & ~times.timeout], len(times.rt)
    every = [np.tile(stated_limits(selection, rt), (count, 1)), times.window, outlier_limits]
    deadline, is_lost = times.deadline, lost_timeouts(selection, response) and len(rt) == selection.kept.sum()
    if is_lost:
        end = np.full(count, rt.max()) if deadline is None else deadline
        every.append(np.column_stack([np.zeros(count), end]))
    ends = np.array([own for own in every if own is not None])
    window = np.column_stack([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])
    if (window[selection.kept] == [0, np.inf]).all():
        return replace(times, window=None)
    deadline = None if is_lost and selection.spec.withheld is None else deadline
    return Times(times.rt, times.timeout, deadline, window, is_lost or outlier_limits is not None)


def _remedy_for_impossible_times(selection: Selection, rt: Floats, rows: Flags) -> str:
    if len(np.unique(rt[rows & (rt < -FAST_GUESS)])) > 2:
        return "If a negative time marks an error or the other response, add `signed_rt: true` under `data`."
    return if_timeouts(selection, rt, rows)


def _check_unit(selection: Selection, rt: Floats, rows: Flags) -> None:
    """Refuse times that look like another unit, before `rt_range` could drop them as outliers."""
    spec, table = selection.spec, selection.table
    subject = table.columns[spec.subject]
    files = table.source_of_rows()

    def concentrated(odd: Flags, share: float) -> Flags:
        """Keep the odd rows of each subject or file that has this share of them, and more than one."""
        found = np.zeros_like(odd)
        for group in (subject.codes, files) if odd.any() else ():
            count, size = np.bincount(group, odd), np.bincount(group, rows)
            found |= odd & ((count >= share * size) & ((count > 1) | (size == 1)))[group]
        return found

    slow = concentrated(rows & (rt > (_LONGEST if spec.rt_unit else LONGEST_UNSTATED)), 0.2)
    fast = concentrated(rows & (rt < SHORTEST), 0.8)
    if slow.any() and spec.rt_unit != "ms":
        odd, unit, remedy = (
            slow,
            "milliseconds",
            f"{'Write' if spec.rt_unit else 'Add'} `rt_unit: ms` under `data`.",
        )
        if spec.rt_unit is None and not concentrated(rows & (rt > _LONGEST), 0.2).any():
            remedy += " If they really are seconds, state `rt_unit: s`."
    elif fast.any() and spec.rt_unit == "ms":
        odd, unit, remedy = fast, "seconds, not milliseconds", "Change `data.rt_unit` to `s`."
    elif slow.any():
        odd, unit, remedy = slow, "microseconds or clock times", "Check `data.rt`, or convert the column."
    else:
        return
    row = first_row(odd)
    whose = ""
    if odd.sum() < 0.9 * rows.sum() or len(subject.values(odd)) < len(subject.values(rows)):
        whose = f" of subject {quoted(subject.text(row))}"
        remedy = "Other trials' times do not. Convert all to one unit, and state it in `data.rt_unit`."
    raise InputError(
        f"{table.place(row)}: response times{whose}, such as {table.columns[spec.rt].text(row)}, "
        f"look like {unit}. {remedy}"
    )


def _read_deadlines(selection: Selection) -> Floats | None:
    stated, table = selection.spec.deadline, selection.table
    if stated is None:
        return None
    if not isinstance(stated, str):
        if stated > _LONGEST:
            entry = f"timeouts: {{{as_yaml(selection.spec.rt)}: [{stated:.12g}]}}"
            raise InputError(
                f"`data.deadline` is in seconds, whatever `rt_unit` says. Did you mean {stated / 1000:g}? If "
                f"it is a code for time-outs, write `{entry}` in its place."
            )
        return np.full(len(table), stated)
    deadline = _read_seconds(selection, stated, selection.kept)
    selection.handle_missing(np.isnan(deadline), stated, "For a trial without a deadline, write Inf.")
    odd = selection.kept & ((deadline < SHORTEST) | (np.isfinite(deadline) & (deadline > _LONGEST)))
    if odd.any():
        raise table.refuse(
            odd,
            f"the deadline in {quoted(stated)} comes to {deadline[first_row(odd)]:g} seconds",
            f"It must be in the same unit as {quoted(selection.spec.rt)}. For no deadline, write Inf.",
        )
    return deadline


def _read_windows(selection: Selection) -> Floats | None:
    if (stated := selection.spec.rt_window) is None:
        return None
    ends = []
    for end in stated:
        if isinstance(end, str):
            ends.append(_read_seconds(selection, end, selection.kept))
            selection.handle_missing(np.isnan(ends[-1]), end, "For a trial without a limit, write 0 or Inf.")
        else:
            ends.append(np.full(len(selection.table), end))
        if (odd := selection.kept & np.isfinite(ends[-1]) & (ends[-1] > _LONGEST)).any():
            selection.warnings.append(f"The RT window reaches {ends[-1][first_row(odd)]:g} s. {UNITS}")
    return np.column_stack(ends)


def _apply_rt_range(selection: Selection, rt: Floats, timeout: Flags, deadline: Floats | None) -> None:
    if selection.spec.rt_range is None:
        return
    low, high = selection.spec.rt_range
    remedy = _RANGE_UNIT
    coded = selection.kept & ~timeout & (rt <= 0) & (rt < low)
    selection.timeouts_dropped |= bool(coded.any())
    if coded.sum() >= _FEW_OUTLIERS:
        selection.warnings.append(
            f"`data.rt_range` leaves out {counted(int(coded.sum()), 'time')} of zero or less. "
            + _remedy_for_impossible_times(selection, rt, coded)
        )
    selection.drop(~timeout & (rt < low), f"rt below {low:g} s", remedy)
    slow = ~timeout & (rt > high)
    if deadline is not None and selection.spec.allows_for_cuts:
        # A response after the deadline is a time-out, and the likelihood counts on all of those being kept.
        slow &= (rt < deadline) | (rt >= NO_TIME)
    selection.drop(slow, f"rt above {high:g} s", remedy)
    if selection.spec.rt_unit == "ms" and _LONGEST < high < np.inf:
        selection.warnings.append(f"The range ends at {high:g} s. {remedy} Did you mean {high / 1000:g}?")


def _late_responses(selection: Selection, rt: Floats, deadline: Floats, timeout: Flags) -> Flags:
    """Mark the responses after the deadline, and refuse a deadline that nearly every trial misses."""
    kept, table = selection.kept, selection.table
    endless = kept & timeout & np.isinf(deadline)
    selection.handle_missing(endless, str(selection.spec.response or selection.spec.correct))
    late = kept & ~timeout & (rt >= deadline)
    silent = kept & (late | timeout)
    expected = 0 if selection.spec.withheld is None else (kept & timeout).sum()
    if silent.sum() - expected > 0.9 * (kept.sum() - expected) or silent.sum() == kept.sum():
        remedy = "Check `data.deadline` and `data.rt_unit`."
        if selection.spec.rt_range and selection.spec.rt_range[0] >= deadline[kept].min():
            remedy = _RANGE_UNIT
        raise InputError(f"{table.name}: nearly every trial would be a time-out. {remedy}")
    if late.any():
        selection.warnings.append(
            f"{counted(int(late.sum()), 'response')} came at or after the deadline, the first at "
            f"{table.place(first_row(late))}. Each is fitted as a time-out."
        )
    return late
