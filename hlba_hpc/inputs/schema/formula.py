"""R's model formulas, parsed into terms. Nothing in a formula is ever evaluated.

formula = "~" sum
sum     = ["+" | "-"] product {("+" | "-") product}
product = cross {"*" cross}
cross   = power {":" power}
power   = atom ["^" integer]
atom    = name | "`" any text "`" | "0" | "1" | "(" sum ")"
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from hlba_hpc.errors import InputError

MAX_LENGTH = 2000
MAX_TERMS = 256
MAX_DEPTH = 20

_TOKEN = re.compile(r"`[^`]+`|[\w.]+|\S")
_NAME = re.compile(r"`[^`]+`|(?![\d.]+$)[\w.]+")

Coding = Literal["treatment", "effect"]


@dataclass(frozen=True)
class Formula:
    text: str
    intercept: bool
    terms: tuple[tuple[str, ...], ...]  # main effects first, and variables in order of first mention, as in R

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term))


def parse_formula(text: str) -> Formula:
    text = text.strip()
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula has at most {MAX_LENGTH:,} characters. Shorten it.")
    if not text.startswith("~"):
        raise InputError(f"a formula starts with ~, as in `~ 0 + condition`, but this is {text!r}.")
    parser = _Parser(text)
    whole = parser.formula()
    if whole.intercept is False and not whole.terms:
        raise parser.error("it has no terms", "Write `~ 1` for one parameter, or a number to fix the value.")
    terms = [tuple(sorted(term, key=parser.mentioned.index)) for term in sorted(whole.terms, key=len)]
    return Formula(text, whole.intercept is not False, tuple(terms))


@dataclass(frozen=True)
class _Part:
    terms: tuple[frozenset[str], ...] = ()
    intercept: bool | None = None  # None where this part doesn't say


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[str] = _TOKEN.findall(text[1:])[::-1]
        self.mentioned: list[str] = []

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"cannot read the formula {self.text!r}: {problem}. {remedy}")

    def formula(self) -> _Part:
        whole = self._sum(0)
        if self.tokens:
            raise self._unexpected()
        return whole

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in symbols else None

    def _sum(self, depth: int) -> _Part:
        total = _Part()
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            part = self._product(depth)
            kept = [term for term in total.terms if term not in part.terms]
            terms = self._distinct(total.terms + part.terms if sign == "+" else kept)
            total = _Part(
                terms, total.intercept if part.intercept is None else part.intercept == (sign == "+")
            )
            sign = self._take("+", "-")
        return total

    def _product(self, depth: int) -> _Part:
        left = self._cross(depth)
        while self._take("*"):
            right = self._cross(depth)
            left = _Part(self._distinct(left.terms + right.terms + self._interact(left, right).terms))
        return left

    def _cross(self, depth: int) -> _Part:
        left = self._power(depth)
        while self._take(":"):
            left = self._interact(left, self._power(depth))
        return left

    def _power(self, depth: int) -> _Part:
        base = result = self._atom(depth)
        if self._take("^"):
            order = self._take(*"23456789")
            if order is None:
                raise self.error("^ takes a whole number from 2 to 9", "Write it as in `(a + b + c)^2`.")
            if len(base.terms) == 1:  # R reads x^2 as x, which is never what was meant
                raise self.error(
                    "^ crosses terms, and doesn't square", "Add the square to the data as a column."
                )
            for _ in range(int(order) - 1):
                result = self._interact(base, result)
        return result

    def _atom(self, depth: int) -> _Part:
        if constant := self._take("0", "1"):
            return _Part(intercept=constant == "1")
        if self._take("("):
            if depth == MAX_DEPTH:
                raise self.error("its brackets are nested too deeply", "Remove some.")
            inner = self._sum(depth + 1)
            if not self._take(")"):
                raise self._unexpected() if self.tokens else self.error("a bracket isn't closed", "Add a ).")
            return inner
        if not self.tokens or not _NAME.fullmatch(self.tokens[-1]):
            raise self._unexpected()
        name = self.tokens.pop().strip("`")
        if self._take("("):
            raise self.error(
                f"{name}(...) is a function, and formulas run none",
                "Add the computed column to the data, or use `recode`. Every column is a factor "
                "unless `data.covariates` lists it.",
            )
        self.mentioned.append(name)
        return _Part((frozenset([name]),))

    def _interact(self, left: _Part, right: _Part) -> _Part:
        if left.intercept is not None or right.intercept is not None:
            raise self.error("0 and 1 can't be part of an interaction", "Write it as in `~ 0 + a:b`.")
        if not left.terms or not right.terms:
            raise self.error("one side of an interaction has no terms left", "Remove that side.")
        return _Part(self._distinct(a | b for a in left.terms for b in right.terms))

    def _distinct(self, terms: Iterable[frozenset[str]]) -> tuple[frozenset[str], ...]:
        distinct = tuple(dict.fromkeys(terms))
        if len(distinct) > MAX_TERMS:
            raise self.error(f"it has more than {MAX_TERMS} terms", "Use fewer interactions.")
        return distinct

    def _unexpected(self) -> InputError:
        if not self.tokens:
            return self.error(
                "it ends where a column's name should be", "Finish it, as in `~ 0 + condition`."
            )
        token = self.tokens[-1]
        if token == "|":
            remedy = "Leave out terms like (1 | subject): every parameter already varies between subjects."
        elif token == "/":
            remedy = "Write a/b as a + a:b."
        else:
            remedy = "Join names with + - : or *, and put a name that has spaces or symbols in `backticks`."
        return self.error(f"{token!r} is unexpected", remedy)
