"""What a model family is. Nothing here loads a compiler, so that checking a study stays quick."""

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

_module = cache(importlib.import_module)

NON_DECISION = "t0"
"""In every family, the quantity of this name is the earliest time of a response."""


USUAL_RT = 0.6
"""The median RT, in seconds, for which a family states its usual values."""


class Usual(NamedTuple):
    """What published fits lead one to expect of a quantity. docs/priors.md gives the reasons."""

    value: float  # on the natural scale, where the median RT is USUAL_RT and the noise is 1
    sd: float  # of the group's baseline, on the sampling scale like the next two
    scale: float  # of the baseline's SD over subjects
    effect: float  # of a difference between two conditions or groups
    power: float = 0.0  # The value goes as the median RT to this power.
    is_log: bool = False  # The quantity is itself the log of that value.


_USUAL = {NON_DECISION: Usual(0.22, 1.0, 0.4, 0.1, power=1), "contaminant": Usual(0.0474, 1.0, 1.0, 0.3)}


@dataclass(frozen=True)
class Quantity:
    """Something that a model gives a formula or a fixed value, such as a threshold.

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
    other_link: Scale | None = field(default=None, kw_only=True)  # that a model may ask for
    may_be_zero: bool = field(default=False, kw_only=True)  # when it is fixed
    vanishes: bool = field(default=False, kw_only=True)  # data often allow it to be near 0
    preset: bool = field(default=False, kw_only=True)  # it is set before the stimulus is seen
    # Of two responses, it is stated towards the correct or the second one. The other has mirror − value.
    towards: Literal["correct", "second"] | None = field(default=None, kw_only=True)
    mirror: float = field(default=0.0, kw_only=True)


T0 = Quantity(NON_DECISION, "non-decision time", may_be_zero=True, vanishes=True)
CONTAMINANT = Quantity("contaminant", "share of guesses", 0.0, "logit", 0.03, may_be_zero=True)
"""Every family has it, and never sees it."""

RARE_GUESSES = 0.001
"""The default share of contaminants: enough to explain a stray trial, and too few to pass for the errors."""


class Limit(NamedTuple):
    """The likelihood is zero unless upper ≥ lower, in every cell and accumulator."""

    upper: str
    lower: str
    remedy: str  # how to write a model that is free of it

    def __str__(self) -> str:
        return f"{self.upper} ≥ {self.lower}"

    @property
    def breach(self) -> str:
        return f"{self.upper} below {self.lower}"


class Guess(NamedTuple):
    values: dict[str, float]  # of the quantities
    unit: float = 1.0  # of those on their natural scale


class Family:
    """A model of choices and their times. Subclass it to fit one of your own.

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
        """For each trial, the log of the joint density of its time and its response, counted from 0.

        Keep every constant, since the evidence depends on them. NaN counts as a density of zero.
        """
        raise NotImplementedError

    def log_survivor(self, time: Floats, values: Values) -> Floats:
        """For each trial, the log of the probability that no response has come by its `time`."""
        raise NotImplementedError

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """For each trial, a time and a response. One that never ends has the time inf and the response -1."""
        raise NotImplementedError

    # The rest serve the built-in families, and may change.

    citation: tuple[str, str] | None = None  # as the methods paragraph cites it, and in full
    responses: int | None = None  # the number that it needs, where its quantities don't differ between them
    is_race = False  # any subset of the columns is a race too, and one column is one accumulator
    limit: Limit | None = None
    scaling: tuple[str, ...] = ()  # quantities that one factor can multiply to no effect; the noise is last
    truncated: bool | None = None  # None where a model has no such choice
    convention = ""  # what a reader must know to read its parameters, as a sentence with no full stop
    remark = ""  # the same for `hlba check`, at more length
    unfinished = ""  # where some trials never end: why, and the remedy
    finishing: tuple[
        str, ...
    ] = ()  # the only quantities that the chance of ending depends on, if it is known
    usuals: Mapping[str, Usual] = {}  # by quantity, which its other link and then "error" may follow

    @property
    def keys(self) -> tuple[str, ...]:
        """The quantities that a model may name."""
        return tuple(quantity.name for quantity in self.quantities)

    def quantity(self, name: str) -> Quantity:
        return next(quantity for quantity in (*self.quantities, CONTAMINANT) if quantity.name == name)

    def variant(self, named: Collection[str], truncated: bool) -> "Family":
        """The form that it takes in a model which names these quantities."""
        return self

    def preferred(self, mentioned: Collection[str]) -> dict[str, str]:
        """The formulas for a model that mentions these quantities, unless its preset is the paper's."""
        return {}

    def usual(self, name: str, link: str, level: str) -> Usual:
        """What to expect of a quantity under this link, at this level of `match` or at none."""
        quantity, known = self.quantity(name), _USUAL | dict(self.usuals)
        key = name if link == quantity.link else f"{name} {link}"
        if found := known.get(f"{key} {level}") or known.get(key):
            return found
        unit = 2 * max(abs(quantity.guess), 1.0) if link == "identity" else 1.0
        return Usual(quantity.guess, 1.5 * unit, 0.5 * unit, 0.2 * unit)

    def clashes(self, named: Collection[str]) -> Iterator[tuple[str, str]]:
        """Quantities that a model can't name together: one of them, and what to say."""
        yield from ()

    def impossible(self, fixed: Values) -> Iterator[tuple[str, str]]:
        """Likewise, for fixed values that can't hold together. An estimated value is NaN."""
        yield from ()

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        """Values that give about this median decision time, beside the quantities that are fixed."""
        return Guess({quantity.name: quantity.guess for quantity in self.quantities})


def has_survivor(family: Family) -> bool:
    return type(family).log_survivor is not Family.log_survivor


class Compiled(Family):
    """A family with a module `kernel` beside it, which is loaded on first use.

    That module has the kernels `sum_over_trials` and `log_densities`: see `loops.summation`. They
    get the given response first and the others in any order, so they must treat all responses alike.
    """

    @property
    def kernel(self) -> ModuleType:
        return _module(f"{__package__}.{self.name}.kernel")

    @property
    def switches(self) -> tuple[bool, ...]:
        """For its kernels."""
        return ()

    def log_density(self, rt: Floats, response: Ints, values: Values) -> Floats:
        return self.evaluate(rt, response, values)

    def log_survivor(self, time: Floats, values: Values) -> Floats:
        return self.evaluate(time, None, values)

    def evaluate(self, rt: ArrayLike, response: ArrayLike | None, values: Mapping[str, ArrayLike]) -> Floats:
        """Either of those, for values that broadcast."""
        from hlba_hpc.families.loops.pointwise import evaluate

        ordered = {quantity.name: values[quantity.name] for quantity in self.quantities}
        return evaluate(self.kernel.log_densities, self.switches, rt, response, ordered)
