"""Compute the diffusion's density for a batch. `race[k]` has the values as response k sees them."""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.ddm import rows
from hlba_hpc.families.ddm.averages import log_mean_density, log_survivor
from hlba_hpc.families.ddm.passage import harmonics, passage
from hlba_hpc.families.ddm.rows import DRIFT, DRIFT_SD, SEPARATION, START, START_RANGE, TIME_RANGE
from hlba_hpc.families.ddm.survivor import log_remaining
from hlba_hpc.families.loops.buffers import EXPONENT, PRODUCT, RT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.vector_maths import log
from hlba_hpc.numerics.vectors import WIDTH, Vector, if_above, load, store, widen


class Prepared(NamedTuple):
    """This is what `_prepare` found out about a batch, for `_density`."""

    answered: bool
    ranged: bool  # Some point has an sz or an st0. In a fit, all do or none does.


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: tuple[()], scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: tuple[()], race: Floats, work: Floats, out: Floats) -> None:
    each_trial(_prepare, _density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    z, sz = own[START + i], own[START_RANGE + i]
    spreads = (own[DRIFT_SD + i] >= 0) & (sz >= 0) & (sz <= 1) & (own[TIME_RANGE + i] >= 0)
    return (own[SEPARATION + i] > 0) & (z > 0) & (z < 1) & spreads


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    """Fill the rows of the start's harmonics, and find whether any point has an sz or an st0."""
    own, ranged = race[0], False
    for i in range(points):
        ranged |= (own[START_RANGE + i] != 0) | (own[TIME_RANGE + i] != 0)
    for i in range(0, points, WIDTH):
        first, second, third = harmonics(1.0 - load(own, START + i))
        store(own, rows.FIRST_SINE + i, first)
        store(own, rows.SECOND_SINE + i, second)
        store(own, rows.THIRD_SINE + i, third)
    return Prepared(answered, ranged)


@inlined
def _density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    """Fill EXPONENT with the log density, and PRODUCT with 1."""
    if prepared.ranged or not prepared.answered:
        _slow_density(work, race, points, prepared)
        return False
    own = race[0]
    for i in range(0, points, WIDTH):
        t, w, sines, a, v, variance = _load_arguments(work, own, i)
        factor, exponent = passage(if_above(t, 0.0, t, math.nan), w, sines, a, v, variance)
        store(work, PRODUCT + i, factor)
        store(work, EXPONENT + i, exponent)
    for i in range(0, points, WIDTH):
        value = load(work, EXPONENT + i) + log(load(work, PRODUCT + i))
        store(work, EXPONENT + i, if_above(value, -math.inf, value, -math.inf))
        store(work, PRODUCT + i, 1.0)
    return False


@inlined
def _load_arguments(work: Floats, own: Floats, i: int) -> tuple[Vector, ...]:
    """Return the arguments of `passage`, for the vector that starts at point i."""
    t, sd = load(work, RT + i) - load(own, rows.NON_DECISION + i), load(own, DRIFT_SD + i)
    sines = load(own, rows.FIRST_SINE + i), load(own, rows.SECOND_SINE + i), load(own, rows.THIRD_SINE + i)
    return t, 1.0 - load(own, START + i), sines, load(own, SEPARATION + i), load(own, DRIFT + i), sd * sd


@cached_subroutine
def _slow_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> None:
    """Fill in the log survivor function, or the log density averaged over sz and st0 by quadrature."""
    own, answered = race[0], prepared.answered
    for i in range(0, points, WIDTH):
        known = widen(math.nan)
        if not answered:
            time, w, sines, a, v, variance = _load_arguments(work, own, i)
            ranges = load(own, START_RANGE + i) + load(own, TIME_RANGE + i)
            known = if_above(ranges, 0.0, math.nan, log_remaining(time, w, sines, a, v, variance))
        store(work, PRODUCT + i, 1.0)
        store(work, EXPONENT + i, known)
    for i in range(points):
        if not math.isnan(work[EXPONENT + i]):
            continue
        t = work[RT + i] - race[0, rows.NON_DECISION + i]
        if t > 0:
            value = log_mean_density(work, race[0], i, t) if answered else log_survivor(work, race, i, t)
        else:
            value = -math.inf if answered else 0.0
        work[EXPONENT + i] = value if value == value else -math.inf
