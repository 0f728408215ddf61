"""The text of a cell: how it is tidied, ordered, and matched with what a study file says."""

import re
import unicodedata
from collections.abc import Collection, Mapping

import numpy as np

_PADDING = " \t\r\n\x00\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"
_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[+-]\d*[.,]?\d+([eE][+-]?\d+)?", re.ASCII)
_NUMERAL = re.compile(r"[+−-]?(\d[\d.,'’ \xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MINUS_ZERO = re.compile(r"[−-]0+([.,]0*)?([eE][+-]?0+)?")
_NOTHING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "none",
    "null",
    "#null!",
    "undefined",
    ".",
    "-",
    "--",
    "[]",
}
_TRUE = ("true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero", "waar", "vero")
_FALSE = ("false", "f", "no", "n", "0", "falsch", "faux", "falso", "onwaar")
_TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def tidy(text: str) -> str:
    """Strip a cell's padding and any apostrophe that shields a formula, and compose its accents. -0 is 0."""
    text = text.strip(_PADDING)
    if "'" in text and text.lstrip("'").startswith(_FORMULA_STARTS):
        text = text.lstrip("'")
    if text.startswith(("-0", "−0")) and _MINUS_ZERO.fullmatch(text):
        return text[1:]
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def shielded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `tidy` takes it off again."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text.lstrip()}" if is_formula else text


def as_text(value: object) -> str:
    """Write a value from a typed table as a text file would hold it."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value.tolist() if isinstance(value, np.ndarray) else value)


def header_key(name: str) -> str:
    """Reduce a heading to a key that `Reaction Time`, `reaction_time` and R's `Reaction.Time` share."""
    return re.sub(r"[\s._-]+", "_", tidy(name).casefold())


def unwrapped(text: str) -> str:
    """Take the value out of a list of one, such as PsychoPy's ['left'] or [0.41]."""
    inner = re.fullmatch(r"\[\s*(['\"]?)([^,'\"]+)\1\s*\]", text)
    return inner[2] if inner else text


def value_key(text: str) -> str:
    """Reduce a value to a key that TRUE and true, or 1.0 and 1, share. 007 and 7 stay apart."""
    text = unwrapped(tidy(text)).casefold()
    decimal = re.fullmatch(r"(-?\d+)[.,](\d+)", text)
    return f"{decimal[1]}.{decimal[2].rstrip('0')}".rstrip(".") if decimal else text


def means_nothing(text: str) -> bool:
    """Tell whether this is how some program writes a missing value."""
    return text.casefold() in _NOTHING


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(unwrapped(text.strip())) is not None


def as_bool(text: str) -> bool | None:
    """Read a word for true or false, in any of several languages. Return None for other text."""
    return _TRUTH.get(value_key(text))


def verdict(text: str) -> bool | None:
    """Read whether a response was correct from a word such as true or error. Return None for other text."""
    words = {"correct": True, "incorrect": False, "error": False, "wrong": False}
    return words.get(text.casefold(), as_bool(text))


def natural_order(text: str) -> tuple[object, ...]:
    """Make a sort key: numbers by value, then words without regard to case, with s2 before s10."""
    if re.fullmatch(r"-?\d{1,300}([.,]\d+)?", text):
        return 0, float(text.replace(",", ".")), text
    parts = re.split(r"(\d{1,300})", text.casefold())
    return 1, [int(part) if odd % 2 else part for odd, part in enumerate(parts)], text


class Vocabulary:
    """The distinct values of a column, in which to look up a value that was written elsewhere."""

    def __init__(self, values: Collection[str], value_labels: Mapping[str, str] | None = None) -> None:
        self._values, self._value_labels = set(values), value_labels or {}
        self._spellings: dict[str, list[str]] = {}
        for value in values:
            self._spellings.setdefault(value_key(value), []).append(value)
        self._is_flag = all(as_bool(value) is not None or means_nothing(value) for value in values)

    def alike(self, value: str) -> list[str]:
        """List the column's values that have the same `value_key` as this one."""
        return self._spellings.get(value_key(value), [])

    def find(self, value: str, others: Collection[str] = ()) -> list[str]:
        """List the column's spellings of `value`, except those that `others` name exactly."""
        value, key, found = tidy(value), value_key(value), self.alike(value)
        if not found and self._value_labels.get(key) in self._values:
            found = [self._value_labels[key]]  # A labelled value is also known by its code.
        elif key == "":
            found = found + self.alike("null")  # YAML reads jsPsych's null as nothing.
        elif self._is_flag and key in ("true", "false"):
            found = [known for known in self._values if as_bool(known) == as_bool(value)]
        elif value in self._values and not re.fullmatch(r"-?\d+", key):
            found = [value]  # R and r, or 1.1 and 1.10, may well be two levels.
        return [known for known in found if known == value or known not in others]
