"""Pieces of the messages that users read."""

import difflib
from collections.abc import Iterable


def quoted(text: str) -> str:
    """Quote a user's text, cut short enough for a message and with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Iterable[str], most: int = 12) -> str:
    """Quote the first `most` values, and say how many more there are."""
    values = list(values)
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def nearest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean X?" for the closest known spelling, or nothing if none is close."""
    spellings = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), spellings, n=1)
    return f" Did you mean {quoted(spellings[close[0]])}?" if close else ""


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 trial" or "1,200 trials"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
