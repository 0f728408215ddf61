"""Asks about the rows that a draft leaves out though they have a time and a response."""

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.outcome_columns import Outcomes
from hlba_hpc.inputs.drafting.times import Times, siblings
from hlba_hpc.inputs.tables.conventions import PRACTICE_PART, SCREEN, headings_for, matches
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.wording import counted, listing, quoted

_FEW = 0.1  # Screens that ask for a key are fewer than this share of the trials.


def ask_about_lost_rows(
    data: Draft, selection: Selection, rows: Flags, times: Times, found: Outcomes
) -> None:
    """Ask about those of `rows` that aren't fitted, unless they are plainly screens or were asked about."""
    table, lost, said = selection.table, rows & ~selection.kept, []
    given = _responses_given(data, table, lost, times, found)
    lost = np.any([np.zeros_like(lost), *given.values()], axis=0)
    for name, ruled_out in [*selection.ruled_out, ("", lost)]:
        own, lost = lost & ruled_out, lost & ~ruled_out
        for text in table.columns[name].values(own) if name else [""]:
            kind = own & table.columns[name].isin([text]) if name else own
            is_stray = name == found.response and bool(text)
            if not is_stray and (matches(SCREEN, text) or _are_screens(selection, found, given, kind)):
                own = own & ~kind
        if own.any() and name not in data.confirmed:
            column = max(given, key=lambda column: (own & given[column]).sum())
            keys = listing(table.columns[column].values(own & given[column]), 4)
            where = f" where {quoted(name)} is {listing(table.columns[name].values(own), 4)}" if name else ""
            said.append(
                f"{counted(int(own.sum()), 'row')}{where * (name != column)} with {keys} in {quoted(column)}"
            )
    if said:
        data.confirm(
            f"the draft leaves out rows that have a time and a response: {'; '.join(said)}. If they are "
            "trials, take them out of `exclude` or `timeouts`, and list every real choice in `responses`. If "
            "they are another task, to be fitted instead, name its columns above and `keep` its rows."
        )


def _responses_given(
    data: Draft, table: Table, rows: Flags, times: Times, found: Outcomes
) -> dict[str, Flags]:
    """Mark, for each column of responses or scores, those of these rows that have one beside a time."""
    marks = data.keys.get("timeouts", {})
    names = [name for name in (found.response, *headings_for("response", table.columns)) if name]
    timed = {name: times.timed for name in names if name != found.stimulus}
    for other, own in times.others.items():
        if not matches(PRACTICE_PART, other):
            timed |= dict.fromkeys(siblings(table, other, "response"), own)
    given = {}
    for name, own in timed.items():
        column = table.columns[name]
        given[name] = rows & own & ~blank_rows(column) & ~column.isin(marks.get(name, ()))
    if found.score:  # A time-out is often scored as an error, so only a correct score shows a response.
        given[found.score.name] = rows & times.timed & table.columns[found.score.name].isin(found.score.right)
    return given


def _are_screens(selection: Selection, found: Outcomes, given: dict[str, Flags], rows: Flags) -> bool:
    """Tell whether these rows are never correct, and either rare or answered by one key that is no choice."""
    columns = selection.table.columns
    keys = {name: columns[name].values(rows & own) for name, own in given.items() if (rows & own).any()}
    usual = columns[found.response].values(selection.kept) if found.response else []
    is_one_key = all(len(texts) == 1 and texts[0] not in usual for texts in keys.values())
    is_unlike = found.response not in keys or not set(keys[found.response]) <= set(usual)
    is_rare = is_unlike and rows.sum() < _FEW * selection.kept.sum()
    return not (found.score and found.score.name in keys) and bool(is_one_key or is_rare)
