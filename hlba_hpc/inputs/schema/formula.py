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
from hlba_hpc.inputs.schema.parser import Parser

MAX_TERMS = 256

_TOKEN = r"`[^`]+`|[\w.]+|\S"
_NAME = re.compile(r"`(?!\s+`)[^`]+`|(?![\d.]+$)[\w.]+")
_SUBJECT = re.compile(
    r"(subj|particip|person|observer).*|(s|sub|ss|pp[nt]?|p|vp)?[\W_]?(id|nr)?", re.IGNORECASE
)

Coding = Literal["treatment", "effect"]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. As in R, main effects come first, and variables are in order of first mention."""

    text: str
    intercept: bool
    terms: tuple[tuple[str, ...], ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term))


def parse_formula(text: str) -> Formula:
    text = text.strip()
    parser = _FormulaParser(text)
    if not parser.take("~"):
        raise InputError(f"a formula starts with ~, as in `~ 0 + condition`, but this is {text!r}.")
    parser.refuse_random_effects()
    whole = parser.parse_sum()
    if parser.tokens:
        raise parser.unexpected_token()
    if whole.intercept is False and not whole.terms:
        raise parser.error("it has no terms", "Write `~ 1` for one parameter, or a number to fix the value.")
    terms = [tuple(sorted(term, key=parser.mentioned.index)) for term in sorted(whole.terms, key=len)]
    return Formula(text, whole.intercept is not False, tuple(terms))


@dataclass(frozen=True)
class _Part:
    """The terms of a part of a formula. `intercept` is None where that part has neither 0 nor 1."""

    terms: tuple[frozenset[str], ...] = ()
    intercept: bool | None = None


class _FormulaParser(Parser):
    def __init__(self, text: str) -> None:
        super().__init__("formula", text, _TOKEN)
        self.mentioned: list[str] = []

    def refuse_random_effects(self) -> None:
        """Answer terms in the manner of lme4, such as (1 | item), by what they group."""
        if "|" not in self.tokens:
            return
        groups, is_after_bar = [], False
        for token in reversed(self.tokens):
            is_after_bar = token == "|" or (is_after_bar and token not in "()+")
            if is_after_bar and _NAME.fullmatch(token):
                groups.append(token)
        for name in (name for name in groups if not _SUBJECT.fullmatch(name.strip("`"))):
            raise self.error(
                f"crossed or nested random effects, such as one for each {name}, aren't supported",
                f"Leave that term out, and the results hold for the values of {name} that you used. To allow "
                f"for their differences, add columns that describe them, such as a word's frequency, or add "
                f"`+ {name}` if there are only a few.",
            )
        remedy = "Leave out terms like (1 | subject): every parameter already varies between subjects."
        raise self.error("'|' is unexpected", remedy)

    def parse_sum(self) -> _Part:
        total = _Part()
        for is_added, part in self.summands(self._parse_product):
            kept = [term for term in total.terms if term not in part.terms]
            terms = self._distinct(total.terms + part.terms if is_added else kept)
            total = _Part(terms, total.intercept if part.intercept is None else part.intercept == is_added)
        return total

    def _parse_product(self) -> _Part:
        left = self._parse_cross()
        while self.take("*"):
            right = self._parse_cross()
            left = _Part(self._distinct(left.terms + right.terms + self._interaction(left, right).terms))
        return left

    def _parse_cross(self) -> _Part:
        left = self._parse_power()
        while self.take(":"):
            left = self._interaction(left, self._parse_power())
        return left

    def _parse_power(self) -> _Part:
        base = result = self._parse_atom()
        if self.take("^"):
            order = self.take(*"23456789")
            if order is None:
                raise self.error("^ takes a whole number from 2 to 9", "Write it as in `(a + b + c)^2`.")
            if len(base.terms) == 1:  # R reads x^2 as x, which is never what was meant.
                raise self.error(
                    "^ crosses terms, and doesn't square", "Add the square to the data as a column."
                )
            for _ in range(int(order) - 1):
                result = self._interaction(base, result)
        return result

    def _parse_atom(self) -> _Part:
        if constant := self.take("0", "1"):
            return _Part(intercept=constant == "1")
        if self.take("("):
            return self.bracketed(self.parse_sum)
        if not self.tokens or not _NAME.fullmatch(self.tokens[-1]):
            raise self.unexpected_token()
        name = self.tokens.pop().strip("`")
        if self.take("("):
            raise self.error(
                f"{name}(...) is a function, and formulas run none",
                "Add the computed column to the data, or use `recode`. Every column is a factor "
                "unless `data.covariates` lists it.",
            )
        self.mentioned.append(name)
        return _Part((frozenset([name]),))

    def _interaction(self, left: _Part, right: _Part) -> _Part:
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

    def unexpected_token(self) -> InputError:
        if not self.tokens:
            remedy = "Finish it, as in `~ 0 + condition`."
            return self.error("it ends where a column's name should be", remedy)
        token = self.tokens[-1]
        if token == "/":
            remedy = "Write a/b as a + a:b."
        else:
            remedy = "Join names with + - : or *, and put a name that has spaces or symbols in `backticks`."
        return self.error(f"{token!r} is unexpected", remedy)
