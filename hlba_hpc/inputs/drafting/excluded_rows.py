"""Guesses which rows are no trials of the experiment: other screens, other tasks, and practice."""

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import means_nothing, verdict
from hlba_hpc.inputs.drafting.column_values import counts
from hlba_hpc.inputs.drafting.data_section import Section
from hlba_hpc.inputs.drafting.outcome_columns import Outcomes
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.tables.conventions import (
    PRACTICE,
    PRACTICE_PART,
    SCREEN,
    TIMEOUT,
    Tool,
    headed,
    matches,
    named_like,
)
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank
from hlba_hpc.wording import listing, quoted

_MOST_KINDS = 60
_FEW = 0.1  # of the trials


def tool_rows(data: Section, table: Table, tool: Tool) -> Flags:
    """The rows that can be trials, by the program's own account."""
    rows = np.ones(len(table), bool)
    for key, rules in (("keep", tool.keep), ("exclude", tool.exclude)):
        for name, pattern in (
            (name, rules[heading]) for heading in rules for name in headed(heading, table.columns)
        ):
            present = table.columns[name].values(rows)
            if 0 < len(marks := [text for text in present if matches(pattern, text)]) < len(present):
                data.add(
                    key,
                    name,
                    marks,
                    f"guessed: {tool.name}'s rows {'of' if key == 'keep' else 'without'} responses",
                )
                rows &= table.columns[name].isin(marks) == (key == "keep")
    return rows


def marked_by_tool(table: Table, tool: Tool, rows: Flags) -> dict[str, list[str]]:
    """The values by which the program marks a time-out, by column."""
    found = {
        name: [text for text in table.columns[name].values(rows) if matches(pattern, text)]
        for heading, pattern in tool.timeouts.items()
        for name in headed(heading, table.columns)
    }
    return {name: marks for name, marks in found.items() if marks}


def one_task(data: Section, table: Table, tool: Tool, rows: Flags, timed: Flags) -> Flags:
    """Versions of a task that go to different people are one task."""
    subject = table.columns[data.keys["subject"]]
    for name in headed(tool.task, table.columns):
        column = table.columns[name]
        tasks = counts(column, rows & timed)
        people = [len(subject.values(rows & timed & column.isin([task]))) for task in tasks]
        if sum(people) > len(subject.values(rows & timed)):
            largest = max(tasks, key=tasks.__getitem__)
            data.add("keep", name, [largest], "guessed: the task with most trials")
            data.confirm(f"people did several tasks: {listing(tasks)}. Name the one to fit under `keep`.")
            rows = rows & column.isin([largest])
    return rows


def without_practice(data: Section, table: Table, tool: Tool, rows: Flags, timed: Flags) -> Flags:
    subject, kinds = table.columns[data.keys["subject"]], named_like("screen", table.columns, tool)
    for name, column in table.columns.items():
        is_loop = bool(headed(tool.practice_loop, [name]))
        if not is_loop and len(column.labels) > 100:
            continue
        values = column.values(rows)
        if is_loop:
            marks = [text for text in values if not means_nothing(text)]
        elif headed(f"(is_?)?({PRACTICE}|prac)(_?(trial|block))?", [name]):
            is_flag = all(verdict(text) is not None or means_nothing(text) for text in values)
            marks = [text for text in values if (verdict(text) if is_flag else matches(PRACTICE, text))]
        else:
            marks = [text for text in values if matches(PRACTICE_PART if name in kinds else PRACTICE, text)]
        practice, trials = column.isin(marks), rows & timed
        # A group that was trained, and has no other trials, is a condition.
        if not (trials & practice).any() or 1.2 * len(subject.values(trials & ~practice)) < len(
            subject.values(trials)
        ):
            continue
        if is_loop:
            data.add(
                "keep",
                name,
                [t for t in values if t not in marks],
                "guessed: the rows outside the practice loop",
            )
        else:
            data.add("exclude", name, sorted(marks), "guessed: practice")
        if (share := practice[trials].mean()) > 0.5:
            data.confirm(
                f"the draft leaves out {share:.0%} of the trials as practice, by {quoted(name)}. If they "
                "are not, remove that entry."
            )
        rows = rows & ~practice
    return rows


def without_screens(
    data: Section, table: Table, tool: Tool, rows: Flags, times: Times, found: Outcomes
) -> Flags:
    """A kind of row is no trial if none of its rows has a time, a response and a score."""
    whole = rows & times.timed
    timeouts = marked_by_tool(table, tool, rows)
    for name, marks in timeouts.items():
        whole &= ~table.columns[name].isin(marks)
    for name in filter(None, (found.response, found.stimulus)):
        whole &= ~blank(table.columns[name])
    if score := found.score:
        whole &= table.columns[score.name].isin(
            [*score.right, *(() if tool.scores_every_row else score.wrong)]
        )
    kinds = [
        n for n in named_like("screen", table.columns, tool) if len(table.columns[n].labels) <= _MOST_KINDS
    ]
    while whole.any() and not data.has_unread_trials:
        screens = {name: _screens(table, name, rows, whole) for name in kinds}
        sizes = {name: int((rows & table.columns[name].isin(marks)).sum()) for name, marks in screens.items()}
        if not any(sizes.values()):
            break
        name = max(sizes, key=sizes.__getitem__)
        data.add("exclude", name, screens[name], "guessed: other screens")
        rows = rows & ~table.columns[name].isin(screens[name])
        whole &= rows
    return _without_unscored(data, table, tool, rows, times, found)


def _screens(table: Table, name: str, rows: Flags, whole: Flags) -> list[str]:
    trials = counts(table.columns[name], whole)
    return [
        text
        for text in table.columns[name].values(rows)
        if not matches(TIMEOUT, text)
        and (text not in trials or (matches(SCREEN, text) and trials[text] < _FEW * whole.sum()))
    ]


def _without_unscored(
    data: Section, table: Table, tool: Tool, rows: Flags, times: Times, found: Outcomes
) -> Flags:
    """The screens that no column names show by having no right answer."""
    names = [found.stimulus] if found.stimulus else []
    if found.score and found.score.wrong:
        unscored, untimed = blank(table.columns[found.score.name]), rows & ~times.timed
        if tool.scores_every_trial or ((untimed & ~unscored).any() and not found.stimulus):
            names.append(found.score.name)
    if tool.scores_every_trial and not found.score:
        empty = table.columns[times.name].isin([""])
        says_none = found.response and (rows & empty & ~table.columns[found.response].isin([""])).any()
        name = found.response if found.response and says_none else times.name
        if (screens := rows & table.columns[name].isin([""])).any() and not (found.stimulus and says_none):
            data.add("exclude", name, [""], "guessed: rows that are no trials")
            rows = rows & ~screens
    for name in names:
        if (screens := rows & blank(table.columns[name])).any():
            data.add("exclude", name, table.columns[name].values(screens), "guessed: rows that are no trials")
            rows = rows & ~screens
    return rows
