"""In the log-normal race, each accumulator finishes at t0 + exp(N(m, s²))."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import T0, Compiled, Guess, Quantity, Usual, Values
from hlba_hpc.families.race import first_to_finish


class LogNormalRace(Compiled):
    name = "lnr"
    title = "log-normal race"
    citation = (
        "Heathcote & Love, 2012",
        "Heathcote, A., & Love, J. (2012). Linear deterministic accumulator models of simple choice. "
        "Frontiers in Psychology, 3, 292. doi:10.3389/fpsyg.2012.00292",
    )
    quantities = (
        Quantity("m", "mean log finishing time", "~ 0 + match", "identity"),
        Quantity("s", "SD of log finishing time"),
        T0,
    )
    is_race = True
    usuals = {
        "m": Usual(0.35, 1.0, 0.4, 0.2, power=1, is_log=True),
        "m error": Usual(0.8, 1.0, 0.4, 0.3, power=1, is_log=True),
        "s": Usual(0.5, 0.7, 0.3, 0.15),
    }

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        return Guess({"m": math.log(decision_time) + 0.3, "s": 0.5}, unit=0.6)

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        return first_to_finish(values["t0"] + rng.lognormal(values["m"], values["s"]))


def lnr_logpdf(rt: ArrayLike, response: ArrayLike, *, m: ArrayLike, s: ArrayLike, t0: ArrayLike) -> Floats:
    """Return each trial's log density that accumulator `response`, counted from 0, wins at `rt`.

    The parameters broadcast as those of `lba_logpdf` do. The result is −inf outside the support (rt ≤ t0 or
    s ≤ 0), and NaN where an input is NaN.
    """
    return LogNormalRace().evaluate(rt, np.asarray(response), {"m": m, "s": s, "t0": t0})
