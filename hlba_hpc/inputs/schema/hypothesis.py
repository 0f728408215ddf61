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
from hlba_hpc.inputs.schema.parser import Parser

_RELATIONS = {"=": 0, "==": 0, "<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SYMBOL = r"[<>=]=?|[≤≥+\-−*/()&,]|and\b"
_LARGEST = 1e9
_EXAMPLE = "as in `B[speed] < B[accuracy]`"


class HypothesisSpec(Section):
    model: str
    test: str


@dataclass(frozen=True)
class Constraints:
    """Linear constraints on a model's coefficients. Each row is (weights..., constant)."""

    equal: Floats  # Each of these sums is zero. The rows are linearly independent.
    positive: Floats  # Each of these sums is above zero.


def parse_hypothesis(text: str, names: Sequence[str]) -> Constraints:
    """Parse a hypothesis on the coefficients `names`. Refuse one that can't be true, or can't be false."""
    with np.errstate(all="ignore"):
        relations = _HypothesisParser(text, list(names)).parse_relations()
    equal: list[Floats] = []
    positive = []
    for sign, row in relations:
        if not (np.abs(row) <= _LARGEST).all():
            raise InputError(f"the numbers in {text!r} come to over {_LARGEST:,.0f}. Use smaller ones.")
        if np.abs(row[:-1]).max() < 1 / _LARGEST:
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
    """Tell whether some values meet the equalities, and all the inequalities with room to spare."""
    equal, positive = constraints.equal, constraints.positive
    if len(equal) and np.linalg.matrix_rank(equal[:, :-1], 1e-9) < len(equal):
        return False
    if not len(positive) or len(equal) + len(positive) == 1:
        return True
    from scipy.optimize import linprog  # It is slow to load, and every fit reads the study.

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


class _HypothesisParser(Parser):
    """Parses each sum into a row of weights on `names`, with its constant last."""

    def __init__(self, text: str, names: list[str]) -> None:
        self.names = names
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        token = rf"`[^`]*`|(?:{known})(?![\w\[:])|{_SYMBOL}|{_NUMBER}(?!\w)|[\w.:]+(?:\[[^\]]*\]?[\w:]*)?|\S"
        super().__init__("hypothesis", text, token)

    def parse_relations(self) -> list[tuple[int, Floats]]:
        """Parse the whole text into pairs of a sign (-1, 0 or 1) and the row that must have that sign."""
        relations: list[tuple[int, Floats]] = []
        while True:
            left, before = self._parse_sum(), len(relations)
            while relation := self.take(*_RELATIONS):
                right = self._parse_sum()
                relations.append((_RELATIONS[relation], left - right))
                left = right
            if len(relations) == before and (not self.tokens or self.tokens[-1] in ("&", "and", ",")):
                raise self.error("it compares nothing", f"Use =, < or >, {_EXAMPLE}.")
            if not self.tokens:
                return relations
            if not self.take("&", "and", ","):
                raise self.unexpected_token()

    def _parse_sum(self) -> Floats:
        total = np.zeros(len(self.names) + 1)
        for is_added, row in self.summands(self._parse_product):
            total += row if is_added else -row
        return total

    def _parse_product(self) -> Floats:
        left = self._parse_atom()
        while operator := self.take("*", "/"):
            right = self._parse_atom()
            if operator == "*" and not left[:-1].any():
                left, right = right, left
            if right[:-1].any() or (operator == "/" and not right[-1]):
                remedy = "On the log scale a ratio is a difference: twice as large is `x - y = 0.693`."
                raise self.error("it multiplies or divides by a parameter, or divides by 0", remedy)
            left = left * right[-1] if operator == "*" else left / right[-1]
        return left

    def _parse_atom(self) -> Floats:
        if self.take("("):
            return self.bracketed(self._parse_sum)
        if not self.tokens or not re.match(r"[\w.`]", self.tokens[-1]):
            raise self.unexpected_token()
        word, row = self.tokens.pop().strip("`"), np.zeros(len(self.names) + 1)
        if word in self.names:
            row[self.names.index(word)] = 1
        elif re.fullmatch(_NUMBER, word) and math.isfinite(float(word)):
            row[-1] = float(word)
        else:
            raise self.error(f"the model has no group mean or effect {word!r}", suggestion(word, self.names))
        return row

    def unexpected_token(self) -> InputError:
        problem = f"{self.tokens[-1]!r} is unexpected" if self.tokens else "it ends too soon"
        return self.error(problem, f"Compare sums of parameters with =, < or >, {_EXAMPLE}, and join with &.")
