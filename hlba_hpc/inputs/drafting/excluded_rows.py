"""Guesses which rows are no trials of the experiment: other screens, other tasks, and practice."""

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import means_nothing, verdict
from hlba_hpc.inputs.drafting.column_values import value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.outcome_columns import Outcomes
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.tables import conventions
from hlba_hpc.inputs.tables.conventions import Tool, headings_for, headings_like, matches
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.wording import listing, quoted

_MOST_KINDS = 60
_FEW = 0.1  # A kind of row that is named like a screen has less than this share of the trials.


def without_tool_screens(data: Draft, table: Table, tool: Tool) -> Flags:
    """Exclude the rows that are no trials by the program's own account, and return the others."""
    rows = np.ones(len(table), bool)
    for key, rules in (("keep", tool.keep), ("exclude", tool.exclude)):
        why = f"guessed: {tool.name}'s rows {'of' if key == 'keep' else 'without'} responses"
        for heading, pattern in rules.items():
            for name in headings_like(heading, table.columns):
                present = table.columns[name].values(rows)
                if 0 < len(marks := [text for text in present if matches(pattern, text)]) < len(present):
                    data.add(key, name, marks, why)
                    rows &= table.columns[name].isin(marks) == (key == "keep")
    return rows


def tool_timeout_marks(table: Table, tool: Tool, rows: Flags) -> dict[str, list[str]]:
    """Return the values by which the program marks a time-out, by column."""
    found = {
        name: [text for text in table.columns[name].values(rows) if matches(pattern, text)]
        for heading, pattern in tool.timeouts.items()
        for name in headings_like(heading, table.columns)
    }
    return {name: marks for name, marks in found.items() if marks}


def answered_rows(table: Table, tool: Tool, rows: Flags, times: Times) -> Flags:
    """Keep those of these rows that have a time, and that the program doesn't mark as time-outs."""
    answered = rows & times.timed
    for name, marks in tool_timeout_marks(table, tool, rows).items():
        answered &= ~table.columns[name].isin(marks)
    return answered


def without_other_tasks(data: Draft, table: Table, tool: Tool, rows: Flags, timed: Flags) -> Flags:
    """Keep the largest task, if people did several. Versions that go to different people are one task."""
    subject = table.columns[data.keys["subject"]]
    for name in headings_like(tool.task, table.columns):
        column = table.columns[name]
        tasks = value_counts(column, rows & timed)
        people = [len(subject.values(rows & timed & column.isin([task]))) for task in tasks]
        if sum(people) > len(subject.values(rows & timed)):
            largest = max(tasks, key=tasks.__getitem__)
            data.add("keep", name, [largest], "guessed: the task with most trials")
            data.confirm(f"people did several tasks: {listing(tasks)}. Name the one to fit under `keep`.")
            rows = rows & column.isin([largest])
    return rows


def without_practice(data: Draft, table: Table, tool: Tool, rows: Flags, timed: Flags) -> Flags:
    """Exclude the rows that some column marks as practice, and return the others."""
    subject, kinds = table.columns[data.keys["subject"]], headings_for("screen", table.columns, tool)
    for name, column in table.columns.items():
        is_loop = bool(headings_like(tool.practice_loop, [name]))
        if not is_loop and len(column.labels) > 100:
            continue
        values = column.values(rows)
        if is_loop:
            marks = [text for text in values if not means_nothing(text)]
        elif headings_like(f"(is_?)?({conventions.PRACTICE}|prac)(_?(trial|block))?", [name]):
            is_flag = all(verdict(text) is not None or means_nothing(text) for text in values)
            marks = [
                text for text in values if (verdict(text) if is_flag else matches(conventions.PRACTICE, text))
            ]
        else:
            pattern = conventions.PRACTICE_PART if name in kinds else conventions.PRACTICE
            marks = [text for text in values if matches(pattern, text)]
        practice, trials = column.isin(marks), rows & timed
        # A group that was trained, and has no other trials, is a condition.
        is_group = 1.2 * len(subject.values(trials & ~practice)) < len(subject.values(trials))
        if is_group or not (trials & practice).any():
            continue
        if is_loop:
            outside = [text for text in values if text not in marks]
            data.add("keep", name, outside, "guessed: the rows outside the practice loop")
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
    data: Draft, table: Table, tool: Tool, rows: Flags, times: Times, found: Outcomes
) -> Flags:
    """Exclude each kind of row that never has a time, a response and a score, and return the others."""
    whole = answered_rows(table, tool, rows, times)
    for name in filter(None, (found.response, found.stimulus)):
        whole &= ~blank_rows(table.columns[name])
    if score := found.score:
        scored = score.right if tool.scores_every_row else [*score.right, *score.wrong]
        whole &= table.columns[score.name].isin(scored)
    named = headings_for("screen", table.columns, tool)
    kinds = [name for name in named if len(table.columns[name].labels) <= _MOST_KINDS]
    while whole.any() and not data.has_unread_trials:
        screens = {name: _screen_values(table, name, rows, whole) for name in kinds}
        sizes = {name: int((rows & table.columns[name].isin(marks)).sum()) for name, marks in screens.items()}
        if not any(sizes.values()):
            break
        name = max(sizes, key=sizes.__getitem__)
        data.add("exclude", name, screens[name], "guessed: other screens")
        rows = rows & ~table.columns[name].isin(screens[name])
        whole &= rows
    return _without_unscored(data, table, tool, rows, times, found)


def _screen_values(table: Table, name: str, rows: Flags, whole: Flags) -> list[str]:
    """List the values of a column that mark screens. `whole` are the rows that are surely trials."""
    trials = value_counts(table.columns[name], whole)
    few = _FEW * whole.sum()
    rare = [text for text in trials if matches(conventions.SCREEN, text) and trials[text] < few]
    texts = [text for text in table.columns[name].values(rows) if not matches(conventions.TIMEOUT, text)]
    return [text for text in texts if text not in trials or text in rare]


def _without_unscored(
    data: Draft, table: Table, tool: Tool, rows: Flags, times: Times, found: Outcomes
) -> Flags:
    """Exclude rows with no correct answer: they are probably instruction screens."""
    names = [found.stimulus] if found.stimulus else []
    if found.score and found.score.wrong:
        unscored, untimed = blank_rows(table.columns[found.score.name]), rows & ~times.timed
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
        if (screens := rows & blank_rows(table.columns[name])).any():
            data.add("exclude", name, table.columns[name].values(screens), "guessed: rows that are no trials")
            rows = rows & ~screens
    return rows
