"""Mistakes in a study, and the words that point to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from hlba_hpc.errors import InputError
from hlba_hpc.wording import listing, nearest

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
        place = ", ".join(filter(None, [self.name, f"line {line}" if line else "", dotted]))
        return InputError(f"{place}: {message}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known spelling, if one is near, and then the choices."""
    known = list(known)
    return f"{nearest(word[:200], known)} The choices are {listing(known, 20)}.".lstrip()
