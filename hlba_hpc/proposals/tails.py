"""Steps of one subject along a flat tail, such as that towards t0 = 0 or A = 0.

A likelihood is smooth in t0 itself, and the other parameters trade off against it about linearly. So as
x = log t0 falls they follow exp(x), and the likelihood levels off. A step along that curve reaches the level
part even from draws that have never been there, which no proposal fitted to those draws does.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints

_LEADS = 2
_REACH, _LONGEST = 4.0, 2.0  # a step's SD, in posterior SDs and at most


@dataclass(frozen=True)
class Tails:
    """Every array has leading axes (subjects, leads)."""

    lead: Ints  # the parameter x
    step: Floats  # the SD of its change
    slope: Floats  # (..., parameters): of the others on exp(x)

    @property
    def any_flat(self) -> bool:
        """Whether some subject's draws are so wide that its step is the longest."""
        return bool(self.step.max() >= _LONGEST)

    @classmethod
    def fit(cls, alpha: Floats, logged: Flags) -> "Tails":
        """For one subject's draws (parameters, draws). The leads are its least certain logs."""
        spread = alpha.std(axis=1)
        order = np.argsort(-spread, kind="stable")
        lead = np.resize(order[logged[order]] if logged.any() else order, _LEADS)
        curve = np.exp(np.minimum(alpha[lead], 30))
        curve -= curve.mean(axis=1, keepdims=True)
        slope = curve @ alpha.T / ((curve**2).sum(axis=1, keepdims=True) + 1e-300) * logged.any()
        slope[np.arange(_LEADS), lead] = 0
        return cls(lead[None], np.minimum(_REACH * spread[lead], _LONGEST)[None], slope[None])
