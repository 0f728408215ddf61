"""The LBA's density over a batch of points.

After a decision time t, an accumulator that started at a has finished when its standardised drift
exceeds z = (b − a)/(t·sv) − v/sv. The start is uniform, so with means over z from a = A to a = 0:

    survivor = mean Φ(z)            density = mean (z + v/sv)·φ(z) / t

`bulk` takes these at face value, which is fast and serves nearly every point. `tails` does the others:
far tails, A near 0, times before t0 and time-outs. The choice is made point by point, so a
point's value never depends on its neighbours.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.families.lba.buffers import DRIFT, DRIFT_SD, SPARE, START, TAIL_RESULT, TAIL_RT, THRESHOLD
from hlba_hpc.families.lba.bulk import bulk_density, prepare_bulk, prepare_drifts, prepare_truncation
from hlba_hpc.families.lba.tails import log_race_in_tails
from hlba_hpc.families.loops.buffers import BATCH, PRODUCT, RESULT, RT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.vectors import WIDTH

Switches = tuple[bool, bool]  # whether the THRESHOLD row holds b − A, and whether drifts are truncated


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: Switches, scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: Switches, race: Floats, work: Floats, out: Floats) -> bool:
    return each_trial(_prepare, _density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    return (own[THRESHOLD + i] >= own[START + i]) & (own[START + i] >= 0) & (own[DRIFT_SD + i] > 0)


class Prepared(NamedTuple):
    less: float  # b − A is THRESHOLD + less·START
    answered: bool
    truncated: bool
    shared: bool


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: Switches) -> Prepared:
    """The caller deals with b < A, which counts here as b = A."""
    relative, truncated = switches
    less = 0.0 if relative else -1.0
    if answered and not truncated and changed == 1 << DRIFT // BATCH:
        return Prepared(less, answered, truncated, prepare_drifts(race, points))
    shared = answered and prepare_bulk(race, points, less)
    if answered and truncated:
        prepare_truncation(race, points)
    return Prepared(less, answered, truncated, shared)


@inlined
def _density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    if prepared.answered and bulk_density(work, race, points, prepared.shared, prepared.truncated):
        return True
    _serve_rest(work, race, points, prepared)
    return False


@cached_subroutine
def _serve_rest(work: Floats, race: Floats, points: int, prepared: Prepared) -> None:
    if not prepared.answered:
        for i in range(points):
            work[TAIL_RT + i] = work[RT + i]
    count = _set_aside(work, race, points) if prepared.answered else points
    whole = (count + WIDTH - 1) // WIDTH * WIDTH  # stale points are cheaper than a scalar remainder
    first = SPARE if prepared.answered else 0
    log_race_in_tails(work, race, first, whole, prepared.less, prepared.answered, prepared.truncated)
    if prepared.answered:
        _put_back(work, points)
    else:
        for i in range(points):
            work[PRODUCT + i], work[RESULT + i] = 1.0, work[TAIL_RESULT + i]


@inlined
def _set_aside(w: Floats, race: Floats, points: int) -> int:
    """Copy the unserved points to the spare rows, and count them."""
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
    count = 0
    for i in range(points):
        w[RESULT + i] = 0.0
        if math.isnan(w[PRODUCT + i]):
            w[PRODUCT + i], w[RESULT + i] = 1.0, w[TAIL_RESULT + count]
            count += 1
