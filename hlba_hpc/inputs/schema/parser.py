"""The part of a recursive-descent parser that formulas and hypotheses share."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeVar

from hlba_hpc.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 20

Value = TypeVar("Value")


class Parser(ABC):
    """Reads the tokens of a text from left to right. `kind` names the text in messages."""

    def __init__(self, kind: str, text: str, token_pattern: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a {kind} has at most {MAX_LENGTH:,} characters. Shorten it.")
        self.kind, self.text, self.depth = kind, text, 0
        self.tokens: list[str] = re.findall(token_pattern, text)[::-1]  # The next token is the last.

    def take(self, *symbols: str) -> str | None:
        """Remove and return the next token, if it is one of these."""
        return self.tokens.pop() if self.tokens and self.tokens[-1] in symbols else None

    def summands(self, parse: Callable[[], Value]) -> Iterator[tuple[bool, Value]]:
        """Parse the parts of a sum, and yield each after whether it is added."""
        sign: str | None = self.take("+", "-", "−") or "+"
        while sign:
            yield sign == "+", parse()
            sign = self.take("+", "-", "−")

    def bracketed(self, parse: Callable[[], Value]) -> Value:
        """Parse what follows an opening bracket, and take the closing one."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error("its brackets are nested too deeply", "Remove some.")
        inner = parse()
        if not self.take(")"):
            raise self.unexpected_token() if self.tokens else self.error("a bracket isn't closed", "Add a ).")
        self.depth -= 1
        return inner

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"cannot read the {self.kind} {self.text!r}: {problem}. {remedy}")

    @abstractmethod
    def unexpected_token(self) -> InputError:
        """Make the error for a next token, or an end of the text, that the grammar doesn't allow."""
