"""Give a race's density: the winning accumulator's density, times each loser's survivor function.

A family gives each of those in two forms. The fast forms work on vectors, and set PRODUCT to NaN wherever
they can't promise a relative error under 1e-7:

    clock(t)                                     what they need of a decision time, such as its log
    density(work, own, points, switch)           sets EXPONENT, and multiplies PRODUCT
    survivor(work, own, points, switch)          multiplies PRODUCT

The slow forms `log_density(own, i, t)` and `log_survivor(own, i, t)` do the other points, one at a time.
`own` is one accumulator's part of `race`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops.buffers import BATCH, EXPONENT, PRODUCT, RT, SCRATCH
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import WIDTH, Vector, if_above, load, store, total, widen

# These rows of `work` hold the decision time and its `clock`. Those from FREE on are the family's to name.
TIME, CLOCK, FREE = range(SCRATCH, SCRATCH + 3 * BATCH, BATCH)

Function = Callable[..., Any]


class Prepared(NamedTuple):
    """This is what `prepare` found out about a batch, for the density functions."""

    answered: bool  # If it is False, the chance of no response yet is wanted.
    shared_t0: bool  # All accumulators have the same non-decision time.
    switch: bool  # The family's fast forms get this option.


@inlined
def prepare(race: Floats, t0: int, points: int, answered: bool, switch: bool) -> Prepared:
    """Find whether all accumulators share their non-decision time, which is in the row `t0`."""
    shared = True
    for k in range(1, len(race)):
        first, own = race[0, t0:], race[k, t0:]
        for i in range(points):
            shared &= first[i] == own[i]
    return Prepared(answered, shared, switch)


@inlined
def fast_density(
    clock: Function,
    density: Function,
    survivor: Function,
    t0: int,
    work: Floats,
    race: Floats,
    points: int,
    prepared: Prepared,
) -> bool:
    """Fill PRODUCT and EXPONENT by the fast forms, and say whether they managed every point."""
    for i in range(0, points, WIDTH):
        store(work, PRODUCT + i, 1.0)
        store(work, EXPONENT + i, 0.0)
    for k in range(len(race)):
        own = race[k]
        for i in range(0, 0 if k and prepared.shared_t0 else points, WIDTH):
            t = load(work, RT + i) - load(own, t0 + i)
            t = if_above(t, 1e-100, t, math.nan)
            store(work, TIME + i, t)
            store(work, CLOCK + i, clock(t))
        if k == 0 and prepared.answered:
            density(work, own, points, prepared.switch)
        else:
            survivor(work, own, points, prepared.switch)
    sums = widen(0.0)
    for i in range(0, points, WIDTH):  # A PRODUCT outside 1e±30 is left to the slow forms too.
        product = load(work, PRODUCT + i)
        product = if_above(1e30, product, if_above(product, 1e-30, product, math.nan), math.nan)
        store(work, PRODUCT + i, product)
        sums = sums + product
    return not math.isnan(total(sums))


@inlined
def multiply(work: Floats, i: int, factor: Vector) -> None:
    """Multiply the vector of PRODUCT at point i by `factor`."""
    store(work, PRODUCT + i, load(work, PRODUCT + i) * factor)


@inlined
def slow_density(
    log_density: Function,
    log_survivor: Function,
    t0: int,
    work: Floats,
    race: Floats,
    points: int,
    answered: bool,
) -> None:
    """Fill PRODUCT and EXPONENT by the slow forms, at the points where PRODUCT is NaN."""
    for i in range(points):
        if not math.isnan(work[PRODUCT + i]):
            continue
        value = 0.0
        for k in range(len(race)):
            t = work[RT + i] - race[k, t0 + i]
            if k == 0 and answered:
                value = log_density(race[k], i, t) if 0 < t < math.inf else -math.inf
            elif t > 0 and value > -math.inf:
                value += log_survivor(race[k], i, t)
        work[PRODUCT + i], work[EXPONENT + i] = 1.0, value if value == value else -math.inf
