"""One subject's long steps, for a tile of particles: into its tails, or to its rival peak.

`proposals.tails` and `proposals.jumps` explain and fit them. Here they are made.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.kernels.inputs import LOG_LIMIT
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, widen
from hlba_hpc.proposals.tails import RIDGE_STEP

JUMP_SHARE = 0.2  # of the local steps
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
    # The maps of `Jumps`
    matrix: Floats  # (those subjects, there or back, parameters, parameters)
    offset: Floats
    log_jacobian: Floats


@inlined
def leap(leaps: Leaps, j: int, uniforms: Floats, noise: Vector, x: Floats, out: Floats) -> Vector:
    """From x to `out`, with the log Jacobian as its result. x needs room for a second point after its own.

    The first uniform says whether to jump, and which way, with an even chance. The second chooses the step.
    """
    log_jacobian, own = _step(leaps.tails, j, load(uniforms, WIDTH), noise, x, out), leaps.place[j]
    for way in range(2 if own >= 0 else 0):
        kind, least = load(uniforms, 0), 1 - leaps.share * (2 - way) / 2
        for r in range(leaps.offset.shape[2]):
            image = tiles.dot(leaps.matrix[own, way, r], x, 0, leaps.offset[own, way, r])
            store(out, r * WIDTH, if_above(kind, least, image, load(out, r * WIDTH)))
        log_jacobian = if_above(kind, least, leaps.log_jacobian[own, way], log_jacobian)
    return log_jacobian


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
