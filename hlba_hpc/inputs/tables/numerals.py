"""Reads a column of numbers, with either decimal mark, and refuses those that could be read two ways."""

import math
import re
from contextlib import suppress

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.cell_text import is_numeral, means_nothing, unwrapped
from hlba_hpc.inputs.tables.table import Column, Table, first_row
from hlba_hpc.wording import quoted

_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand.
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+[1-9]\d")
_WHOLE = re.compile(r"-?[0-9]{1,3}")
_NO_RATING = re.compile(r"miss|refus|know|answer|respon|applic", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}'’ \xa0\u202f]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def read_numbers(table: Table, name: str, rows: Flags, decimal: str | None, codes: bool = False) -> Floats:
    """Parse a column's numbers in these rows. Missing values and all other rows are NaN.

    A labelled value, such as 999 for "no response", is no number unless it is a point of a rating scale, or
    `codes` asks for the codes.
    """
    column = table.columns[name]
    words = column.value_labels if codes else _scale_points(column)
    points = {word: code for code, word in words.items() if not is_numeral(word) and is_numeral(code)}
    numbers = np.full(len(rows), np.nan)
    for source, span in table.spans():  # Each file may come from a machine with its own decimal mark.
        used, inverse = np.unique(column.codes[span][rows[span]], return_inverse=True)
        labels = column.labels[used]
        if points:
            labels = np.array([points.get(text, text) for text in labels.tolist()], labels.dtype)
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
                    raise table.refuse(bad, *_problem_and_remedy(name, column, first_row(bad), decimal))
                values[i] = value
        numbers[span][rows[span]] = values[inverse]
    return numbers


def refuse_rounded_ids(table: Table, name: str, rows: Flags) -> None:
    """Refuse ids such as 1.23457E+17, which have lost their last digits, so that two people may share one."""
    column = table.columns[name]
    if rounded := [text for text in column.values(rows) if _ROUNDED.fullmatch(text)]:
        raise table.refuse(
            rows & column.isin(rounded),
            f"the id {quoted(rounded[0])} is a long number that has been rounded, so people may share it",
            "Use the original file, or store the ids as text. If each still is one person's, list them all "
            "in `data.levels`.",
        )


def _scale_points(column: Column) -> dict[str, str]:
    """Return the labels of a scale that has words only at its ends and perhaps between, or else none."""
    if not column.value_labels:
        return {}
    used = set(column.values())
    plain = used - {"", *column.value_labels.values()}
    if not plain or not all(map(_WHOLE.fullmatch, plain)):
        return {}
    least, most = min(map(int, plain)), max(map(int, plain))
    words = {int(code): word for code, word in column.value_labels.items() if _WHOLE.fullmatch(code)}
    words = {code: word for code, word in words.items() if not _NO_RATING.search(word)}
    low = max((code for code in words if code < least), default=-math.inf)
    high = min((code for code in words if code > most), default=math.inf)
    strays = {
        word for code, word in words.items() if code in (low, high) and not least - 1 <= code <= most + 1
    }
    is_scale = (low, high) == (0, 100) or (high - low <= 10 and not strays & used)
    return {str(code): word for code, word in words.items() if is_scale and low <= code <= high}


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


def _problem_and_remedy(name: str, column: Column, row: int, decimal: str | None) -> tuple[str, str]:
    text = column.text(row)
    if text in column.value_labels.values():
        used = set(column.values())
        codes = {code: word for code, word in column.value_labels.items() if word in used}
        levels = ", ".join(f"{code}: [{quoted(word)}]" for code, word in codes.items())
        return (
            f"{quoted(name)} is {quoted(text)}, which is the file's label for a code and not a number",
            f"Under `data`, leave such rows out with `exclude: {{{name}: [{quoted(text)}]}}`, or write "
            "`timeouts` in place of `exclude` if they ran out of time. If the codes are true numbers, write "
            f"`recode: {{{name}: {{column: {name}, levels: {{{levels}}}}}}}`.",
        )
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
