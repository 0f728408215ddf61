"""How much of what is known about a subject comes from the group, and not from their own data."""

import numpy as np

from hlba_hpc.arrays import Floats

POOLED = 0.6  # Once the group's share is this large, θ and the subjects pin each other, and funnels matter.


def group_share(group_precision: Floats, own_precision: Floats) -> float:
    """Give the group's share of a subject's precision, in the direction where that is largest.

    With several subjects along the first axis of `own_precision`, their shares are averaged first.
    """
    shares = np.linalg.solve(own_precision + group_precision, group_precision)
    return float(np.linalg.eigvals(shares.reshape(-1, *group_precision.shape).mean(axis=0)).real.max())
