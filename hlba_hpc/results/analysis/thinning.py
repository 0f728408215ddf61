"""Taking an even sample of draws, or of anything else."""

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inference.outcome import Draws


def evenly_spaced(total: int, count: int) -> Ints:
    """Return the indices of at most `count` of `total` items, evenly spaced."""
    count = min(count, total)
    return np.arange(count) * total // count


def thinned(draws: Draws, count: int) -> Draws:
    """Return at most `count` of the draws along their first axis, evenly spaced."""
    chosen = evenly_spaced(len(draws.alpha), count)
    return draws.map(lambda x: x[chosen])
