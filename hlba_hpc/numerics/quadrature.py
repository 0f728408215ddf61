"""Two arrays hold the Gauss–Legendre rules on (0, 1) end to end, for kernels that choose their order."""

import numpy as np

from hlba_hpc.numerics.compiled import inlined

MOST_NODES = 32

_RULES = [np.polynomial.legendre.leggauss(count) for count in range(1, MOST_NODES + 1)]
NODES = np.concatenate([(nodes + 1) / 2 for nodes, _ in _RULES])
WEIGHTS = np.concatenate([weights / 2 for _, weights in _RULES])


@inlined
def first_node(count: int) -> int:
    """Return the index at which the rule of this many nodes begins."""
    return count * (count - 1) // 2
