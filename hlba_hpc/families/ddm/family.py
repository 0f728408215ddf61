"""In this model one diffusion with noise 1 runs from z·a until it reaches 0, or a for the second response.

The methods get v and z as seen from each response: its column has the drift towards its boundary, and how
near to it the start is.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import T0, Compiled, Guess, Quantity, Usual, Values
from hlba_hpc.families.ddm.simulate import first_exit


class Diffusion(Compiled):
    name = "ddm"
    title = "diffusion decision"
    citation = (
        "Ratcliff & McKoon, 2008",
        "Ratcliff, R., & McKoon, G. (2008). The diffusion decision model: Theory and data for two-choice "
        "decision tasks. Neural Computation, 20(4), 873–922. doi:10.1162/neco.2008.12-06-420",
    )
    quantities = (
        Quantity("a", "boundary separation", preset=True),
        Quantity("v", "mean drift rate", link="identity", other_link="log", towards="correct"),
        Quantity("z", "relative start point", 0.5, "logit", towards="second", mirror=1.0, preset=True),
        T0,
        Quantity("sv", "drift-rate SD", 0.0, may_be_zero=True, vanishes=True),
        Quantity("sz", "relative start-point range", 0.0, "logit", may_be_zero=True, preset=True),
        Quantity("st0", "non-decision range", 0.0, may_be_zero=True, vanishes=True),
    )
    responses = 2
    usuals = {
        "a": Usual(1.4, 0.7, 0.3, 0.2, power=0.5),
        "v": Usual(2.0, 3.0, 1.0, 0.6, power=-0.5),
        "v log": Usual(2.0, 1.0, 0.5, 0.3, power=-0.5),
        "z": Usual(0.5, 0.5, 0.3, 0.2),
        "sv": Usual(1.0, 1.0, 0.5, 0.3, power=-0.5),
        "sz": Usual(0.3, 1.0, 0.5, 0.3),
        "st0": Usual(0.15, 1.0, 0.5, 0.3, power=1),
    }
    convention = "The noise is 1"

    def guess(self, decision_time: float, fixed: Mapping[str, float]) -> Guess:
        """Guess from the fact that, with no drift, the mean decision time is a²/4."""
        a = 2.6 * math.sqrt(decision_time)
        return Guess(
            {"a": a, "v": 1.5 / a, "z": 0.5, "sv": 1 / a, "sz": 0.3, "st0": decision_time / 3}, 1.5 / a
        )

    def simulate(self, values: Values, rng: np.random.Generator) -> tuple[Floats, Ints]:
        a, v, z, t0, sv, sz, st0 = (values[name][:, 1] for name in ("a", "v", "z", "t0", "sv", "sz", "st0"))
        start = z + sz * np.minimum(z, 1 - z) * rng.uniform(-1, 1, len(a))
        time, upper = first_exit(start * a, a, rng.normal(v, sv), rng)
        return t0 + st0 * rng.random(len(a)) + time, upper.astype(np.int64)


def ddm_logpdf(
    rt: ArrayLike,
    response: ArrayLike,
    *,
    a: ArrayLike,
    v: ArrayLike,
    t0: ArrayLike,
    z: ArrayLike = 0.5,
    sv: ArrayLike = 0.0,
    sz: ArrayLike = 0.0,
    st0: ArrayLike = 0.0,
) -> Floats:
    """Return each trial's log density of ending at `rt`, at the lower (0) or upper (1) boundary.

    Each parameter is a number, or has one value per trial, as a vector or a column. A positive v points
    upwards. Drifts are N(v, sv²), starts are uniform within z ± sz·min(z, 1 − z), and non-decision times are
    uniform from t0 to t0 + st0. The result is −inf outside the support (rt ≤ t0, a ≤ 0, z outside (0, 1), sz
    outside [0, 1], or a negative sv or st0), and NaN where an input is NaN.
    """
    given = {"a": a, "v": v, "z": z, "t0": t0, "sv": sv, "sz": sz, "st0": st0}
    arrays = {name: np.asarray(value, float) for name, value in given.items()}
    shapes = {
        name: value.shape[:1] if value.shape[1:] == (1,) else value.shape for name, value in arrays.items()
    }
    shapes |= {"rt": np.shape(rt), "response": np.shape(response)}
    if any(shape[1:] for shape in shapes.values()) or len(set(shapes.values()) - {(), (1,)}) > 1:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"The shapes don't fit: {listed}. Give each one number, or one value per trial.")
    if not np.isin(response, (0, 1)).all():
        raise InputError("`response` must be 0 for the lower boundary or 1 for the upper one.")
    values = {name: value.reshape(-1, 1) for name, value in arrays.items()}
    values |= {"v": values["v"] * [-1, 1], "z": values["z"] * [-1, 1] + [1, 0]}
    return Diffusion().evaluate(rt, np.asarray(response), values)
