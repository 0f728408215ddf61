"""In the LBA, each accumulator rises in a straight line from U(0, A) to b, at a rate from N(v, sv²)."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import T0, Compiled, Guess, Limit, Quantity, Usual, Values
from hlba_hpc.families.race import first_to_finish

_THRESHOLD = Quantity("b", "threshold", preset=True)
_RELATIVE = Quantity("B", "threshold above A", may_be_zero=True, preset=True)
_OTHERS = (
    Quantity("A", "start-point range", may_be_zero=True, vanishes=True, preset=True),
    Quantity("v", "mean drift rate", "~ 0 + match", other_link="identity"),
    Quantity("sv", "drift-rate SD", 1.0),
    T0,
)


class Ballistic(Compiled):
    name = "lba"
    title = "Linear Ballistic Accumulator"
    citation = (
        "Brown & Heathcote, 2008",
        "Brown, S. D., & Heathcote, A. (2008). The simplest complete model of choice response time: Linear "
        "ballistic accumulation. Cognitive Psychology, 57(3), 153–178. doi:10.1016/j.cogpsych.2007.12.002",
    )
    is_race = True
    finishing = ("v", "sv")
    usuals = {
        "b": Usual(1.5, 1.0, 0.4, 0.15, power=1),
        "B": Usual(0.8, 1.0, 0.4, 0.2, power=1),
        "A": Usual(0.6, 1.0, 0.5, 0.3, power=1),
        "v": Usual(2.5, 0.7, 0.3, 0.15),
        "v error": Usual(1.2, 1.0, 0.5, 0.4),
        "v identity": Usual(2.5, 2.0, 0.7, 0.4),
        "v identity error": Usual(0.5, 2.0, 1.0, 0.8),
        "sv": Usual(1.0, 0.7, 0.3, 0.2),
    }

    def __init__(self, relative: bool = False, truncated: bool = False) -> None:
        """Make a variant. A `relative` threshold is B = b − A, and `truncated` drifts are all positive."""
        self.relative, self.truncated = relative, truncated
        self.quantities = (_RELATIVE if relative else _THRESHOLD, *_OTHERS)
        self.scaling = (self.quantities[0].name, "A", "v", "sv")
        self.limit = (
            None if relative else Limit("b", "A", "Write the thresholds with `B`, which has no such limit.")
        )
        self.convention = f"Drift rates are {'' if truncated else 'not '}truncated at zero"
        if truncated:
            self.remark = "truncated at zero, as in rtdists and EMC2: some accumulator always finishes"
        else:
            self.remark = "untruncated normal: a trial's drift can be negative (rtdists and EMC2 truncate)"
            self.unfinished = "all their drifts are negative. Raise v, or use `truncated: true` or a deadline"

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(quantity.name for quantity in (_THRESHOLD, _RELATIVE, *_OTHERS))

    @property
    def switches(self) -> tuple[bool, ...]:
        return self.relative, bool(self.truncated)

    def variant(self, named: Collection[str], truncated: bool) -> "Ballistic":
        return _variant("B" in named, truncated)

    def preferred(self, mentioned: Collection[str]) -> dict[str, str]:
        return {} if "b" in mentioned else {"B": "~ 1"}

    def clashes(self, named: Collection[str]) -> Iterator[tuple[str, str]]:
        if "b" in named and "B" in named:
            yield "B", "B stands for b − A, so a model has b or B. Keep one of them."

    def impossible(self, fixed: Values) -> Iterator[tuple[str, str]]:
        if not self.relative and (fixed["b"] < fixed["A"]).any():
            yield "b", "b is fixed below A, so a start point could lie above the threshold. Raise b."
        if self.relative and (fixed["B"] + fixed["A"] == 0).any():
            yield "B", "B and A are both fixed at 0, so the threshold is 0. Raise one of them."

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        unit = fixed.get("sv", 1.0)
        b = 3 * unit * decision_time
        return Guess({"b": b, "B": b / 2, "A": b / 2, "v": 2 * unit, "sv": 1.0}, unit)

    def evaluate(self, rt: ArrayLike, response: ArrayLike | None, values: Mapping[str, ArrayLike]) -> Floats:
        if self.relative:  # The kernel checks single trials against b ≥ A, so it needs b.
            absolute = {**values, "b": np.add(values["B"], values["A"])}
            return _variant(False, bool(self.truncated)).evaluate(rt, response, absolute)
        return super().evaluate(rt, response, values)

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        from scipy.special import log_ndtr, ndtri_exp  # It is slow to import, and a fit doesn't need it.

        A, v, sv = values["A"], values["v"], values["sv"]
        if self.truncated:
            noise = -ndtri_exp(log_ndtr(v / sv) - rng.standard_exponential(v.shape))
        else:
            noise = rng.standard_normal(v.shape)
        drift, threshold = v + sv * noise, values["B"] + A if self.relative else values["b"]
        distance = threshold - A * rng.random(v.shape)
        time = np.divide(distance, drift, out=np.full(v.shape, np.inf), where=drift > 0)
        return first_to_finish(values["t0"] + time)


_variant = cache(Ballistic)


def lba_logpdf(
    rt: ArrayLike,
    response: ArrayLike,
    *,
    b: ArrayLike,
    A: ArrayLike,
    v: ArrayLike,
    t0: ArrayLike,
    sv: ArrayLike = 1.0,
    truncated: bool = False,
) -> Floats:
    """Return each trial's log density that accumulator `response`, counted from 0, wins at `rt`.

    The parameters broadcast to (trials, accumulators): a vector has one value per accumulator, and a
    column one per trial. With `truncated`, drifts are redrawn until positive. The result is −inf outside
    the support (rt ≤ t0, b < A, A < 0 or sv ≤ 0), and NaN where an input is NaN.
    """
    values = {"b": b, "A": A, "v": v, "sv": sv, "t0": t0}
    return _variant(False, bool(truncated)).evaluate(rt, np.asarray(response), values)
