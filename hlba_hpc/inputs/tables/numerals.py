"""Reads a column of numbers, with either decimal mark, and refuses those that could be read two ways."""

import math
import re
from contextlib import suppress

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.cell_text import means_nothing, unwrapped
from hlba_hpc.inputs.tables.table import Table, first_row
from hlba_hpc.wording import quoted

_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}'’ \xa0\u202f]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def read_numbers(table: Table, name: str, rows: Flags, decimal: str | None) -> Floats:
    """Parse a column's numbers in these rows. Missing values and all other rows are NaN."""
    column = table.columns[name]
    numbers = np.full(len(rows), np.nan)
    for source, span in table.spans():  # Each file may come from a machine with its own decimal mark.
        used, inverse = np.unique(column.codes[span][rows[span]], return_inverse=True)
        labels = column.labels[used]
        values = _parse_plain_numbers(labels, source.typed, decimal)
        if values is None:
            texts = [unwrapped(text).replace("−", "-") for text in labels.tolist()]
            values = np.empty(len(texts))
            mark = decimal or _decimal_mark(texts)
            for i, text in enumerate(texts):
                own_mark = "." if source.typed and "," not in text else mark
                value = _parse_number(text, own_mark, decimal is None)
                if value is None:
                    bad = np.zeros_like(rows)
                    bad[span] = rows[span] & (column.codes[span] == used[i])
                    raise table.refuse(bad, *_problem_and_remedy(name, column.text(first_row(bad)), decimal))
                values[i] = value
        numbers[span][rows[span]] = values[inverse]
    return numbers


def _parse_plain_numbers(labels: np.ndarray, typed: bool, decimal: str | None) -> Floats | None:
    """Parse ordinary numbers with a decimal point all at once. Return None if any needs more care."""
    if (decimal == "," and not typed) or (np.strings.find(labels, "_") >= 0).any():
        return None
    empty = (labels == "") | (labels == "NA") | (labels == "null") | (labels == "None")
    with suppress(ValueError), np.errstate(over="ignore"):
        values = np.where(empty, "nan", labels).astype(float)
        if typed or decimal or not (np.abs(values) >= 100).any() or _decimal_mark(labels[:5000].tolist()):
            return values
    return None


def _decimal_mark(texts: list[str]) -> str | None:
    """Return the mark that the column's own numbers show to be the decimal one, or None if they don't."""
    shown = set()
    for text in texts:
        readings = [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]
        if len(readings) == 1:
            shown.add(readings[0])
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Among whole numbers such as 412 and 655, 1.234 may well be a thousand and more.
    hundreds = any(re.fullmatch(r"[+-]?[1-9]\d\d", text) for text in texts)
    two_ways = "".join(text for text in texts if _TWO_WAYS.fullmatch(text))
    return None if "," in two_ways or (hundreds and two_ways) else "."


def _parse_number(text: str, mark: str | None, either: bool) -> float | None:
    """Parse one number with this decimal mark, or with `either`. Return None if it is none, or ambiguous."""
    if means_nothing(text):
        return math.nan
    if text.casefold() in ("inf", "infinity"):
        return math.inf
    if mark is None and _TWO_WAYS.fullmatch(text):
        return None
    for reading in (mark or "") + (".," if either else ""):
        if _NUMBER[reading].fullmatch(text):
            return float(re.sub(rf"[^\deE+\-{reading}]", "", text).replace(",", "."))
    return None


def _problem_and_remedy(name: str, text: str, decimal: str | None) -> tuple[str, str]:
    if _TWO_WAYS.fullmatch(text):
        return (
            f"{quoted(name)} is {text}, whose mark could be a decimal mark or a thousands separator",
            'State the decimal mark with `decimal: "."` or `decimal: ","` under `data`.',
        )
    return (
        f"{quoted(name)} is {quoted(text)}, which is not a number"
        + (f" with the decimal mark {decimal!r}" if decimal else ""),
        f"Correct it, or leave such rows out with `exclude: {{{name}: [{quoted(text)}]}}` under `data`.",
    )
