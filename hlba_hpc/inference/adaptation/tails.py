"""Long steps of one subject, into and out of the tails that no fitted proposal reaches.

A likelihood is smooth in t0 itself, and the other parameters trade off against it about linearly. So as
x = log t0 falls they follow exp(x), and the likelihood levels off. A step along that curve reaches the level
part even from draws that have never been there. The tail towards A = 0 is the same.

The other tails are the ends of the subject's longest ridge, where several parameters grow or shrink together.
A step along it follows a parabola through the draws.

Such trade-offs are of the parameters themselves, such as B, and not of their logs. The two differ little over
the draws, but enough beyond them that steps in logs would miss the ridge, and leave a chain stuck out there.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints

RIDGE_STEP = 2.5  # its SD, in posterior SDs
_LEADS = 2
_REACH, _LONGEST = 4.0, 2.0  # the SD of a lead's step, in posterior SDs and at most
_WIDEST = 1.0  # the SD of a `natural` log; a wider one has its exp so near 0 that steps would pass that


@dataclass(frozen=True)
class Tails:
    """Subjects lie along the first axis. A point's y is its α, with the exp of each `natural` log."""

    natural: Flags
    # For each lead
    lead: Ints  # the parameter x
    step: Floats  # the SD of its change
    slope: Floats  # (..., parameters): of the others' y on exp(x)
    # The ridge
    axis: Floats  # u = axis·y − centre is the first principal component of y's correlations, with an SD of 1
    centre: Floats
    parabola: Floats  # (..., 2, parameters): y's slopes on u and u², whose products with the axis are 1 and 0

    @property
    def any_flat(self) -> bool:
        """Whether some subject's draws are so wide that its step is the longest."""
        return bool(self.step.max() >= _LONGEST)

    @classmethod
    def fit(cls, alpha: Floats, logged: Flags) -> "Tails":
        """For one subject's draws (parameters, draws). The leads are its least certain logs."""
        spread, exps = alpha.std(axis=1), np.exp(np.minimum(alpha, 30))
        natural = logged & (spread < _WIDEST)
        y = np.where(natural[:, None], exps, alpha)
        order = np.argsort(-spread, kind="stable")
        lead = np.resize(order[logged[order]] if logged.any() else order, _LEADS)
        curve = exps[lead] - exps[lead].mean(axis=1, keepdims=True)
        slope = curve @ y.T / ((curve**2).sum(axis=1, keepdims=True) + 1e-300) * logged.any()
        slope[np.arange(_LEADS), lead] = 0
        step = np.minimum(_REACH * spread[lead], _LONGEST)
        return cls(natural[None], lead[None], step[None], slope[None], *(part[None] for part in _ridge(y)))


def _ridge(y: Floats) -> tuple[Floats, Floats, Floats]:
    """The axis, centre and parabola. A step must change u by just its length, however poor the draws."""
    mean, count = y.mean(axis=1), y.shape[1]
    spread = y.std(axis=1) + 1e-9 * np.abs(mean) + 1e-100
    z = (y - mean[:, None]) / spread[:, None]
    strengths, directions = np.linalg.eigh(z @ z.T / count)
    along, length = directions[:, -1], np.sqrt(max(strengths[-1], 1.0))
    u = along @ z / length
    skew = np.mean(u**3)
    height = u * u - skew * u - 1  # what 1 and u leave unexplained of u²
    bend = z @ height / (height @ height + 1e-12)
    bend -= along * (along @ bend)
    axis = along / spread / length
    return axis, np.asarray(axis @ mean), spread * np.array([length * along - skew * bend, bend])
