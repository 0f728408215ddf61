"""The log-normal race's density. After a decision time t, with z = (log t − m)/s:

survivor = Φ(−z)            density = φ(z) / (s·t)
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops.buffers import BATCH, RESULT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.race import (
    FREE,
    Prepared,
    multiply,
    prepare_race,
    serve_bulk,
    serve_rest,
    time_and_clock,
)
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.numerics.compiled import inlined, kernel
from hlba_hpc.numerics.normal_table import look_up, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, log, log_normal_cdf
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store

# Rows of `race`: the quantities, and then 1/s.
_MEAN, _SD, _NON_DECISION, _PER_SD = range(0, 4 * BATCH, BATCH)
_LOWEST = -9.9  # z, for the table


@kernel
def sum_over_trials(
    alpha: Floats, first: int, summands: Summands, switches: tuple[()], scratch: Scratch, out: Floats
) -> None:
    add_up(_prepare, _race_density, switches, alpha, first, summands, scratch, out)


@kernel
def log_densities(table: Table, switches: tuple[()], race: Floats, work: Floats, out: Floats) -> bool:
    return each_trial(_prepare, _race_density, _is_supported, switches, table, race, work, out)


@inlined
def _is_supported(own: Floats, i: int) -> bool:
    return own[_SD + i] > 0


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    for k in range(len(race)):
        for i in range(0, points, WIDTH):
            store(race[k], _PER_SD + i, 1.0 / load(race[k], _SD + i))
    return prepare_race(race, _NON_DECISION, points, answered, False)


@inlined
def _race_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    if not serve_bulk(_clock, _density, _survivor, _NON_DECISION, work, race, points, prepared):
        serve_rest(_log_density, _log_survivor, _NON_DECISION, work, race, points, prepared.answered)
    return False


@inlined
def _clock(t: Vector) -> Vector:
    return if_above(t, 0.0, log(t), math.nan)


@inlined
def _density(work: Floats, own: Floats, points: int, switch: bool) -> None:
    for i in range(0, points, WIDTH):
        log_t, per_sd = time_and_clock(work, i)[1], load(own, _PER_SD + i)
        z = (log_t - load(own, _MEAN + i)) * per_sd
        exponent = fma(-0.5 * z, z, -log_t)
        store(work, RESULT + i, exponent)
        multiply(work, i, if_above(exponent, -math.inf, PEAK * per_sd, math.nan))


@inlined
def _survivor(work: Floats, own: Floats, points: int, switch: bool) -> None:
    """By a third-order Taylor step from the table's nearest node."""
    for i in range(0, points, WIDTH):
        z = (load(own, _MEAN + i) - time_and_clock(work, i)[1]) * load(own, _PER_SD + i)
        store(work, FREE + i, tag_any(z))
        store(work, FREE + BATCH + i, if_above(z, _LOWEST, z, math.nan))
    for i in range(0, points, WIDTH):
        node, cdf, pdf = look_up(work, FREE + i)
        step = load(work, FREE + BATCH + i) - node
        series = fma(step, fma(step, fma(node, node, -1.0) * (1 / 6), -0.5 * node), 1.0)
        multiply(work, i, fma(pdf * step, series, cdf))


@inlined
def _log_density(own: Floats, i: int, t: float) -> float:
    z = (math.log(t) - own[_MEAN + i]) * own[_PER_SD + i]
    return math.log(PEAK * own[_PER_SD + i]) - math.log(t) - 0.5 * z * z


@inlined
def _log_survivor(own: Floats, i: int, t: float) -> float:
    return log_normal_cdf((own[_MEAN + i] - math.log(t)) * own[_PER_SD + i])
