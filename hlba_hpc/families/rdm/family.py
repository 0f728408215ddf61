"""In the racing diffusion, each accumulator diffuses from U(0, A) to B + A, with drift v and noise s."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import T0, Compiled, Guess, Quantity, Usual, Values
from hlba_hpc.families.race import first_to_finish, wald_times


class RacingDiffusion(Compiled):
    name = "rdm"
    title = "racing diffusion"
    citation = (
        "Tillman et al., 2020",
        "Tillman, G., Van Zandt, T., & Logan, G. D. (2020). Sequential sampling models without random "
        "between-trial variability: The racing diffusion model of speeded decision making. Psychonomic "
        "Bulletin & Review, 27(5), 911–936. doi:10.3758/s13423-020-01719-6",
    )
    quantities = (
        Quantity("B", "threshold above A", may_be_zero=True, preset=True),
        Quantity("A", "start-point range", 0.0, may_be_zero=True, vanishes=True, preset=True),
        Quantity("v", "drift rate", "~ 0 + match", may_be_zero=True),
        Quantity("s", "diffusion noise", 1.0),
        T0,
    )
    is_race = True
    scaling = ("B", "A", "v", "s")
    usuals = {
        "B": Usual(1.3, 0.7, 0.4, 0.2, power=0.5),
        "A": Usual(0.5, 1.0, 0.5, 0.3, power=0.5),
        "v": Usual(3.0, 0.7, 0.3, 0.2, power=-0.5),
        "v error": Usual(0.7, 1.5, 1.0, 0.7, power=-0.5),
        "s": Usual(1.0, 0.7, 0.3, 0.15),
    }

    def impossible(self, fixed: Values) -> Iterator[tuple[str, str]]:
        if (fixed["B"] + fixed["A"] == 0).any():
            yield "B", "B and A are both fixed at 0, so the threshold is 0. Raise one of them."

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        """Guess a threshold of about twice the noise that builds up in a decision."""
        unit = fixed.get("s", 1.0)
        B = 2 * unit * math.sqrt(decision_time)
        return Guess({"B": B, "A": B / 3, "v": 0.6 * B / decision_time, "s": 1.0}, unit)

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        distance = values["B"] + values["A"] * rng.random(values["B"].shape)
        return first_to_finish(
            values["t0"] + wald_times(distance / values["s"], values["v"] / values["s"], rng)
        )


def rdm_logpdf(
    rt: ArrayLike,
    response: ArrayLike,
    *,
    B: ArrayLike,
    v: ArrayLike,
    t0: ArrayLike,
    A: ArrayLike = 0.0,
    s: ArrayLike = 1.0,
) -> Floats:
    """Return each trial's log density that accumulator `response`, counted from 0, wins at `rt`.

    The parameters broadcast as those of `lba_logpdf` do. The result is −inf outside the support (rt ≤ t0,
    s ≤ 0, a negative B, A or v, or B + A = 0), and NaN where an input is NaN.
    """
    return RacingDiffusion().evaluate(rt, np.asarray(response), {"B": B, "A": A, "v": v, "s": s, "t0": t0})
