"""The kernel's short path, for the bulk of the distribution. See `kernel` for the formulas.

Over the range of z, Φ(z) integrates to z·Φ(z) + φ(z), and (z + v/sv)·φ(z) to (v/sv)·Φ(z) − φ(z). Each end
is a third-order Taylor step from the nearest node of a table. A point is NaN, for `tails` to serve, wherever
the limits below can't promise a relative error under 1e-7.

A drift that is redrawn until positive has the density over Φ(v/sv), and the survivor function less
Φ(−v/sv), over the same. Where v < 0 that difference loses its digits. There the survivor function is
1 − mean Φ(−z)/Φ(v/sv), which the same steps give once the sign of z is turned.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.lba.buffers import DRIFT, DRIFT_SD, FREE, NON_DECISION, PREPARED, START, THRESHOLD
from hlba_hpc.families.loops.buffers import BATCH, IS_INTEGRAND, PRODUCT, RACE_SIZE, RT
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.normal_table import LOWEST, look_up, tag, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, at_least, at_most, exp, tail
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, total, widen

# Rows of `race`. The first three are b − A, b and v over sv, and _SCALE is sv/A. Then come limits on
# 1/t, which only the winner has, and on the integral. _NEVER is what truncation takes from a survivor.
_NEAR, _FAR, _DRIFT, _SCALE, _LEAST_RATE, _LEAST, _NEVER = range(PREPARED, PREPARED + 7 * BATCH, BATCH)
# What `prepare_drifts` starts from: 1/sv, and the limit on 1/t that owes nothing to the drift.
_PER_SD, _NARROW_RATE = range(_NEVER + BATCH, RACE_SIZE, BATCH)
# Rows of `work`: 1/t, and the table's tags for the two ends of z.
_RATE, _LOW, _HIGH = range(FREE, FREE + 3 * BATCH, BATCH)

_NARROWEST = 0.03  # range of z
_LEAST_DIFFERENCE = 2e-7  # in the winner's integral, for each unit of 1 + |v/sv|
_LEAST_SURVIVAL = 1e-9  # of all losers together
_LEAST_SCALE = 1e-15
_LEAST_REMAINDER = 4e-5  # of a loser's integral, once truncation has taken its share
_SAFE_SCALE = 1e3  # up to which a density below its limit still has an absolute error under 1e-11
_LOWEST_WINNER, _LOWEST_LOSER = -6.0, -11.0  # v/sv, under truncation


@inlined
def prepare_bulk(race: Floats, points: int, less: float) -> bool:
    """Work out all that doesn't depend on the time. b − A is THRESHOLD + less·START.

    Returns whether all accumulators have the same t0, and so the same 1/t.
    """
    first, differences = race[0], widen(0.0)
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            start, sd = load(own, START + i), load(own, DRIFT_SD + i)
            inverse = 1.0 / (start * sd)
            per_sd, scale = inverse * start, inverse * sd * sd
            near = at_least(fma(less, start, load(own, THRESHOLD + i)), 0.0) * per_sd
            drift = load(own, DRIFT + i) * per_sd
            store(own, _NEAR + i, near)
            store(own, _FAR + i, fma(start, per_sd, near))
            store(own, _SCALE + i, scale)
            rate = if_above(scale, _LEAST_SCALE, _NARROWEST * scale, math.inf)
            store(own, _PER_SD + i, per_sd)
            store(own, _NARROW_RATE + i, rate)
            _set_drift(first, own, k, i, drift, rate)
            if k:
                difference = load(own, NON_DECISION + i) - load(first, NON_DECISION + i)
                differences = fma(difference, difference, differences)
    first[_NEVER] = total(differences)  # the winner has no other use for this row
    return first[_NEVER] == 0


@inlined
def prepare_drifts(race: Floats, points: int) -> bool:
    """As `prepare_bulk`, when nothing but the drifts has changed since that, and they aren't truncated."""
    for k in range(len(race)):
        first, own = race[0], race[k]
        for i in range(0, points, WIDTH):
            drift = load(own, DRIFT + i) * load(own, _PER_SD + i)
            _set_drift(first, own, k, i, drift, load(own, _NARROW_RATE + i))
    return race[0, _NEVER] == 0


@inlined
def _set_drift(first: Floats, own: Floats, k: int, i: int, drift: Vector, rate: Vector) -> None:
    store(own, _DRIFT + i, drift)
    rate = if_above(-LOWEST, drift, rate, math.inf)
    if k:
        store(first, _LEAST_RATE + i, at_least(rate, load(first, _LEAST_RATE + i)))
    else:
        store(first, _LEAST_RATE + i, rate)
        store(first, _LEAST + i, fma(at_least(drift, -drift), _LEAST_DIFFERENCE, _LEAST_DIFFERENCE))


@inlined
def prepare_truncation(race: Floats, points: int) -> None:
    """Call it after `prepare_bulk`. In Φ's lower tail the table's error shrinks, and so does the limit."""
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            drift = load(own, _DRIFT + i)
            height = exp(-0.5 * drift * drift) * PEAK
            beyond = tail(at_least(drift, -drift), height)[0]
            inverse = 1.0 / if_above(drift, 0.0, 1.0 - beyond, beyond)
            lowest = _LOWEST_LOSER if k else _LOWEST_WINNER
            store(own, _SCALE + i, load(own, _SCALE + i) * if_above(drift, lowest, inverse, math.nan))
            if k:
                never = beyond * inverse
                least = if_above(drift, 0.0, at_most(1500.0 * never, 1.0), height * fma(drift, drift, 2.0))
                store(own, _LEAST + i, _LEAST_REMAINDER * least)
                store(own, _NEVER + i, if_above(drift, 0.0, never, -1.0))
                for row in (_NEAR, _FAR, _DRIFT):
                    store(own, row + i, load(own, row + i) * if_above(drift, 0.0, 1.0, -1.0))


@inlined
def bulk_density(work: Floats, race: Floats, points: int, shared: bool, truncated: bool) -> bool:
    """Fill PRODUCT, and say whether every point was served. `shared` is from `prepare_bulk`."""
    for k in range(1, len(race)):
        _ranges(work, race[k], race[0], points, shared and k > 1, truncated)
        if truncated:
            _truncated_survivor(work, race[k], points, k == 1)
        else:
            _survivor(work, race[k], points, k == 1)
    _ranges(work, race[0], race[0], points, shared and len(race) > 1, False)
    if work[IS_INTEGRAND]:  # its early times add next to nothing, so they need no relative precision
        return not math.isnan(_density(work, race[0], points, len(race) == 1, True))
    return not math.isnan(_density(work, race[0], points, len(race) == 1, False))


@inlined
def _ranges(w: Floats, own: Floats, first: Floats, points: int, has_rate: bool, turned: bool) -> None:
    for i in range(0, points, WIDTH):
        if has_rate:
            rate = load(w, _RATE + i)
        else:
            rate = 1.0 / (load(w, RT + i) - load(own, NON_DECISION + i))
            store(w, _RATE + i, if_above(rate, load(first, _LEAST_RATE + i), rate, math.nan))
        back = -load(own, _DRIFT + i)
        low, high = fma(load(own, _NEAR + i), rate, back), fma(load(own, _FAR + i), rate, back)
        store(w, _LOW + i, tag_any(low) if turned else tag(low))
        store(w, _HIGH + i, tag_any(high) if turned else tag(high))


@inlined
def _survivor(w: Floats, own: Floats, points: int, first: bool) -> None:
    for i in range(0, points, WIDTH):
        integral, scale = _survivor_integral(w, own, i)
        survival = integral * (scale if first else scale * load(w, PRODUCT + i))
        store(w, PRODUCT + i, if_above(survival, _LEAST_SURVIVAL, survival, math.nan))


@inlined
def _truncated_survivor(w: Floats, own: Floats, points: int, first: bool) -> None:
    for i in range(0, points, WIDTH):
        integral, scale = _survivor_integral(w, own, i)
        survival = fma(integral, scale, -load(own, _NEVER + i))
        survival = if_above(survival, load(own, _LEAST + i) * scale, survival, math.nan)
        survival = survival if first else survival * load(w, PRODUCT + i)
        store(w, PRODUCT + i, if_above(survival, _LEAST_SURVIVAL, survival, math.nan))


@inlined
def _survivor_integral(w: Floats, own: Floats, i: int) -> tuple[Vector, Vector]:
    """The integral of Φ over the range of z, and the factor that makes it a mean."""
    rate, back = load(w, _RATE + i), -load(own, _DRIFT + i)
    high = _cdf_integral(w, _HIGH + i, fma(load(own, _FAR + i), rate, back))
    low = _cdf_integral(w, _LOW + i, fma(load(own, _NEAR + i), rate, back))
    return high - low, (load(w, RT + i) - load(own, NON_DECISION + i)) * load(own, _SCALE + i)


@inlined
def _cdf_integral(w: Floats, at: int, z: Vector) -> Vector:
    node, cdf, pdf = look_up(w, at)
    step = z - node
    return fma(z, cdf, pdf * fma(step * step, fma(step * node, -1 / 6, 0.5), 1.0))


@inlined
def _density(w: Floats, own: Floats, points: int, first: bool, is_integrand: bool) -> float:
    """Returns the sum over the points."""
    sums = widen(0.0)
    for i in range(0, points, WIDTH):
        rate, drift = load(w, _RATE + i), load(own, _DRIFT + i)
        cdf_low, pdf_low, low = _density_integral(w, _LOW + i, load(own, _NEAR + i), rate, drift)
        cdf_high, pdf_high, high = _density_integral(w, _HIGH + i, load(own, _FAR + i), rate, drift)
        difference = fma(drift, cdf_high - cdf_low, fma(pdf_high, high, -(pdf_low * low)))
        scale = load(own, _SCALE + i) if first else load(own, _SCALE + i) * load(w, PRODUCT + i)
        least = load(own, _LEAST + i)
        if is_integrand:
            least, difference = (
                if_above(_SAFE_SCALE, load(own, _SCALE + i), -1.0, least),
                if_above(0.0, difference, 0.0, difference),
            )
        density = if_above(difference, least, difference * scale, math.nan)
        store(w, PRODUCT + i, density)
        sums = sums + density
    return total(sums)


@inlined
def _density_integral(
    w: Floats, at: int, distance: Vector, rate: Vector, drift: Vector
) -> tuple[Vector, Vector, Vector]:
    """Φ and φ at the node, and the factor of that φ in the integral."""
    node, cdf, pdf = look_up(w, at)
    first = drift + node  # the integral's first derivative over φ; the second is −second
    step, second = fma(distance, rate, -first), fma(first, node, -1.0)
    third = fma(node, second, -(first + node))
    return cdf, pdf, fma(step, fma(step * 0.5, fma(step * (1 / 3), third, -second), first), -1.0)
