"""Compute the LBA's density quickly, in the bulk of the distribution. `kernel` has the formulas.

Over the range of z, Φ(z) integrates to z·Φ(z) + φ(z), and (z + v/sv)·φ(z) to (v/sv)·Φ(z) − φ(z). Each end
is a third-order Taylor step from the nearest node of a table. A point is NaN, for `tails` to do, wherever
the limits below can't promise a relative error under 1e-7.

A drift that is redrawn until positive has the density over Φ(v/sv), and the survivor function less
Φ(−v/sv), over the same. Where v < 0 that difference loses its digits. There the survivor function is
1 − mean Φ(−z)/Φ(v/sv), which the same steps give once the sign of z is turned.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.lba.rows import DRIFT, DRIFT_SD, NON_DECISION, PREPARED, START, THRESHOLD
from hlba_hpc.families.loops.buffers import BATCH, IS_INTEGRAND, PRODUCT, RACE_SIZE, RT, SCRATCH
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.normal_table import LOWEST, look_up, tag, tag_any
from hlba_hpc.numerics.vector_maths import PEAK, at_least, at_most, exp, tail
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, total, widen

# These rows of `race` hold (b − A)/sv, b/sv, v/sv and sv/A; the least 1/t and the least integral that the
# fast path can take; and the chance of never finishing, which truncation takes from a loser's survivor.
_NEAR, _FAR, _DRIFT, _SCALE, _LEAST_RATE, _LEAST, _NEVER = range(PREPARED, PREPARED + 7 * BATCH, BATCH)
# `prepare_drifts` starts from these: 1/sv, and the part of the least 1/t that owes nothing to the drift.
_PER_SD, _NARROW_RATE = range(_NEVER + BATCH, RACE_SIZE, BATCH)
_T0_GAP = _NEVER  # The winner has no _NEVER, and keeps here one number that is 0 if all t0 are equal.
# These rows of `work` hold 1/t, and the table's tags for the two ends of z.
_RATE, _LOW, _HIGH = range(SCRATCH, SCRATCH + 3 * BATCH, BATCH)

# The fast path gives NaN beyond any of these limits.
_NARROWEST = 0.03  # This bounds the range of z.
_LEAST_DIFFERENCE = 2e-7  # This bounds the winner's integral, for each unit of 1 + |v/sv|.
_LEAST_SURVIVAL = 1e-9  # This bounds the product of the losers' survivor functions.
_LEAST_SCALE = 1e-15
_LEAST_REMAINDER = 4e-5  # This bounds a loser's integral, once truncation has taken its share.
_SAFE_SCALE = 1e3  # Up to this, a density below its limit still has an absolute error under 1e-11.
_LOWEST_WINNER, _LOWEST_LOSER = -6.0, -11.0  # These bound v/sv under truncation.


@inlined
def prepare_bulk(race: Floats, points: int, a_factor: float) -> bool:
    """Fill the rows that don't depend on the time, and say whether all accumulators have the same t0.

    b − A is THRESHOLD + a_factor·START.
    """
    first, differences = race[0], widen(0.0)
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            start, sd = load(own, START + i), load(own, DRIFT_SD + i)
            inverse = 1.0 / (start * sd)
            per_sd, scale = inverse * start, inverse * sd * sd
            near = at_least(fma(a_factor, start, load(own, THRESHOLD + i)), 0.0) * per_sd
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
    first[_T0_GAP] = total(differences)
    return first[_T0_GAP] == 0


@inlined
def prepare_drifts(race: Floats, points: int) -> bool:
    """Do the work of `prepare_bulk` when only the drifts have changed since, and they aren't truncated."""
    for k in range(len(race)):
        first, own = race[0], race[k]
        for i in range(0, points, WIDTH):
            drift = load(own, DRIFT + i) * load(own, _PER_SD + i)
            _set_drift(first, own, k, i, drift, load(own, _NARROW_RATE + i))
    return race[0, _T0_GAP] == 0


@inlined
def _set_drift(first: Floats, own: Floats, k: int, i: int, drift: Vector, rate: Vector) -> None:
    """Store accumulator k's v/sv, and update the limits that depend on it in the winner's rows, `first`."""
    store(own, _DRIFT + i, drift)
    rate = if_above(-LOWEST, drift, rate, math.inf)
    if k:
        store(first, _LEAST_RATE + i, at_least(rate, load(first, _LEAST_RATE + i)))
    else:
        store(first, _LEAST_RATE + i, rate)
        store(first, _LEAST + i, fma(at_least(drift, -drift), _LEAST_DIFFERENCE, _LEAST_DIFFERENCE))


@inlined
def prepare_truncation(race: Floats, points: int) -> None:
    """Adapt the rows from `prepare_bulk` to drifts that are truncated at zero."""
    for k in range(len(race)):
        own = race[k]
        for i in range(0, points, WIDTH):
            drift = load(own, _DRIFT + i)
            height = exp(-0.5 * drift * drift) * PEAK
            beyond = tail(at_least(drift, -drift), height)[0]
            inverse = 1.0 / if_above(drift, 0.0, 1.0 - beyond, beyond)
            lowest = _LOWEST_LOSER if k else _LOWEST_WINNER
            store(own, _SCALE + i, load(own, _SCALE + i) * if_above(drift, lowest, inverse, math.nan))
            if k:  # In Φ's lower tail the table's error shrinks, and so does the limit.
                never = beyond * inverse
                least = if_above(drift, 0.0, at_most(1500.0 * never, 1.0), height * fma(drift, drift, 2.0))
                store(own, _LEAST + i, _LEAST_REMAINDER * least)
                store(own, _NEVER + i, if_above(drift, 0.0, never, -1.0))
                for row in (_NEAR, _FAR, _DRIFT):
                    store(own, row + i, load(own, row + i) * if_above(drift, 0.0, 1.0, -1.0))


@inlined
def bulk_density(work: Floats, race: Floats, points: int, shared: bool, truncated: bool) -> bool:
    """Fill PRODUCT with the density, and say whether no point is NaN. `shared` is from `prepare_bulk`."""
    for k in range(1, len(race)):
        _tag_ends(work, race[k], race[0], points, shared and k > 1, truncated)
        if truncated:  # Each constant compiles to a loop of its own.
            _multiply_by_survivor(work, race[k], points, k == 1, True)
        else:
            _multiply_by_survivor(work, race[k], points, k == 1, False)
    _tag_ends(work, race[0], race[0], points, shared and len(race) > 1, False)
    alone = len(race) == 1
    if work[IS_INTEGRAND]:  # Its early times add next to nothing, so they need no relative precision.
        return not math.isnan(_multiply_by_density(work, race[0], points, alone, True))
    return not math.isnan(_multiply_by_density(work, race[0], points, alone, False))


@inlined
def _tag_ends(w: Floats, own: Floats, first: Floats, points: int, has_rate: bool, turned: bool) -> None:
    """Put the normal table's tags for the two ends of an accumulator's z in _LOW and _HIGH; 1/t in _RATE."""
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
def _multiply_by_survivor(w: Floats, own: Floats, points: int, first: bool, truncated: bool) -> None:
    """Multiply PRODUCT by a loser's survivor function, or set it to that if this is the `first` factor."""
    for i in range(0, points, WIDTH):
        rate, back = load(w, _RATE + i), -load(own, _DRIFT + i)
        high = _cdf_integral(w, _HIGH + i, fma(load(own, _FAR + i), rate, back))
        low = _cdf_integral(w, _LOW + i, fma(load(own, _NEAR + i), rate, back))
        scale = (load(w, RT + i) - load(own, NON_DECISION + i)) * load(own, _SCALE + i)
        if truncated:
            survival = fma(high - low, scale, -load(own, _NEVER + i))
            survival = if_above(survival, load(own, _LEAST + i) * scale, survival, math.nan)
            survival = survival if first else survival * load(w, PRODUCT + i)
        else:
            survival = (high - low) * (scale if first else scale * load(w, PRODUCT + i))
        store(w, PRODUCT + i, if_above(survival, _LEAST_SURVIVAL, survival, math.nan))


@inlined
def _cdf_integral(w: Floats, at: int, z: Vector) -> Vector:
    """Return z·Φ(z) + φ(z), for the z whose tag is at w[at]."""
    node, cdf, pdf = look_up(w, at)
    step = z - node
    return fma(z, cdf, pdf * fma(step * step, fma(step * node, -1 / 6, 0.5), 1.0))


@inlined
def _multiply_by_density(w: Floats, own: Floats, points: int, first: bool, is_integrand: bool) -> float:
    """Multiply PRODUCT by the winner's density, or set it if that is `first`, and return its sum."""
    sums = widen(0.0)
    for i in range(0, points, WIDTH):
        rate, drift = load(w, _RATE + i), load(own, _DRIFT + i)
        cdf_low, pdf_low, low = _density_integral(w, _LOW + i, load(own, _NEAR + i), rate, drift)
        cdf_high, pdf_high, high = _density_integral(w, _HIGH + i, load(own, _FAR + i), rate, drift)
        difference = fma(drift, cdf_high - cdf_low, fma(pdf_high, high, -(pdf_low * low)))
        scale = load(own, _SCALE + i) if first else load(own, _SCALE + i) * load(w, PRODUCT + i)
        least = load(own, _LEAST + i)
        if is_integrand:
            least = if_above(_SAFE_SCALE, load(own, _SCALE + i), -1.0, least)
            difference = if_above(0.0, difference, 0.0, difference)
        density = if_above(difference, least, difference * scale, math.nan)
        store(w, PRODUCT + i, density)
        sums = sums + density
    return total(sums)


@inlined
def _density_integral(
    w: Floats, at: int, distance: Vector, rate: Vector, drift: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return Φ and φ at the tagged node, and the factor of that φ in the density's integral."""
    node, cdf, pdf = look_up(w, at)
    first = drift + node  # Over φ, the integral's derivatives are first, −second and third.
    step, second = fma(distance, rate, -first), fma(first, node, -1.0)
    third = fma(node, second, -(first + node))
    return cdf, pdf, fma(step, fma(step * 0.5, fma(step * (1 / 3), third, -second), first), -1.0)
