"""Compute the log-normal race's density.

After a decision time t, with z = (log t − m)/s:

    survivor = Φ(−z)            density = φ(z) / (s·t)
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops import racing
from hlba_hpc.families.loops.buffers import BATCH, EXPONENT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.racing import CLOCK, FREE, Prepared, multiply
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import inlined, kernel
from hlba_hpc.numerics.normal_table import look_up, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, log, log_normal_cdf
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store

# These rows of `race` hold the quantities, and then 1/s.
_MEAN, _SD, _NON_DECISION, _PER_SD = range(0, 4 * BATCH, BATCH)
_TAG, _Z = range(FREE, FREE + 2 * BATCH, BATCH)  # These rows of `work` hold a loser's z and its table tag.
_LOWEST = -9.9  # The table is too coarse for a lower z.


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: tuple[()], scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _race_density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: tuple[()], race: Floats, work: Floats, out: Floats) -> None:
    each_trial(_prepare, _race_density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    return own[_SD + i] > 0


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    """Put 1/s in its row, for each accumulator."""
    for k in range(len(race)):
        for i in range(0, points, WIDTH):
            store(race[k], _PER_SD + i, 1.0 / load(race[k], _SD + i))
    return racing.prepare(race, _NON_DECISION, points, answered, False)


@inlined
def _race_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    """Fill PRODUCT and EXPONENT with the race's density."""
    if not racing.fast_density(
        _log_time, _multiply_by_density, _multiply_by_survivor, _NON_DECISION, work, race, points, prepared
    ):
        racing.slow_density(_log_density, _log_survivor, _NON_DECISION, work, race, points, prepared.answered)
    return False


@inlined
def _log_time(t: Vector) -> Vector:
    return if_above(t, 0.0, log(t), math.nan)


@inlined
def _multiply_by_density(work: Floats, own: Floats, points: int, switch: bool) -> None:
    for i in range(0, points, WIDTH):
        log_t, per_sd = load(work, CLOCK + i), load(own, _PER_SD + i)
        z = (log_t - load(own, _MEAN + i)) * per_sd
        exponent = fma(-0.5 * z, z, -log_t)
        store(work, EXPONENT + i, exponent)
        multiply(work, i, if_above(exponent, -math.inf, PEAK * per_sd, math.nan))


@inlined
def _multiply_by_survivor(work: Floats, own: Floats, points: int, switch: bool) -> None:
    """Multiply PRODUCT by a loser's survivor function, by a cubic step from the table's nearest node."""
    for i in range(0, points, WIDTH):
        z = (load(own, _MEAN + i) - load(work, CLOCK + i)) * load(own, _PER_SD + i)
        store(work, _TAG + i, tag_any(z))
        store(work, _Z + i, if_above(z, _LOWEST, z, math.nan))
    for i in range(0, points, WIDTH):
        node, cdf, pdf = look_up(work, _TAG + i)
        step = load(work, _Z + i) - node
        series = fma(step, fma(step, fma(node, node, -1.0) * (1 / 6), -0.5 * node), 1.0)
        multiply(work, i, fma(pdf * step, series, cdf))


@inlined
def _log_density(own: Floats, i: int, t: float) -> float:
    z = (math.log(t) - own[_MEAN + i]) * own[_PER_SD + i]
    return math.log(PEAK * own[_PER_SD + i]) - math.log(t) - 0.5 * z * z


@inlined
def _log_survivor(own: Floats, i: int, t: float) -> float:
    return log_normal_cdf((own[_MEAN + i] - math.log(t)) * own[_PER_SD + i])
