"""One subject's long steps, for a tile of particles: into its tails, or to a rival peak.

`proposals.tails` and `proposals.jumps` explain and fit them. Here they are made.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.loops.inputs import LOG_LIMIT
from hlba_hpc.inference.adaptation.jumps import Mixtures
from hlba_hpc.inference.adaptation.tails import RIDGE_STEP
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, widen

JUMP_SHARE = 0.4  # of the local steps, for a subject that has rival peaks
_KEPT, _FRESH = 0.6, 0.8  # A jump keeps so much of its standard coordinates, and adds so much noise.
_LARGEST_LOG = 600.0  # whose exp is far from overflow


class TailSteps(NamedTuple):
    """The fields of `Tails`, as kernels take them."""

    natural: Flags
    lead: Ints
    step: Floats
    slope: Floats
    axis: Floats
    centre: Floats
    parabola: Floats


class Leaps(NamedTuple):
    tails: TailSteps
    share: float  # of the local steps that are jumps
    place: Ints  # of each subject among those that jump, or −1
    mixtures: Mixtures


@inlined
def leap(leaps: Leaps, j: int, uniforms: Floats, x: Floats, out: Floats) -> Vector:
    """Go from x to `out`, and return the log Hastings ratio. x needs room for four more points after its own.

    `out` comes with a normal number for each parameter and one more. The first uniform says whether to jump,
    and where to. The second chooses the step, or the peak that the jump leaves.
    """
    size, own, kind = leaps.mixtures.centre.shape[2], leaps.place[j], load(uniforms, 0)
    noise, which = load(out, size * WIDTH), load(uniforms, WIDTH)
    if own < 0:
        return _step(leaps.tails, j, which, noise, x, out)
    landed, least = x[2 * size * WIDTH :], 1 - leaps.share
    of_jump = _jump(leaps.mixtures, own, which, (kind - least) / leaps.share, out, x, landed)
    of_step = _step(leaps.tails, j, which, noise, x, out)
    for r in range(0, size * WIDTH, WIDTH):
        store(out, r, if_above(kind, least, load(landed, r), load(out, r)))
    return if_above(kind, least, of_jump, of_step)


@subroutine
def _jump(
    mixtures: Mixtures, own: int, origin: Vector, goal: Vector, noise: Floats, x: Floats, out: Floats
) -> Vector:
    """Make a jump, with a uniform number to choose each of its two peaks. `out` has room for three points."""
    _, peaks, size = mixtures.centre.shape
    z, leaving = out[size * WIDTH :], out[2 * size * WIDTH :]
    before = _log_mixture(mixtures, own, x, z)
    for peak in range(peaks):
        share = exp(_standardise(mixtures, own, peak, x, z) - before)
        for r in range(0, size * WIDTH, WIDTH):
            moved = fma(_KEPT, load(z, r), _FRESH * load(noise, r))
            store(leaving, r, if_above(origin, 0.0, moved, load(leaving, r)))
        origin = origin - share
    for peak in range(peaks):
        for r in range(size):
            value = tiles.dot(mixtures.root[own, peak, r, : r + 1], leaving, 0, mixtures.centre[own, peak, r])
            store(out, r * WIDTH, if_above(goal, 0.0, value, load(out if peak else x, r * WIDTH)))
        goal = goal - mixtures.weight[own, peak]
    return before - _log_mixture(mixtures, own, out, z)


@subroutine
def _standardise(mixtures: Mixtures, own: int, peak: int, x: Floats, z: Floats) -> Vector:
    """Put x's standard coordinates under one peak in z, and return the log of its weighted density there."""
    size, squares = mixtures.centre.shape[2], widen(0.0)
    for r in range(size):
        store(z, r * WIDTH, load(x, r * WIDTH) - mixtures.centre[own, peak, r])
    for r in range(size - 1, -1, -1):
        value = tiles.dot(mixtures.back[own, peak, r, : r + 1], z, 0, 0.0)
        store(z, r * WIDTH, value)
        squares = fma(value, value, squares)
    return fma(-0.5, squares, mixtures.log_height[own, peak])


@subroutine
def _log_mixture(mixtures: Mixtures, own: int, x: Floats, z: Floats) -> Vector:
    total = _standardise(mixtures, own, 0, x, z)
    for peak in range(1, mixtures.centre.shape[1]):
        value = _standardise(mixtures, own, peak, x, z)
        total = at_least(total, value) + log(1.0 + exp(at_most(total - value, value - total)))
    return total


@inlined
def _step(tails: TailSteps, j: int, uniform: Vector, noise: Vector, x: Floats, out: Floats) -> Vector:
    """Of one lead, or along the ridge. Either is a shear of y, which the opposite noise undoes.

    Shifting y = exp(x) by s multiplies it by f = 1 + s/y. So x gains log f, and the log Jacobian loses that.
    It is −inf where a shift would pass 0.
    """
    _, leads, size = tails.slope.shape
    y, which, log_jacobian = x[size * WIDTH :], float(leads + 1) * uniform, widen(0.0)
    for r in range(size):
        value = load(x, r * WIDTH)
        store(y, r * WIDTH, exp(at_most(value, _LARGEST_LOG)) if tails.natural[j, r] else value)

    tiles.clear(out, size * WIDTH)
    u, length = tiles.dot(tails.axis[j], y, 0, -tails.centre[j]), _only(leads, which, RIDGE_STEP * noise)
    tiles.add_along(tails.parabola[j, 0], length, out)
    tiles.add_along(tails.parabola[j, 1], length * fma(2.0, u, length), out)
    for m in range(leads):
        old, change = load(x, tails.lead[j, m] * WIDTH), _only(m, which, tails.step[j, m] * noise)
        rise = exp(at_most(old + change, LOG_LIMIT)) - exp(at_most(old, LOG_LIMIT))
        tiles.add_along(tails.slope[j, m], rise, out)

    for r in range(size):
        shift = load(out, r * WIDTH)
        if tails.natural[j, r]:
            factor = 1.0 + shift / load(y, r * WIDTH)
            shift = if_above(factor, 0.0, log(factor), 0.0)
            log_jacobian = if_above(factor, 0.0, log_jacobian - shift, -math.inf)
        store(out, r * WIDTH, load(x, r * WIDTH) + shift)
    for m in range(leads):
        place = tails.lead[j, m] * WIDTH
        store(out, place, load(out, place) + _only(m, which, tails.step[j, m] * noise))
    return log_jacobian


@inlined
def _only(m: int, which: Vector, change: Vector) -> Vector:
    """The change where `which` is between m and m + 1, and elsewhere 0."""
    return if_above(which, m, if_above(which, m + 1, 0.0, change), 0.0)
