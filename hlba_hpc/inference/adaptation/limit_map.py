"""Coordinates that move a subject's limits, such as b = A or t0 = RT, to infinity.

A model that fits badly often presses a subject against one. Each limit's slack s > 0 is replaced by
base + gain·log(exp(s/softness) − 1), which is logarithmic near the limit and linear far from it. Base and
gain make ψ = α to first order at the posterior mean, so the group's normal still serves, roughly, for ψ.
"""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.contract import LinearLimits

ROUNDING = 1e-13  # A slack this near to zero is rounding error, and counts as inside.
# A map's softness is the mean slack, which suits draws that crowd at the limit. A slight map has this share
# of that, so it is the identity a little way off, and leaves the thin directions of Σ straight.
_SLIGHT = 0.04


class LimitMap(NamedTuple):
    """The map of each limit. Each array has the leading axis (limits), or for kernels (subjects, limits)."""

    normal: Floats
    offset: Floats
    direction: Floats
    softness: Floats
    base: Floats
    gain: Floats

    @classmethod
    def fit(cls, limits: LinearLimits, alpha: Floats, slight: bool) -> "LimitMap":
        """Scale the map to one subject's draws, as (parameters, draws)."""
        mean = np.maximum(limits.slacks(alpha), ROUNDING).mean(axis=1)
        share = _SLIGHT if slight else 1.0
        softness, slope = share * mean, -1 / np.expm1(-1 / share)
        gain = softness / slope
        base = mean - gain * np.log(np.expm1(1 / share))
        return cls(np.ascontiguousarray(limits.normal), limits.offset, limits.direction, softness, base, gain)
