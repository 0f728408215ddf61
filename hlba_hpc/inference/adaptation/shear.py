"""How each subject's own parameters follow the shared ones, φ. Its proposals are fitted to what is left.

The offset slope·(φ − anchor) is the regression of α_j on φ. Given φ, taking it away preserves volume.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.support import Walls

_FAR = 3.0  # SDs of a slack, beyond which no draw feels the wall


@dataclass(frozen=True)
class Shear:
    anchor: Floats  # (shared parameters,)
    slope: Floats  # (subjects, shared parameters, varying parameters)

    def offset(self, shared: Floats) -> Floats:
        """(subjects, varying parameters, particles), from φ as (shared parameters, particles)."""
        total = np.zeros((*self.slope.shape[::2], shared.shape[1]))
        for k, own in enumerate(shared):
            total += self.slope[:, k, :, None] * (own - self.anchor[k])
        return total


def fit_shear(walls: Walls, alpha: Floats, anchor: Floats) -> tuple[Shear, Walls]:
    """For one subject's draws, with φ in their last rows. The walls come back for what is left.

    An unfolding needs its walls to stand still. So the slope leaves the slack of a near wall as it is, and
    a far wall is left out.
    """
    size = len(alpha) - len(anchor)
    if not len(anchor):
        return Shear(anchor, np.zeros((1, 0, size))), walls
    centred = alpha - alpha.mean(axis=1, keepdims=True)
    slope = np.linalg.lstsq(centred[size:].T, centred[:size].T)[0]
    slack = walls.normal @ alpha + walls.offset[:, None]
    near = slack.min(axis=1) < _FAR * slack.std(axis=1)
    own = walls.given(anchor).only(near)
    slope -= (slope @ own.normal.T + walls.normal[:, size:].T) @ own.direction
    return Shear(anchor, slope[None]), own
