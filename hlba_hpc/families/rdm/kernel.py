"""Compute the racing diffusion's density, with everything in units of the noise s.

An accumulator at a distance k from its threshold has the Wald distribution. After a decision time t, with
x = (k − v·t)/√t, y = (k + v·t)/√t and the Mills ratio M(y) = Φ(−y)/φ(y):

    survivor = Φ(x) − exp(2·k·v)·Φ(−y) = Φ(x) − φ(x)·M(y)            density = k·φ(x) / t^(3/2)

With a start-point range, k is uniform from B to B + A. Their integrals over k, the second term by parts, are

    survivor: √t·(x·Φ(x) + φ(x)) − (Φ(x) + φ(x)·M(y)) / 2v            density: v·Φ(x) − φ(x)/√t

`tails` does the points at which these lose their digits.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops import racing
from hlba_hpc.families.loops.buffers import BATCH, EXPONENT
from hlba_hpc.families.loops.inputs import Summands, Table
from hlba_hpc.families.loops.pointwise import each_trial
from hlba_hpc.families.loops.racing import CLOCK, FREE, TIME, Prepared, multiply
from hlba_hpc.families.loops.summation import Scratch, add_up
from hlba_hpc.families.rdm import rows, tails
from hlba_hpc.families.rdm.rows import DRIFT, NEAR, NON_DECISION, PER_DRIFT, PER_RANGE, RANGE
from hlba_hpc.numerics.compiled import cached_subroutine, inlined, kernel
from hlba_hpc.numerics.normal_table import normal_at, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, at_least, tail
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store

# Each end of the range of k has three rows of `work`, which hold the table's tag for x, x itself and M(y).
_LOW, _HIGH = range(FREE, FREE + 6 * BATCH, 3 * BATCH)
_TAG, _X, _MILLS = range(0, 3 * BATCH, BATCH)

_CANCELLATION_TOLERANCE = 1e-4  # Work in logs once a subtraction loses four digits.
_SMALLEST_DIFFERENCE = 1e-12  # Above this, the table's errors below Φ(−10) don't matter.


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
    B, A = own[rows.GIVEN_THRESHOLD + i], own[rows.GIVEN_RANGE + i]
    return (B >= 0) & (A >= 0) & (B + A > 0) & (own[rows.GIVEN_DRIFT + i] >= 0) & (own[rows.NOISE + i] > 0)


@inlined
def _prepare(race: Floats, points: int, answered: bool, changed: int, switches: tuple[()]) -> Prepared:
    """Fill the rows that follow from the quantities. The switch says if there is a start-point range."""
    ranged = False
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            per_noise = 1.0 / load(own, rows.NOISE + i)
            store(own, NEAR + i, load(own, rows.GIVEN_THRESHOLD + i) * per_noise)
            store(own, RANGE + i, load(own, rows.GIVEN_RANGE + i) * per_noise)
            store(own, DRIFT + i, load(own, rows.GIVEN_DRIFT + i) * per_noise)
        for i in range(points):
            ranged |= own[rows.GIVEN_RANGE + i] != 0
    for k in range(len(race) if ranged else 0):
        for i in range(0, points, WIDTH):
            store(race[k], PER_RANGE + i, 1.0 / load(race[k], RANGE + i))
            store(race[k], PER_DRIFT + i, 0.5 / load(race[k], DRIFT + i))
    return racing.prepare(race, NON_DECISION, points, answered, ranged)


@inlined
def _race_density(work: Floats, race: Floats, points: int, prepared: Prepared) -> bool:
    """Fill PRODUCT and EXPONENT with the race's density."""
    if not racing.fast_density(
        _inverse_root, _multiply_by_density, _multiply_by_survivor, NON_DECISION, work, race, points, prepared
    ):
        _slow_density(work, race, points, prepared.answered)
    return False


@cached_subroutine
def _slow_density(work: Floats, race: Floats, points: int, answered: bool) -> None:
    racing.slow_density(tails.log_density, tails.log_survivor, NON_DECISION, work, race, points, answered)


@inlined
def _inverse_root(t: Vector) -> Vector:
    return 1.0 / sqrt(t)


@inlined
def _multiply_by_density(work: Floats, own: Floats, points: int, ranged: bool) -> None:
    if ranged:
        _multiply_by_ranged_density(work, own, points)
        return
    for i in range(0, points, WIDTH):
        t, rate, distance = load(work, TIME + i), load(work, CLOCK + i), load(own, NEAR + i)
        x = fma(-t, load(own, DRIFT + i), distance) * rate
        exponent = -0.5 * x * x
        store(work, EXPONENT + i, exponent)
        multiply(work, i, if_above(exponent, -math.inf, (PEAK * distance * rate) * (rate * rate), math.nan))


@inlined
def _multiply_by_ranged_density(work: Floats, own: Floats, points: int) -> None:
    """Multiply PRODUCT by the winner's mean density over its start points."""
    for i in range(0, points, WIDTH):
        t, rate = load(work, TIME + i), load(work, CLOCK + i)
        low = fma(-t, load(own, DRIFT + i), load(own, NEAR + i)) * rate
        sign = if_above(low, 0.0, -1.0, 1.0)  # Φ keeps its digits in its lower tail, so x is mirrored there.
        _store_with_tag(work, _LOW + i, sign * low)
        _store_with_tag(work, _HIGH + i, sign * fma(load(own, RANGE + i), rate, low))
    for i in range(0, points, WIDTH):
        (cdf_low, pdf_low), (cdf_high, pdf_high) = _normal_at(work, _LOW + i), _normal_at(work, _HIGH + i)
        rate, drift, between = load(work, CLOCK + i), load(own, DRIFT + i), cdf_high - cdf_low
        integral = fma(drift, at_least(between, -between), rate * (pdf_low - pdf_high))
        size = fma(drift, cdf_low + cdf_high, rate * (pdf_low + pdf_high))
        multiply(work, i, _unless_cancelled(integral, size) * load(own, PER_RANGE + i))


@inlined
def _multiply_by_survivor(work: Floats, own: Floats, points: int, ranged: bool) -> None:
    for end in range(2 if ranged else 1):
        row = _HIGH if end else _LOW
        for i in range(0, points, WIDTH):
            distance = fma(end, load(own, RANGE + i), load(own, NEAR + i))
            travelled, rate = load(work, TIME + i) * load(own, DRIFT + i), load(work, CLOCK + i)
            _store_with_tag(work, row + i, (distance - travelled) * rate)
            store(work, row + _MILLS + i, tail((distance + travelled) * rate, 1.0)[0])
    for i in range(0, 0 if ranged else points, WIDTH):
        cdf, pdf = _normal_at(work, _LOW + i)
        multiply(work, i, _unless_cancelled(fma(-pdf, load(work, _LOW + _MILLS + i), cdf), cdf))
    for i in range(0, points if ranged else 0, WIDTH):
        t, rate = load(work, TIME + i), load(work, CLOCK + i)
        first_low, second_low = _survivor_integral(work, _LOW + i, t * rate, load(own, PER_DRIFT + i))
        first_high, second_high = _survivor_integral(work, _HIGH + i, t * rate, load(own, PER_DRIFT + i))
        integral = (first_high - first_low) - (second_high - second_low)
        multiply(work, i, _unless_cancelled(integral, first_high + second_high) * load(own, PER_RANGE + i))


@inlined
def _survivor_integral(work: Floats, at: int, root: Vector, per_drift: Vector) -> tuple[Vector, Vector]:
    """Return the two terms of the survivor function's integral over k, at one end of its range."""
    cdf, pdf = _normal_at(work, at)
    return root * fma(load(work, at + _X), cdf, pdf), per_drift * fma(pdf, load(work, at + _MILLS), cdf)


@inlined
def _store_with_tag(work: Floats, at: int, x: Vector) -> None:
    store(work, at + _TAG, tag_any(x))
    store(work, at + _X, x)


@inlined
def _normal_at(work: Floats, at: int) -> tuple[Vector, Vector]:
    return normal_at(work, at + _TAG, load(work, at + _X))


@inlined
def _unless_cancelled(difference: Vector, size: Vector) -> Vector:
    """Return the difference, or NaN where it is too small beside the `size` of its terms."""
    return if_above(
        difference, fma(size, _CANCELLATION_TOLERANCE, _SMALLEST_DIFFERENCE), difference, math.nan
    )
