"""A reading of a table, as the tests see it, and a doubt about it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.inputs.cell_text import means_nothing
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Factor, Trials
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.yaml_line import as_yaml

MOST_LEVELS = 24
"""A column with more values holds measurements or items, and no conditions."""
SURELY = 4.0
"""A difference of this many standard errors is no chance, even among many columns and levels."""
STRETCH = 10
"""A person or a block has at least this many trials."""
_MOST_TESTED = 200_000  # So many trials are enough to show any pattern among the choices.


@dataclass(frozen=True)
class Doubt:
    """A sign that the key `data.KEY` is wrong.

    Where the likeliest cause has a remedy, `guess` states that cause and `keys` are the entries of `data`
    that mend it.
    """

    key: str
    finding: str
    guess: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    is_certain: bool = False  # If so, the study is refused.

    @property
    def entries(self) -> str:
        """Write the remedy as it goes into a study file."""
        return " and ".join(f"`{key}: {as_yaml(value)}`" for key, value in self.keys.items())

    @property
    def text(self) -> str:
        """Say what was found and what to do, for a study that was written by hand."""
        remedy = f" If {self.guess}, put {self.entries} under `data`." if self.keys else ""
        return self.finding + remedy


@dataclass(frozen=True)
class Reading:
    """The trials that a study reads, the rows that they came from, and the columns that its formulas use."""

    trials: Trials
    selection: Selection
    used: Collection[str] = ()

    def factor(self, name: str) -> Factor:
        """Code a column's text on each trial."""
        column, kept = self.selection.table.columns[name], self.selection.kept
        return Factor(tuple(column.values(kept)), column.coding(kept)[kept])

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Count the values of each column that varies over the trials."""
        columns, kept = self.selection.table.columns, self.selection.kept
        counts = {name: len(column.used(kept)) for name, column in columns.items()}
        return {name: count for name, count in counts.items() if count > 1}

    @cached_property
    def others(self) -> list[str]:
        """List the columns that vary, and that neither have a role nor stand behind one."""
        spec = self.selection.spec
        roles = {spec.subject, *spec.id_columns, spec.rt, spec.response, spec.correct}
        roles |= {spec.stimulus} if spec.correct is None else set()
        roles |= {recode.column for name, recode in spec.recode.items() if name in roles}
        return [name for name in self.sizes if name not in roles]

    @cached_property
    def answered(self) -> Ints:
        """List the positions of the trials whose choices are tested."""
        return np.flatnonzero(self.trials.choices() != TIMEOUT)[:_MOST_TESTED]

    @cached_property
    def files(self) -> Ints:
        """Give each trial's position among the table's sources."""
        return self.selection.table.source_of_rows()[self.selection.kept]

    @cached_property
    def order(self) -> Ints:
        """List the trials' positions subject by subject, and otherwise as they come."""
        return np.argsort(self.trials.subject, kind="stable")

    @cached_property
    def counters(self) -> dict[str, Ints]:
        """Give the numbers in each column that is named like a trial's, and counts up. A gap is -1."""
        found: dict[str, Ints] = {}
        for name in headings_for("counter", self.others):
            factor = self.factor(name)
            texts = ["-1" if means_nothing(text) else text.removesuffix(".0") for text in factor.levels]
            is_shared = 1.5 * len(texts) < len(self.order)  # The table's own row numbers never repeat.
            if is_shared and all(re.fullmatch(r"-1|\d{1,9}", text) for text in texts):
                numbers = np.array(texts, np.int64)[factor.codes]
                steps = np.diff(numbers[self.order][numbers[self.order] >= 0])
                if len(texts) >= STRETCH and (steps >= 0).mean() > 0.85 and (steps > 0).mean() > 0.4:
                    found[name] = numbers
        return found

    @cached_property
    def blocked(self) -> dict[str, Ints]:
        """Code the columns that cut some subjects' trials into long stretches, one for each value."""
        subject, found = self.trials.subject[self.order], {}
        for name in self.others:
            if name not in self.counters and self.sizes[name] * STRETCH <= len(subject):
                codes = self.factor(name).codes
                stretches = runs_in(subject, codes[self.order])
                is_long = len(self.trials.subjects) < stretches <= len(subject) / STRETCH
                if is_long and stretches == cells_of(subject, codes[self.order]).max() + 1:
                    found[name] = codes
        return found

    def exclusion_of(self, marked: Flags) -> dict[str, Any]:
        """Find the shortest entry of `exclude` that leaves out nearly all these trials, and no other."""
        found = {}
        for name in self.sizes:
            factor = self.factor(name)
            own = np.bincount(factor.codes[~marked], minlength=len(factor.levels)) == 0
            if self.sizes[name] > MOST_LEVELS or name in self.counters:
                own &= np.array([means_nothing(level) for level in factor.levels])
            if own[factor.codes].sum() >= 0.9 * marked.sum():
                found[name] = [factor.levels[level] for level in np.flatnonzero(own)]
        best = min(found, key=lambda name: (len(found[name]), name not in self.others), default=None)
        return {"exclude": {best: found[best]}} if best else {}


def cells_of(*codes: Ints) -> Ints:
    """Number the combinations of several codes, from 0."""
    joint = np.zeros(len(codes[0]), np.int64)
    for own in codes:
        joint = joint * (int(own.max(initial=0)) + 2) + own + 1
        if joint.max(initial=0) > 4 * len(joint):
            joint = np.unique(joint, return_inverse=True)[1]
    return (np.cumsum(np.bincount(joint) > 0) - 1)[joint]


def runs_in(*codes: Ints | Flags) -> int:
    """Count the stretches in which none of these codes changes."""
    return 1 + int(np.count_nonzero(np.any([np.diff(own) for own in codes], axis=0)))


def determines(cause: Ints, codes: Ints) -> bool:
    """Tell whether each value of `cause` goes with one code only."""
    return bool(cells_of(cause, codes).max(initial=0) == cells_of(cause).max(initial=0))
