"""How each subject's own parameters follow the shared ones, φ. Their proposals are fitted to what is left.

The offset slope·(φ − anchor) is the regression of α_j on φ. Given φ, taking it away preserves volume.
"""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.contract import LinearLimits

_FAR = 3.0  # No draw feels a limit that is so many SDs of its slack away from all of them.


class SharedOffset(NamedTuple):
    """The regression of each subject on φ."""

    anchor: Floats  # (subjects, shared parameters)
    slope: Floats  # (subjects, shared parameters, parameters that vary)

    def at(self, shared: Floats) -> Floats:
        """Give the offsets as (subjects, parameters that vary, draws), for draws of φ in columns."""
        total = np.zeros((*self.slope.shape[::2], shared.shape[1]))
        for k, own in enumerate(shared):
            total += self.slope[:, k, :, None] * (own - self.anchor[:, k, None, None])
        return total


def fit_offset(limits: LinearLimits, alpha: Floats, size: int) -> tuple[SharedOffset, LinearLimits]:
    """Regress one subject's first `size` parameters on the others, and give the limits on what is left.

    A limit map needs its limits to stand still. So the slope leaves the slack of a near limit as it is, and
    a far limit is switched off.
    """
    anchor = alpha[size:].mean(axis=1)
    if not len(anchor):
        return SharedOffset(anchor[None], np.zeros((1, 0, size))), limits
    centred, slacks = alpha - alpha.mean(axis=1, keepdims=True), limits.slacks(alpha)
    slope = np.linalg.lstsq(centred[size:].T, centred[:size].T)[0]
    near = limits.given(anchor).only(slacks.min(axis=1) < _FAR * slacks.std(axis=1))
    slope -= (slope @ near.normal.T + limits.normal[:, size:].T) @ near.direction
    return SharedOffset(anchor[None], slope[None]), near
