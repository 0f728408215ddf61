"""A hypothesis on group means, parsed into linear constraints. Nothing in one is ever evaluated.

test    = chain {("&" | "and" | ",") chain}
chain   = sum relation sum {relation sum}
sum     = ["+" | "-"] product {("+" | "-") product}
product = atom {("*" | "/") atom}
atom    = name | "`" name "`" | number | "(" sum ")"
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.mistakes import suggestion
from hlba_hpc.inputs.schema.model_spec import Section

MAX_LENGTH = 2000
MAX_DEPTH = 20

_RELATIONS = {"=": 0, "==": 0, "<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SYMBOL = r"[<>=]=?|[≤≥+\-−*/()&,]|and\b"
_EXAMPLE = "as in `B[speed] < B[accuracy]`"


class HypothesisSpec(Section):
    model: str
    test: str


@dataclass(frozen=True)
class Constraints:
    """Rows (weights..., constant) on a model's coefficients: each sum is zero, or above zero."""

    equal: Floats  # linearly independent
    positive: Floats


def parse_hypothesis(text: str, names: Sequence[str]) -> Constraints:
    """Refuses one that can't be true, or can't be false. `names` are the group means and effects."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a hypothesis has at most {MAX_LENGTH:,} characters. Shorten it.")
    with np.errstate(all="ignore"):
        relations = _Parser(text, list(names)).test()
    equal: list[Floats] = []
    positive = []
    for sign, row in relations:
        if not np.isfinite(row).all() or np.abs(row[:-1]).max() < 1e-9:
            raise InputError(f"a part of {text!r} doesn't depend on the parameters. Remove that part.")
        row = row / np.linalg.norm(row[:-1])
        if sign:
            positive.append(sign * row)
        elif np.linalg.matrix_rank(np.array([*equal, row]), 1e-9) > len(equal):
            equal.append(row)
    constraints = Constraints(*(np.reshape(rows, (-1, len(names) + 1)) for rows in (equal, positive)))
    if not _is_possible(constraints):
        raise InputError(f"the parts of {text!r} contradict each other, so it can't be true. Remove one.")
    return constraints


def _is_possible(constraints: Constraints) -> bool:
    """Whether some values meet the equalities, and all the inequalities with room to spare."""
    equal, positive = constraints.equal, constraints.positive
    if len(equal) and np.linalg.matrix_rank(equal[:, :-1], 1e-9) < len(equal):
        return False
    if not len(positive) or len(equal) + len(positive) == 1:
        return True
    from scipy.optimize import linprog  # slow to load, and every fit reads the study

    size = equal.shape[1] - 1
    room = linprog(
        np.r_[np.zeros(size), -1],
        np.c_[-positive[:, :-1], np.ones(len(positive))],
        positive[:, -1],
        np.c_[equal[:, :-1], np.zeros(len(equal))],
        -equal[:, -1],
        [*[(None, None)] * size, (None, 1)],
    )
    return bool(room.success and -room.fun > 1e-7)


class _Parser:
    """A value is a row of weights, with its constant last."""

    def __init__(self, text: str, names: list[str]) -> None:
        self.text, self.names = text, names
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        token = rf"`[^`]*`|(?:{known})(?![\w\[:])|{_SYMBOL}|{_NUMBER}(?!\w)|[\w.:]+(?:\[[^\]]*\]?[\w:]*)?|\S"
        self.tokens: list[str] = re.findall(token, text)[::-1]

    def test(self) -> list[tuple[int, Floats]]:
        relations: list[tuple[int, Floats]] = []
        while True:
            left, before = self._sum(0), len(relations)
            while relation := self._take(*_RELATIONS):
                right = self._sum(0)
                relations.append((_RELATIONS[relation], left - right))
                left = right
            if len(relations) == before and (not self.tokens or self.tokens[-1] in ("&", "and", ",")):
                raise self._error("it compares nothing", f"Use =, < or >, {_EXAMPLE}.")
            if not self.tokens:
                return relations
            if not self._take("&", "and", ","):
                raise self._unexpected()

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in symbols else None

    def _sum(self, depth: int) -> Floats:
        total = np.zeros(len(self.names) + 1)
        sign: str | None = self._take("+", "-", "−") or "+"
        while sign:
            total += self._product(depth) * (1 if sign == "+" else -1)
            sign = self._take("+", "-", "−")
        return total

    def _product(self, depth: int) -> Floats:
        left = self._atom(depth)
        while operator := self._take("*", "/"):
            right = self._atom(depth)
            if operator == "*" and not left[:-1].any():
                left, right = right, left
            if right[:-1].any() or (operator == "/" and not right[-1]):
                remedy = "On the log scale a ratio is a difference: twice as large is `x - y = 0.693`."
                raise self._error("it multiplies or divides by a parameter, or divides by 0", remedy)
            left = left * right[-1] if operator == "*" else left / right[-1]
        return left

    def _atom(self, depth: int) -> Floats:
        if self._take("("):
            if depth == MAX_DEPTH:
                raise self._error("its brackets are nested too deeply", "Remove some.")
            inner = self._sum(depth + 1)
            if not self._take(")"):
                raise self._error("a bracket isn't closed", "Add a ).")
            return inner
        if not self.tokens or not re.match(r"[\w.`]", self.tokens[-1]):
            raise self._unexpected()
        word, row = self.tokens.pop().strip("`"), np.zeros(len(self.names) + 1)
        if word in self.names:
            row[self.names.index(word)] = 1
        elif re.fullmatch(_NUMBER, word) and math.isfinite(float(word)):
            row[-1] = float(word)
        else:
            raise self._error(f"the model has no group mean or effect {word!r}", suggestion(word, self.names))
        return row

    def _unexpected(self) -> InputError:
        problem = f"{self.tokens[-1]!r} is unexpected" if self.tokens else "it ends too soon"
        return self._error(
            problem, f"Compare sums of parameters with =, < or >, {_EXAMPLE}, and join with &."
        )

    def _error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"cannot read the hypothesis {self.text!r}: {problem}. {remedy}")
