"""The kernels' buffers. A point is one trial at one set of parameters, and a row holds a batch of points.

Rows lie at constant offsets in one flat buffer, which proves to LLVM that they don't overlap.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import at_least, exp, log
from hlba_hpc.numerics.vectors import Vector, if_above, load

BATCH = 128

# `race[response]` has a row for each quantity, in the family's order. The rest is the family's to use.
RACE_SIZE = 19 * BATCH

# Rows of `work`. The caller fills RT, and reads RESULT and PRODUCT. Rows from SCRATCH on are anyone's, and
# keep nothing from one call to the next.
# Where the first number of IS_INTEGRAND is set, PRODUCT may have just a small absolute error.
RT, RESULT, PRODUCT, IS_INTEGRAND, SCRATCH = range(0, 5 * BATCH, BATCH)
WORK_SIZE = SCRATCH + 21 * BATCH


def aligned_zeros(*shape: int) -> Floats:
    """A buffer that starts on a multiple of a row's length.

    Then no vector straddles two cache lines. Nor does a load share its low address bits with a store to
    an earlier point, which processors mistake for a dependence: that costs up to half the speed.
    """
    size = math.prod(shape)
    buffer = np.zeros(size + BATCH)
    first = -buffer.__array_interface__["data"][0] // 8 % BATCH
    return buffer[first : first + size].reshape(shape)


@inlined
def copy(source: np.ndarray, target: Floats, count: int) -> None:
    """numba's own slice assignment checks for overlap, and isn't vectorised."""
    for i in range(count):
        target[i] = source[i]


@inlined
def log_density(work: Floats, point: int, plain: bool) -> Vector:
    """From this point on. A family leaves the density as PRODUCT·exp(RESULT), with PRODUCT within 1e±31.

    Where it says that a batch is `plain`, the density is just PRODUCT, and RESULT is stale.
    """
    value: Vector = log(load(work, PRODUCT + point))
    return value if plain else value + load(work, RESULT + point)


@inlined
def plain_density(work: Floats, point: int, plain: bool) -> Vector:
    """The density itself, which may underflow."""
    value: Vector = load(work, PRODUCT + point)
    if plain:
        return value
    exponent = at_least(load(work, RESULT + point), -700.0)
    return if_above(exponent * exponent, 0.0, value * exp(exponent), value)
