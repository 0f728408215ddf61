"""Numbers in the column of times that stand for something else, as 999 does for a time-out."""

import re

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.cell_text import value_key
from hlba_hpc.inputs.tables.table import Column, first_row
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.yaml_line import as_yaml

FAST_GUESS = 0.1
"""No decision is faster than this many seconds."""
SHORTEST = 0.03
"""Not even a guess takes fewer seconds."""
NO_TIME = 10**6
"""From this many seconds on, a number is a code and no time."""
IF_WITHHELD = "If doing nothing is an answer, as in a go/no-go task, state `withheld: nogo` and the deadline."
_MOST_LISTED = 8
_LIKE_A_CODE = re.compile(r"-?(99+(\.9+)?|9\.99+)|-1")
_NEIGHBOURS = 25  # A pile is measured against this many distinct times on either side.
_PILED = 3  # Far from the other times, a pile has so many times their usual count.
_TOWERING = 5  # Among them, it needs so many times their highest counts.


def coded_rows(column: Column, rt: Floats, rows: Flags, responses: Column) -> Flags:
    """Mark the rows whose time is a code. `rt` is in seconds, and positive in these rows.

    A code is a pile of one value far from nearly all the other times. A number such as 999 is one wherever it
    piles up, and even alone if it is far beyond the rest. Any other time that is all of one response's
    is the deadline by which that response was withheld.
    """
    values, first, counts = np.unique(rt[rows], return_index=True, return_counts=True)
    if len(values) < 3:
        return np.zeros_like(rows)
    typical, places = float(np.median(values)), np.flatnonzero(rows)[first]
    outer = (values > 3 * typical) | (values < min(FAST_GUESS, typical / 3))
    like, piled, towering = np.zeros((3, len(values)), bool)
    for k in np.flatnonzero(outer | (counts >= _TOWERING)):
        like[k] = _looks_like_a_code(column.text(places[k]))
        if counts[k] >= _PILED and (like[k] or outer[k]):
            near = np.sort(np.r_[counts[max(k - _NEIGHBOURS, 0) : k], counts[k + 1 : k + 1 + _NEIGHBOURS]])
            piled[k] = (
                outer[k]
                and counts[k] >= _PILED * np.median(near)
                and (like[k] or not SHORTEST <= values[k] < typical)
            )
            towering[k] = counts[k] >= _TOWERING * near[-3:][0]  # The two highest may be other codes.
    is_code, usual = like & towering, counts * ~(piled | like)
    for k in np.flatnonzero(piled | (like & outer & (values > typical))):
        beside = values > values[k] / 2 if values[k] > typical else values < 2 * values[k]
        if usual[beside].sum() <= counts[k] // 10:
            own = rows & (rt == values[k])
            is_code[k] = like[k] or (own != rows & responses.isin(responses.values(own)[:1])).any()
    return rows & np.isin(rt, values[is_code])


def _looks_like_a_code(text: str) -> bool:
    return _LIKE_A_CODE.fullmatch(value_key(text)) is not None


def refuse_codes(selection: Selection, rt: Floats, coded: Flags, deadline: Floats | None) -> None:
    """Refuse the codes that would be fitted as times. One beyond the deadline is a time-out already."""
    spec, column = selection.spec, selection.table.columns[selection.spec.rt]
    remedies = []
    if deadline is not None and coded.any():
        is_far = rt > 2 * rt[selection.kept & ~coded & (rt > 0)].max(initial=0)
        like = column.isin(list(filter(_looks_like_a_code, column.values(coded))))
        mistaken = coded & like & is_far & (rt == deadline)
        coded = coded & (rt < deadline) | mistaken
        remedies += ["Nor is it the deadline, so correct or remove `data.deadline`."] * bool(mistaken.any())
    if coded.any():
        remedies.append(if_timeouts(selection, rt, coded))
        remedies.append(f"Otherwise leave such trials out with `exclude: {rule_for(selection, rt, coded)}`.")
        raise selection.table.refuse(
            coded,
            f"the response time is {column.text(first_row(coded))}, which stands out as a code does, and "
            "would distort every estimate",
            " ".join(remedies + [IF_WITHHELD] * (spec.withheld is None)),
        )


def if_timeouts(selection: Selection, rt: Floats, rows: Flags) -> str:
    """Return the remedy for rows whose times may mark time-outs."""
    return f"If they mark time-outs, add `timeouts: {rule_for(selection, rt, rows)}` under `data`."


def rule_for(selection: Selection, rt: Floats, rows: Flags) -> str:
    """Write the rule that picks these rows by their times: a list, or for many impossible ones a bound."""
    spec, first = selection.spec, rt[first_row(rows)]
    texts = dict.fromkeys(map(value_key, selection.table.columns[spec.rt].values(rows)))
    if len(texts) > _MOST_LISTED and not spec.signed_rt and (first <= 0 or first >= NO_TIME):
        highest = NO_TIME * (1000 if spec.rt_unit == "ms" else 1)
        return as_yaml({spec.rt: {"at_most": 0} if first <= 0 else {"at_least": highest}})
    return as_yaml({spec.rt: [int(t) if re.fullmatch(r"-?[1-9][0-9]{0,17}|0", t) else t for t in texts]})
