"""The racing diffusion's density, with everything in units of the noise s.

An accumulator at a distance k from its threshold has the Wald distribution. After a decision time t, with
x = (k − v·t)/√t, y = (k + v·t)/√t and the Mills ratio M(y) = Φ(−y)/φ(y):

    survivor = Φ(x) − exp(2·k·v)·Φ(−y) = Φ(x) − φ(x)·M(y)            density = k·φ(x) / t^(3/2)

With a start-point range, k is uniform from B to B + A. Their integrals over k, the second term by parts, are

    survivor: √t·(x·Φ(x) + φ(x)) − (Φ(x) + φ(x)·M(y)) / 2v            density: v·Φ(x) − φ(x)/√t

`tails` serves the points at which these lose their digits.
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
from hlba_hpc.families.rdm.tails import (
    DRIFT,
    GIVEN_DRIFT,
    GIVEN_RANGE,
    GIVEN_THRESHOLD,
    NEAR,
    NOISE,
    NON_DECISION,
    PER_DRIFT,
    PER_RANGE,
    RANGE,
    log_density,
    log_survivor,
)
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.normal_table import normal_at, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, at_least, tail
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store

# Rows of `work`, for each end of k: its tag, x and M(y).
_LOW, _HIGH = range(FREE, FREE + 6 * BATCH, 3 * BATCH)
_X, _MILLS = BATCH, 2 * BATCH

_LEAST_SHARE = 1e-4  # of a difference, in the size of its terms
_LEAST = 1e-12  # of a difference, so that what the table leaves out below Φ(−10) doesn't matter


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
    B, A = own[GIVEN_THRESHOLD + i], own[GIVEN_RANGE + i]
    return (B >= 0) & (A >= 0) & (B + A > 0) & (own[GIVEN_DRIFT + i] >= 0) & (own[NOISE + i] > 0)


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    """The switch says whether there is a start-point range. In a fit, that is so at all points or at none."""
    ranged = False
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            per_noise = 1.0 / load(own, NOISE + i)
            store(own, NEAR + i, load(own, GIVEN_THRESHOLD + i) * per_noise)
            store(own, RANGE + i, load(own, GIVEN_RANGE + i) * per_noise)
            store(own, DRIFT + i, load(own, GIVEN_DRIFT + i) * per_noise)
        for i in range(points):
            ranged |= own[GIVEN_RANGE + i] != 0
    for k in range(len(race) if ranged else 0):
        for i in range(0, points, WIDTH):
            store(race[k], PER_RANGE + i, 1.0 / load(race[k], RANGE + i))
            store(race[k], PER_DRIFT + i, 0.5 / load(race[k], DRIFT + i))
    return prepare_race(race, NON_DECISION, points, answered, ranged)


@inlined
def _race_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    if not serve_bulk(_clock, _density, _survivor, NON_DECISION, work, race, points, prepared):
        _serve_rest(work, race, points, prepared.answered)
    return False


@cached_subroutine
def _serve_rest(work: Floats, race: Floats, points: int, answered: bool) -> None:
    serve_rest(log_density, log_survivor, NON_DECISION, work, race, points, answered)


@inlined
def _clock(t: Vector) -> Vector:
    return 1.0 / sqrt(t)


@inlined
def _density(work: Floats, own: Floats, points: int, ranged: bool) -> None:
    if ranged:
        _ranged_density(work, own, points)
        return
    for i in range(0, points, WIDTH):
        (t, rate), distance = time_and_clock(work, i), load(own, NEAR + i)
        x = fma(-t, load(own, DRIFT + i), distance) * rate
        exponent = -0.5 * x * x
        store(work, RESULT + i, exponent)
        multiply(work, i, if_above(exponent, -math.inf, (PEAK * distance * rate) * (rate * rate), math.nan))


@inlined
def _ranged_density(work: Floats, own: Floats, points: int) -> None:
    """Above zero, x is mirrored, since Φ keeps its digits in its lower tail."""
    for i in range(0, points, WIDTH):
        t, rate = time_and_clock(work, i)
        low = fma(-t, load(own, DRIFT + i), load(own, NEAR + i)) * rate
        sign = if_above(low, 0.0, -1.0, 1.0)
        _place(work, _LOW + i, sign * low)
        _place(work, _HIGH + i, sign * fma(load(own, RANGE + i), rate, low))
    for i in range(0, points, WIDTH):
        (cdf_low, pdf_low), (cdf_high, pdf_high) = _normal(work, _LOW + i), _normal(work, _HIGH + i)
        rate, drift, between = time_and_clock(work, i)[1], load(own, DRIFT + i), cdf_high - cdf_low
        integral = fma(drift, at_least(between, -between), rate * (pdf_low - pdf_high))
        size = fma(drift, cdf_low + cdf_high, rate * (pdf_low + pdf_high))
        multiply(work, i, _if_sound(integral, size) * load(own, PER_RANGE + i))


@inlined
def _survivor(work: Floats, own: Floats, points: int, ranged: bool) -> None:
    for end in range(2 if ranged else 1):
        row = _HIGH if end else _LOW
        for i in range(0, points, WIDTH):
            (t, rate), distance = time_and_clock(work, i), fma(end, load(own, RANGE + i), load(own, NEAR + i))
            travelled = t * load(own, DRIFT + i)
            _place(work, row + i, (distance - travelled) * rate)
            store(work, row + _MILLS + i, tail((distance + travelled) * rate, 1.0)[0])
    for i in range(0, 0 if ranged else points, WIDTH):
        cdf, pdf = _normal(work, _LOW + i)
        multiply(work, i, _if_sound(fma(-pdf, load(work, _LOW + _MILLS + i), cdf), cdf))
    for i in range(0, points if ranged else 0, WIDTH):
        t, rate = time_and_clock(work, i)
        first_low, second_low = _survivor_integral(work, _LOW + i, t * rate, load(own, PER_DRIFT + i))
        first_high, second_high = _survivor_integral(work, _HIGH + i, t * rate, load(own, PER_DRIFT + i))
        integral = (first_high - first_low) - (second_high - second_low)
        multiply(work, i, _if_sound(integral, first_high + second_high) * load(own, PER_RANGE + i))


@inlined
def _survivor_integral(work: Floats, at: int, root: Vector, per_drift: Vector) -> tuple[Vector, Vector]:
    cdf, pdf = _normal(work, at)
    return root * fma(load(work, at + _X), cdf, pdf), per_drift * fma(pdf, load(work, at + _MILLS), cdf)


@inlined
def _place(work: Floats, at: int, x: Vector) -> None:
    store(work, at, tag_any(x))
    store(work, at + _X, x)


@inlined
def _normal(work: Floats, at: int) -> tuple[Vector, Vector]:
    return normal_at(work, at, load(work, at + _X))


@inlined
def _if_sound(difference: Vector, size: Vector) -> Vector:
    return if_above(difference, fma(size, _LEAST_SHARE, _LEAST), difference, math.nan)
