"""Mistakes in a study, and the words that point to them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

from hlba_hpc.errors import InputError

Key = tuple[str | int, ...]
"""The way from the top of a study to one of its values."""


class Mistake(InputError):
    """A mistake at a key, raised by code that doesn't know the file. `Source.error` adds that."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


@dataclass(frozen=True)
class Source:
    """Where a study came from."""

    name: str
    text: str = ""
    lines: dict[Key, int] = field(default_factory=dict)

    def error(self, key: Key, message: str) -> InputError:
        """The line is that of the key, or of the nearest key above it when the value is a default."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        dotted = ".".join(part for part in key if isinstance(part, str))
        place = ", ".join(filter(None, [self.name, line and f"line {line}", dotted]))
        return InputError(f"{place}: {message}")


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known spelling, if one is near, and then the choices."""
    known = list(known)
    folded = {name.casefold(): name for name in reversed(known)}
    nearest = difflib.get_close_matches(word.casefold()[:200], folded, n=1)
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are: {listed(known, 20) or 'none'}."
