"""One subject's long steps, for a tile of particles: along a trade-off, or to a rival peak.

`adaptation.trade_offs` and `adaptation.jumps` explain and fit them. Here they are made.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.families.loops.inputs import LOG_LIMIT
from hlba_hpc.inference.adaptation.jumps import Mixtures
from hlba_hpc.inference.adaptation.trade_offs import TradeOffs
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, widen

STEP_SHARE = 0.4  # Plain steps and jumps each get this share, as they do most. The rest follow trade-offs.
_KEPT = 0.6  # A jump keeps so much of its standard coordinates, so that it also serves as a local step.


class LongSteps(NamedTuple):
    """The trade-offs and the rival peaks that the pilot has learned, which long steps follow."""

    trade_offs: TradeOffs
    peaks: Mixtures


class StepScratch(NamedTuple):
    """Tiles for a long step. The caller fills in the origin and the noise."""

    keys: Keys
    origin: Floats
    noise: Floats  # It has a standard normal number for each parameter.
    standard: Floats
    departure: Floats  # It is the point's standard coordinates, as it leaves its peak.
    arrival: Floats


@inlined
def long_step(
    steps: LongSteps, j: int, kind: Vector, choice: Vector, scratch: StepScratch, out: Floats
) -> Vector:
    """Step from `scratch.origin` to `out`, and return the log Hastings ratio.

    The uniform number `kind` says whether to jump, and where to. `choice` picks the trade-off, or the peak
    that the jump leaves.
    """
    of_trade_off = _follow_trade_off(steps.trade_offs, j, choice, load(scratch.noise, 0), scratch.origin, out)
    if steps.peaks.place[j] < 0:
        return of_trade_off
    least = 1 - STEP_SHARE
    of_jump = _jump(steps.peaks, steps.peaks.place[j], choice, (kind - least) / STEP_SHARE, scratch)
    for r in range(0, steps.peaks.centre.shape[2] * WIDTH, WIDTH):
        store(out, r, if_above(kind, least, load(scratch.arrival, r), load(out, r)))
    return if_above(kind, least, of_jump, of_trade_off)


@subroutine
def _jump(peaks: Mixtures, own: int, leaving: Vector, reaching: Vector, scratch: StepScratch) -> Vector:
    """Jump to `scratch.arrival`, with a uniform number to pick each of the two peaks."""
    (_, count, size), x, z, out = peaks.centre.shape, scratch.origin, scratch.standard, scratch.arrival
    before = _log_mixture(peaks, own, x, z)
    for peak in range(count):
        share = exp(_log_peak(peaks, own, peak, x, z) - before)
        for r in range(0, size * WIDTH, WIDTH):
            moved = fma(_KEPT, load(z, r), math.sqrt(1 - _KEPT**2) * load(scratch.noise, r))
            store(scratch.departure, r, if_above(leaving, 0.0, moved, load(scratch.departure, r)))
        leaving = leaving - share
    for peak in range(count):
        for r in range(size):
            value = tiles.dot(
                peaks.root[own, peak, r, : r + 1], scratch.departure, 0, peaks.centre[own, peak, r]
            )
            store(out, r * WIDTH, if_above(reaching, 0.0, value, load(out if peak else x, r * WIDTH)))
        reaching = reaching - peaks.weight[own, peak]
    return before - _log_mixture(peaks, own, out, z)


@subroutine
def _log_peak(peaks: Mixtures, own: int, peak: int, x: Floats, z: Floats) -> Vector:
    """Give the log of one peak's weighted density at x, and write x's standard coordinates under it to z."""
    size, squares = peaks.centre.shape[2], widen(0.0)
    for r in range(size):
        store(z, r * WIDTH, load(x, r * WIDTH) - peaks.centre[own, peak, r])
    for r in range(size - 1, -1, -1):
        value = tiles.dot(peaks.inverse_root[own, peak, r, : r + 1], z, 0, 0.0)
        store(z, r * WIDTH, value)
        squares = fma(value, value, squares)
    return fma(-0.5, squares, peaks.log_height[own, peak])


@subroutine
def _log_mixture(peaks: Mixtures, own: int, x: Floats, z: Floats) -> Vector:
    """Give the log of the mixture's density at x, with z as scratch."""
    total = _log_peak(peaks, own, 0, x, z)
    for peak in range(1, peaks.centre.shape[1]):
        value = _log_peak(peaks, own, peak, x, z)
        total = at_least(total, value) + log(1.0 + exp(at_most(total - value, value - total)))
    return total


@inlined
def _follow_trade_off(
    own: TradeOffs, j: int, uniform: Vector, noise: Vector, x: Floats, out: Floats
) -> Vector:
    """Change one lead, shift the other parameters to follow it, and return the log Jacobian.

    The opposite noise undoes the step. Shifting y = exp(x) by s multiplies it by f = 1 + s/y. So x gains
    log f, and the log Jacobian loses that. It is −inf where a shift would pass 0.
    """
    (_, leads, size), log_jacobian = own.slope.shape, widen(0.0)
    which = float(leads) * uniform
    tiles.clear(out, size * WIDTH)
    for m in range(leads):
        old, change = load(x, own.lead[j, m] * WIDTH), _if_chosen(m, which, own.step[j, m] * noise)
        rise = exp(at_most(old + change, LOG_LIMIT)) - exp(at_most(old, LOG_LIMIT))
        tiles.add_along(own.slope[j, m], rise, out)
    for r in range(size):
        value, shift = load(x, r * WIDTH), load(out, r * WIDTH)
        if own.is_exp[j, r]:
            factor = 1.0 + shift / exp(at_most(value, LOG_LIMIT))
            shift = if_above(factor, 0.0, log(factor), 0.0)
            log_jacobian = if_above(factor, 0.0, log_jacobian - shift, -math.inf)
        store(out, r * WIDTH, value + shift)
    for m in range(leads):
        place = own.lead[j, m] * WIDTH
        store(out, place, load(out, place) + _if_chosen(m, which, own.step[j, m] * noise))
    return log_jacobian


@inlined
def _if_chosen(m: int, which: Vector, change: Vector) -> Vector:
    """Give the change where `which` is between m and m + 1, and elsewhere 0."""
    return if_above(which, m, if_above(which, m + 1, 0.0, change), 0.0)
