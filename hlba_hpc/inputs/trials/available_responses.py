"""Which responses are on offer on each trial."""

from collections.abc import Iterable

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import tidy
from hlba_hpc.inputs.trials.columns import spellings_in_order
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.responses import Choices, counterpart
from hlba_hpc.wording import listing, quoted


def places_of(names: Iterable[str], responses: tuple[str, ...], key: str) -> list[int]:
    """Find the position among the trials' responses of each one that `data.KEY` names."""
    places = []
    for name in names:
        if not (match := counterpart(name, list(responses))):
            raise InputError(
                f"`data.{key}` names {quoted(name)}, but the responses are {listing(responses)}. Correct the "
                "name, or list a response that nobody gave in `data.responses`."
            )
        places.append(responses.index(match))
    return places


def available_responses(selection: Selection, choices: Choices) -> Flags | None:
    """Mark the responses on offer, as (kept rows, responses). Return None if all always are."""
    if (rule := selection.spec.available) is None:
        return None
    table, kept, responses = selection.table, selection.kept, choices.responses
    column = table.columns[rule.column]
    spelled = spellings_in_order(column.values(kept), list(rule.levels), "available.levels")
    if strays := [value for value in column.values(kept) if value not in spelled]:
        raise table.refuse(
            kept & column.isin(strays),
            f"{quoted(rule.column)} has {listing(strays)}, which `data.available.levels` doesn't list",
            "List the responses on offer for each value, or leave those trials out with `data.exclude`.",
        )
    available = np.zeros((int(kept.sum()), len(responses)), bool)
    for level, names in rule.levels.items():
        rows = column.isin([value for value, own in spelled.items() if own == tidy(level)])[kept]
        places = places_of(names, responses, f"available.levels.{level}")
        available[np.ix_(np.flatnonzero(rows).tolist(), places)] = True

    withheld = np.full(len(available), -1 if choices.withheld is None else choices.withheld)
    for what, codes in (
        ("the response", choices.response),
        ("the correct response", choices.stimulus),
        ("the withheld response", withheld),
    ):
        absent = (codes >= 0) & ~available[np.arange(len(codes)), codes]
        if absent.any():
            rows = selection.table_rows(absent)
            raise table.refuse(
                rows,
                f"{what} is {quoted(responses[codes[absent.argmax()]])}, which isn't on offer where "
                f"{quoted(rule.column)} is {quoted(column.text(int(rows.argmax())))}",
                "List it in `data.available.levels`, or leave such trials out with `data.exclude`.",
            )
    return None if available.all() else available
