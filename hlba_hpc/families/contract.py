"""Define what a model family is: a model of one trial's choice and time, such as the LBA.

A `Family` lists its `Quantity`s, and gives a density and a simulator. Formulas, subjects, priors and sampling
are the same for all families. docs/own-family.md shows how to write one. Nothing here loads a compiler, so
that checking a study stays quick.
"""

import importlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints

Scale = Literal["log", "identity", "logit"]
Values = Mapping[str, Floats]

_import_module = cache(importlib.import_module)

NON_DECISION = "t0"
"""In every family, the quantity of this name is the earliest time of a response."""

USUAL_RT = 0.6
"""A family states its usual values for this median RT, in seconds."""


class Usual(NamedTuple):
    """This is what published fits lead one to expect of a quantity. docs/priors.md gives the reasons."""

    value: float  # It is on the natural scale, where the median RT is USUAL_RT and the noise is 1.
    sd: float  # This is the prior SD of the group's baseline. It and the next two are on the sampling scale.
    scale: float  # This is the prior scale of the baseline's SD over subjects.
    effect: float  # This is the prior scale of a difference between two conditions or groups.
    power: float = 0.0  # The value goes as the median RT to this power.
    is_log: bool = False  # The quantity is itself the log of that value.


_USUAL = {NON_DECISION: Usual(0.22, 1.0, 0.4, 0.1, power=1), "contaminant": Usual(0.0474, 1.0, 1.0, 0.3)}


@dataclass(frozen=True)
class Quantity:
    """A quantity is one of a family's inputs, such as a threshold. A model gives it a formula or a value.

    Attributes:
        name: Its key in a model, and the start of its parameters' names.
        label: What the report calls it, in lower case.
        default: The formula or the number for a model that doesn't name it.
        link: Its sampling scale: "log" if it is positive, "logit" if it lies between 0 and 1, and otherwise
            "identity".
        guess: A typical value, on which its default prior is centred, and from which the search for the
            posterior starts.
    """

    name: str
    label: str
    default: str | float = "~ 1"
    link: Scale = "log"
    guess: float = 0.5
    # The rest serve the built-in families, and may change.
    other_link: Scale | None = field(default=None, kw_only=True)  # A model may ask for this link instead.
    may_be_zero: bool = field(default=False, kw_only=True)  # A model may fix it at 0.
    vanishes: bool = field(default=False, kw_only=True)  # Data often allow it to be near 0.
    preset: bool = field(default=False, kw_only=True)  # It is set before the stimulus is seen.
    # Of two responses, it is stated towards the correct or the second one. The other has mirror − value.
    towards: Literal["correct", "second"] | None = field(default=None, kw_only=True)
    mirror: float = field(default=0.0, kw_only=True)


T0 = Quantity(NON_DECISION, "non-decision time", may_be_zero=True, vanishes=True)
CONTAMINANT = Quantity("contaminant", "share of guesses", 0.0, "logit", 0.03, may_be_zero=True)
"""Every model has a share of guesses. The likelihood mixes them in, so a family's methods never get it."""

RARE_GUESSES = 0.001
"""This default share of guesses explains a stray trial, and is too small to pass for the errors."""


class Limit(NamedTuple):
    """A limit makes the likelihood zero unless upper ≥ lower, in every cell and accumulator."""

    upper: str
    lower: str
    remedy: str  # It tells the user how to write a model that is free of the limit.

    def __str__(self) -> str:
        return f"{self.upper} ≥ {self.lower}"

    @property
    def breach(self) -> str:
        """Say in words what breaking the limit means, such as "b below A"."""
        return f"{self.upper} below {self.lower}"


class Guess(NamedTuple):
    """A guess is where the search for the posterior starts."""

    values: dict[str, float]  # Each quantity has one, on its natural scale.
    unit: float = 1.0  # This is the typical size of a quantity that has the identity link.


class Family:
    """A family is a model of choices and their times. Subclass this to fit one of your own.

    Set the three attributes, and write `log_density` and `simulate`. Data with time-outs need `log_survivor`
    too. Each method gets `values`, which maps a quantity's name to an array of shape (trials, responses), on
    its natural scale. The columns differ where a formula has `match` or `accumulator`. Times are in seconds.

    A quantity named t0 is the non-decision time: no response comes at or before it.

    Attributes:
        name: What a model writes after `family:`.
        title: What the report calls it, as in "a hierarchical {title} model".
        quantities: In the order of their parameters.
    """

    name: str = ""
    title: str = ""
    quantities: tuple[Quantity, ...] = ()

    def log_density(self, rt: Floats, response: Ints, values: Values) -> Floats:
        """Return each trial's log joint density of its time and its response, which is counted from 0.

        Keep every constant, since the evidence depends on them. NaN counts as a density of zero.
        """
        raise NotImplementedError

    def log_survivor(self, time: Floats, values: Values) -> Floats:
        """Return each trial's log probability that no response has come by its `time`."""
        raise NotImplementedError

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Draw each trial's time and response. One that never ends has the time inf and the response -1."""
        raise NotImplementedError

    # The rest serve the built-in families, and may change.

    citation: tuple[str, str] | None = None  # The report cites the first in its text, and lists the second.
    responses: int | None = None  # It needs this many responses, and has no accumulator for each.
    is_race = False  # Each column is one accumulator, so any subset of the columns is a race too.
    limit: Limit | None = None
    scaling: tuple[str, ...] = ()  # Multiplying all of these alike changes nothing. The noise is last.
    truncated: bool | None = None  # It says whether drifts are truncated, or is None if there is no choice.
    convention = ""  # This sentence, with no full stop, tells a report's reader how to read the parameters.
    remark = ""  # `hlba check` prints this about the drift rates.
    unfinished = ""  # If some trials never end, this gives the reason and the remedy.
    finishing: tuple[str, ...] = ()  # If it is set, the chance of ending depends on these quantities alone.
    usuals: Mapping[str, Usual] = {}  # A key is a quantity, then maybe its other link, then maybe "error".

    @property
    def keys(self) -> tuple[str, ...]:
        """Return the names of the quantities that a model may state."""
        return tuple(quantity.name for quantity in self.quantities)

    def quantity(self, name: str) -> Quantity:
        return next(quantity for quantity in (*self.quantities, CONTAMINANT) if quantity.name == name)

    def variant(self, named: Collection[str], truncated: bool) -> "Family":
        """Return the form of this family for a model that names these quantities."""
        return self

    def preferred(self, mentioned: Collection[str]) -> dict[str, str]:
        """Return the formulas to add to a model that mentions these quantities, unless it is the paper's."""
        return {}

    def usual(self, name: str, link: str, level: str) -> Usual:
        """Return what to expect of a quantity under this link, at this level of `match` or at none."""
        quantity, known = self.quantity(name), _USUAL | dict(self.usuals)
        key = name if link == quantity.link else f"{name} {link}"
        if found := known.get(f"{key} {level}") or known.get(key):
            return found
        unit = 2 * max(abs(quantity.guess), 1.0) if link == "identity" else 1.0
        return Usual(quantity.guess, 1.5 * unit, 0.5 * unit, 0.2 * unit)

    def clashes(self, named: Collection[str]) -> Iterator[tuple[str, str]]:
        """Yield a quantity and an error message for each set that a model can't name together."""
        yield from ()

    def impossible(self, fixed: Values) -> Iterator[tuple[str, str]]:
        """Yield a quantity and an error message for each impossible fixed value. Estimated ones are NaN."""
        yield from ()

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        """Guess values that give about this median decision time, beside the quantities that are fixed."""
        return Guess({quantity.name: quantity.guess for quantity in self.quantities})


def has_survivor(family: Family) -> bool:
    return type(family).log_survivor is not Family.log_survivor


class Compiled(Family):
    """A compiled family has its density in a module `kernel` beside it, which is loaded on first use.

    That module has the kernels `sum_over_trials` and `log_densities`: see `loops.summation`. They get the
    given response first and the others in any order, so they must treat all responses alike.
    """

    @property
    def kernel(self) -> ModuleType:
        return _import_module(f"{__package__}.{self.name}.kernel")

    @property
    def switches(self) -> tuple[bool, ...]:
        """Return the options that this variant passes to its kernels."""
        return ()

    def log_density(self, rt: Floats, response: Ints, values: Values) -> Floats:
        return self.evaluate(rt, response, values)

    def log_survivor(self, time: Floats, values: Values) -> Floats:
        return self.evaluate(time, None, values)

    def evaluate(self, rt: ArrayLike, response: ArrayLike | None, values: Mapping[str, ArrayLike]) -> Floats:
        """Return log densities, or with no `response` log survivor functions, for values that broadcast."""
        from hlba_hpc.families.loops.pointwise import evaluate

        ordered = {quantity.name: values[quantity.name] for quantity in self.quantities}
        return evaluate(self.kernel.log_densities, self.switches, rt, response, ordered)
