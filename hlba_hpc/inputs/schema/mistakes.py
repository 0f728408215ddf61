"""Mistakes in a study, and the words that point to them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.wording import listing, nearest

Key = tuple[str | int, ...]
"""A key is the path from the top of a study to one of its values."""


class Mistake(InputError):
    """A mistake at a key, raised by code that doesn't know the file. `Source.error` adds that."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


@contextmanager
def placed_at(*key: str | int) -> Iterator[None]:
    """Turn any InputError in the context into a mistake at this key."""
    try:
        yield
    except InputError as error:
        raise Mistake(str(error), *key) from None


@dataclass(frozen=True)
class Source:
    """A study's file name and text, with the line of each key."""

    name: str
    text: str = ""
    lines: dict[Key, int] = field(default_factory=dict)

    def error(self, key: Key, message: str) -> InputError:
        """Make an error that names the key and its line. A default takes the line of the key above it."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        dotted = ".".join(part for part in key if isinstance(part, str))
        place = ", ".join(filter(None, [self.name, f"line {line}" if line else "", dotted]))
        return InputError(f"{place}: {message}")


def key_and_cause(error: Mapping[str, Any]) -> tuple[Key, Exception | None]:
    """Return the full key of one of pydantic's errors, and what our own validator raised, if one did."""
    cause = error.get("ctx", {}).get("error")
    return (*error["loc"], *(cause.key if isinstance(cause, Mistake) else ())), cause


def suggestion(word: str, known: Iterable[str]) -> str:
    """Offer the nearest known spelling, if one is near, and then list the choices."""
    known = list(known)
    return f"{nearest(word[:200], known)} The choices are {listing(known, 20)}.".lstrip()
