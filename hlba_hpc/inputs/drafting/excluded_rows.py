"""Guesses which rows are no trials of the experiment: other screens, and practice."""

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import means_nothing, verdict
from hlba_hpc.inputs.drafting.column_values import value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.outcome_columns import Outcomes
from hlba_hpc.inputs.drafting.tasks import MOST_KINDS
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.tables import conventions
from hlba_hpc.inputs.tables.conventions import Tool, headings_for, headings_like, matches
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.doubts.reading import Reading, runs_in
from hlba_hpc.wording import quoted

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
        elif headings_like(f"(is_?)?({conventions.PRACTICE})(_?(trial|block))?", [name]):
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
        is_plain = any(matches(conventions.SURE_PRACTICE, text) for text in (name, *marks))
        # Such a word may as well name a stimulus, as "train" does, whose rows are scattered.
        is_item = not is_plain and name not in kinds and runs_in(practice[trials]) > practice[trials].sum()
        if is_group or is_item or not (trials & practice).any():
            continue
        if is_loop:
            outside = [text for text in values if text not in marks]
            data.add("keep", name, outside, "guessed: the rows outside the practice loop")
        else:
            data.add("exclude", name, sorted(marks), "guessed: practice")
        if (share := practice[trials].mean()) > 0.5 or not is_plain:
            data.confirm(
                f"the draft leaves out {share:.0%} of the trials as no part of the task, by {quoted(name)}. "
                "If they are to be fitted, remove that entry."
            )
        rows = rows & ~practice
    return rows


def ask_about_flags(data: Draft, reading: Reading) -> None:
    """Ask about a column by which the lab seems to have marked the trials that it left out."""
    for name in [*headings_for("verdict on trial", reading.others)][:1]:
        if len(levels := reading.factor(name).levels) == 2:
            data.confirm(
                f"{quoted(name)} is {quoted(levels[0])} or {quoted(levels[1])}, and may mark trials to leave "
                f"out. The draft keeps them all. To leave some out, put `{name}: [VALUE]` under `exclude`. "
                "If they are marked for their times, state those limits as `rt_range`."
            )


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
    kinds = [name for name in named if len(table.columns[name].labels) <= MOST_KINDS]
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
    """Exclude rows with no trial number or no correct answer: they are probably instruction screens."""
    timed = rows & times.timed
    counters = headings_for("counter", table.columns)
    names = [name for name in counters if not blank_rows(table.columns[name])[timed].any()]
    names = sorted(names, key=lambda name: -blank_rows(table.columns[name])[rows].sum())[:1]
    names += [found.stimulus] if found.stimulus else []
    if found.score and found.score.wrong:
        unscored, untimed = blank_rows(table.columns[found.score.name]), rows & ~times.timed
        if tool.scores_every_trial or ((untimed & ~unscored).any() and not found.stimulus):
            names.append(found.score.name)
    for name in names:
        if (screens := rows & blank_rows(table.columns[name])).any():
            data.add("exclude", name, table.columns[name].values(screens), "guessed: rows that are no trials")
            rows = rows & ~screens
    return rows
