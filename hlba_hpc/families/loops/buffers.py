"""Lay out the two buffers, `race` and `work`, through which the loops and a family pass values.

A point is one trial at one set of parameters, and a row holds one value for each of a batch of points. Rows
lie at constant offsets in a flat buffer, which proves to LLVM that they don't overlap.
"""

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import at_least, exp, log
from hlba_hpc.numerics.vectors import Vector, if_above, load

BATCH = 128

# `race[response]` has a row for each quantity, in the family's order. The rest is the family's to use.
RACE_SIZE = 19 * BATCH

# These are the rows of `work`. The loop fills RT. The family gives the density there as
# PRODUCT·exp(EXPONENT), with PRODUCT within 1e±31, or says that the batch is "plain": PRODUCT is the density.
# If the one number at IS_INTEGRAND is set, PRODUCT needs only a small absolute error.
# Rows from SCRATCH on are the family's to name, and keep nothing from one call to the next.
RT, EXPONENT, PRODUCT, IS_INTEGRAND, SCRATCH = range(0, 5 * BATCH, BATCH)
WORK_SIZE = SCRATCH + 20 * BATCH


def aligned_zeros(*shape: int) -> Floats:
    """Allocate a buffer that starts on a multiple of a row's length.

    Then no vector straddles two cache lines. Nor does a load share its low address bits with a store to
    an earlier point, which processors mistake for a dependence: that costs up to half the speed.
    """
    buffer = tiles.empty(*shape, alignment=BATCH)
    buffer.fill(0.0)
    return buffer


@inlined
def copy(source: np.ndarray, target: Floats, count: int) -> None:
    """Copy `count` values. numba's own slice assignment checks for overlap, and isn't vectorised."""
    for i in range(count):
        target[i] = source[i]


@inlined
def log_density(work: Floats, point: int, plain: bool) -> Vector:
    """Read the log of the density that the family gave, for the vector that starts at this point."""
    value: Vector = log(load(work, PRODUCT + point))
    return value if plain else value + load(work, EXPONENT + point)


@inlined
def plain_density(work: Floats, point: int, plain: bool) -> Vector:
    """Read the density that the family gave, which may underflow, for the vector from this point on."""
    value: Vector = load(work, PRODUCT + point)
    if plain:
        return value
    exponent = at_least(load(work, EXPONENT + point), -700.0)
    return if_above(exponent * exponent, 0.0, value * exp(exponent), value)
