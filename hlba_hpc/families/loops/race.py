"""A race of independent accumulators: the winner's density, times each loser's survivor function.

A family gives each of those in two forms. The short forms work on vectors, and leave PRODUCT as NaN wherever
they can't promise a relative error under 1e-7:

    clock(t)                                     what they need of a decision time, such as its log
    density(work, own, points, switch)           sets RESULT, and multiplies PRODUCT
    survivor(work, own, points, switch)          multiplies PRODUCT

The long forms `log_density(own, i, t)` and `log_survivor(own, i, t)` serve the other points, one at a time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops.buffers import BATCH, PRODUCT, RESULT, RT, SCRATCH
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import WIDTH, Vector, if_above, load, store, total, widen

_TIME, _CLOCK, FREE = range(SCRATCH, SCRATCH + 3 * BATCH, BATCH)  # rows of `work` from FREE are the family's

Function = Callable[..., Any]


class Prepared(NamedTuple):
    answered: bool
    shared: bool  # all accumulators have the same non-decision time
    switch: bool  # for the family's short forms


@inlined
def prepare_race(race: Floats, t0: int, points: int, answered: bool, switch: bool) -> Prepared:
    """`t0` is the row of the non-decision time."""
    shared = True
    for k in range(1, len(race)):
        first, own = race[0, t0:], race[k, t0:]
        for i in range(points):
            shared &= first[i] == own[i]
    return Prepared(answered, shared, switch)


@inlined
def serve_bulk(
    clock: Function,
    density: Function,
    survivor: Function,
    t0: int,
    work: Floats,
    race: Floats,
    points: int,
    prepared: Prepared,
) -> bool:
    """Returns whether every point was served."""
    for i in range(0, points, WIDTH):
        store(work, PRODUCT + i, 1.0)
        store(work, RESULT + i, 0.0)
    for k in range(len(race)):
        own = race[k]
        for i in range(0, 0 if k and prepared.shared else points, WIDTH):
            t = load(work, RT + i) - load(own, t0 + i)
            t = if_above(t, 1e-100, t, math.nan)
            store(work, _TIME + i, t)
            store(work, _CLOCK + i, clock(t))
        if k == 0 and prepared.answered:
            density(work, own, points, prepared.switch)
        else:
            survivor(work, own, points, prepared.switch)
    return _is_served(work, points)


@inlined
def time_and_clock(work: Floats, i: int) -> tuple[Vector, Vector]:
    return load(work, _TIME + i), load(work, _CLOCK + i)


@inlined
def multiply(work: Floats, i: int, factor: Vector) -> None:
    store(work, PRODUCT + i, load(work, PRODUCT + i) * factor)


@inlined
def _is_served(work: Floats, points: int) -> bool:
    """Whether the short forms left every PRODUCT within its bounds. It becomes NaN where it isn't."""
    sums = widen(0.0)
    for i in range(0, points, WIDTH):
        product = load(work, PRODUCT + i)
        product = if_above(1e30, product, if_above(product, 1e-30, product, math.nan), math.nan)
        store(work, PRODUCT + i, product)
        sums = sums + product
    return not math.isnan(total(sums))


@inlined
def serve_rest(
    log_density: Function,
    log_survivor: Function,
    t0: int,
    work: Floats,
    race: Floats,
    points: int,
    answered: bool,
) -> None:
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
        work[PRODUCT + i], work[RESULT + i] = 1.0, value if value == value else -math.inf
