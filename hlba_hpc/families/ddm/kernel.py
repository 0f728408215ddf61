"""The diffusion's density over a batch of points. `race[k]` has the values as response k sees them."""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.ddm.averages import (
    DRIFT,
    DRIFT_SD,
    NON_DECISION,
    PREPARED,
    SEPARATION,
    START,
    START_RANGE,
    TIME_RANGE,
    log_mean_density,
    log_survivor,
)
from hlba_hpc.families.ddm.passage import harmonics, passage
from hlba_hpc.families.ddm.survivor import log_remaining
from hlba_hpc.families.loops.buffers import BATCH, PRODUCT, RESULT, RT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.vector_maths import log
from hlba_hpc.numerics.vectors import WIDTH, if_above, load, store, widen

_FIRST, _SECOND, _THIRD = range(PREPARED, PREPARED + 3 * BATCH, BATCH)  # the harmonics of the start


class Prepared(NamedTuple):
    answered: bool
    ranged: bool  # there is an sz or an st0: in a fit, at all points or at none


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: tuple[()], scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: tuple[()], race: Floats, work: Floats, out: Floats) -> bool:
    return each_trial(_prepare, _density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    z, sz = own[START + i], own[START_RANGE + i]
    spreads = (own[DRIFT_SD + i] >= 0) & (sz >= 0) & (sz <= 1) & (own[TIME_RANGE + i] >= 0)
    return (own[SEPARATION + i] > 0) & (z > 0) & (z < 1) & spreads


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    own, ranged = race[0], False
    for i in range(points):
        ranged |= (own[START_RANGE + i] != 0) | (own[TIME_RANGE + i] != 0)
    for i in range(0, points, WIDTH):
        first, second, third = harmonics(1.0 - load(own, START + i))
        store(own, _FIRST + i, first)
        store(own, _SECOND + i, second)
        store(own, _THIRD + i, third)
    return Prepared(answered, ranged)


@inlined
def _density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    if prepared.ranged or not prepared.answered:
        _beyond_passage(work, race, points, prepared)
        return False
    own = race[0]
    for i in range(0, points, WIDTH):
        t, sd = load(work, RT + i) - load(own, NON_DECISION + i), load(own, DRIFT_SD + i)
        sines = load(own, _FIRST + i), load(own, _SECOND + i), load(own, _THIRD + i)
        w, a, v = 1.0 - load(own, START + i), load(own, SEPARATION + i), load(own, DRIFT + i)
        factor, exponent = passage(if_above(t, 0.0, t, math.nan), w, sines, a, v, sd * sd)
        store(work, PRODUCT + i, factor)
        store(work, RESULT + i, exponent)
    for i in range(0, points, WIDTH):
        value = load(work, RESULT + i) + log(load(work, PRODUCT + i))
        store(work, RESULT + i, if_above(value, -math.inf, value, -math.inf))
        store(work, PRODUCT + i, 1.0)
    return False


@cached_subroutine
def _beyond_passage(work: Floats, race: Floats, points: int, prepared: Prepared) -> None:
    """Serve survivors in closed form where there is one, and all else by quadrature."""
    own, answered = race[0], prepared.answered
    for i in range(0, points, WIDTH):
        known = widen(math.nan)
        if not answered:
            time, sd = load(work, RT + i) - load(own, NON_DECISION + i), load(own, DRIFT_SD + i)
            sines = load(own, _FIRST + i), load(own, _SECOND + i), load(own, _THIRD + i)
            w, a, v = 1.0 - load(own, START + i), load(own, SEPARATION + i), load(own, DRIFT + i)
            ranges = load(own, START_RANGE + i) + load(own, TIME_RANGE + i)
            known = if_above(ranges, 0.0, math.nan, log_remaining(time, w, sines, a, v, sd * sd))
        store(work, PRODUCT + i, 1.0)
        store(work, RESULT + i, known)
    for i in range(points):
        if not math.isnan(work[RESULT + i]):
            continue
        t = work[RT + i] - race[0, NON_DECISION + i]
        if t > 0:
            value = log_mean_density(work, race[0], i, t) if answered else log_survivor(work, race, i, t)
        else:
            value = -math.inf if answered else 0.0
        work[RESULT + i] = value if value == value else -math.inf
