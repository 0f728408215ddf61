"""Compute the LBA's density over a batch of points.

After a decision time t, an accumulator that started at a has finished when its standardised drift
exceeds z = (b − a)/(t·sv) − v/sv. The start is uniform, so with means over z from a = A to a = 0:

    survivor = mean Φ(z)            density = mean (z + v/sv)·φ(z) / t

`bulk` takes these at face value, which is fast and suits nearly every point. `tails` does the others:
far tails, A near 0, times before t0 and time-outs. The choice is made point by point, so a
point's value never depends on its neighbours.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.lba.bulk import bulk_density, prepare_bulk, prepare_drifts, prepare_truncation
from hlba_hpc.families.lba.rows import DRIFT, DRIFT_SD, SPARE, START, THRESHOLD
from hlba_hpc.families.lba.tails import TAIL_RESULT, TAIL_RT, log_race_in_tails
from hlba_hpc.families.loops.buffers import BATCH, EXPONENT, PRODUCT, RT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.vectors import WIDTH

Switches = tuple[bool, bool]  # They say if the THRESHOLD row holds b − A, and if drifts are truncated.


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: Switches, scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: Switches, race: Floats, work: Floats, out: Floats) -> None:
    each_trial(_prepare, _density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    return (own[THRESHOLD + i] >= own[START + i]) & (own[START + i] >= 0) & (own[DRIFT_SD + i] > 0)


class Prepared(NamedTuple):
    """This is what `_prepare` found out about a batch, for `_density`."""

    a_factor: float  # b − A is THRESHOLD + a_factor·START.
    answered: bool
    truncated: bool
    shared_t0: bool


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: Switches) -> Prepared:
    """Fill the rows that follow from the quantities. b < A counts as b = A, and the caller rules it out."""
    relative, truncated = switches
    a_factor = 0.0 if relative else -1.0
    if answered and not truncated and changed == 1 << DRIFT // BATCH:
        return Prepared(a_factor, answered, truncated, prepare_drifts(race, points))
    shared = answered and prepare_bulk(race, points, a_factor)
    if answered and truncated:
        prepare_truncation(race, points)
    return Prepared(a_factor, answered, truncated, shared)


@inlined
def _density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    """Fill PRODUCT and EXPONENT with the race's density, and say whether PRODUCT alone holds it."""
    if prepared.answered and bulk_density(work, race, points, prepared.shared_t0, prepared.truncated):
        return True
    _slow_density(work, race, points, prepared)
    return False


@cached_subroutine
def _slow_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> None:
    """Fill PRODUCT and EXPONENT by `tails`, at time-outs and where `bulk` gave NaN."""
    for i in range(0 if prepared.answered else points):
        work[PRODUCT + i] = math.nan
    count = _set_aside(work, race, points)
    whole = (count + WIDTH - 1) // WIDTH * WIDTH  # Stale points are cheaper than a scalar remainder.
    log_race_in_tails(work, race, whole, prepared.a_factor, prepared.answered, prepared.truncated)
    _put_back(work, points)


@inlined
def _set_aside(w: Floats, race: Floats, points: int) -> int:
    """Copy the points where PRODUCT is NaN to TAIL_RT and the SPARE rows, and count them."""
    count = 0
    for i in range(points):
        if math.isnan(w[PRODUCT + i]):
            w[TAIL_RT + count] = w[RT + i]
            for k in range(len(race)):
                for row in range(0, SPARE, BATCH):
                    race[k, SPARE + row + count] = race[k, row + i]
            count += 1
    return count


@inlined
def _put_back(w: Floats, points: int) -> None:
    """Copy TAIL_RESULT to the EXPONENT of the points that were set aside, and zero that of the others."""
    count = 0
    for i in range(points):
        w[EXPONENT + i] = 0.0
        if math.isnan(w[PRODUCT + i]):
            w[PRODUCT + i], w[EXPONENT + i] = 1.0, w[TAIL_RESULT + count]
            count += 1
