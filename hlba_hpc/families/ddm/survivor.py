"""Compute the chance of no passage yet, for vectors of points with one start and one non-decision time.

It is the integral, between the boundaries, of the density of where the process is. Let y be the distance gone
towards one boundary, which lies at w·a. With g = 1 + sv²·t, the drift multiplies the density without drift by

    exp((2·v·y + sv²·y² − v²·t) / 2g) / √g

Early, the density without drift is a sum of ± normals N(c, t), centred on the start's images c in the two
boundaries. Each of those integrates to

    exp(c·v + c²·sv²/2) · [Φ(z)],  with z = (y − v·t − c·g)/√(t·g) at the two boundaries

Late, with u = t/a² and x = w − y/a, it is 2·Σ sin(kπw)·sin(kπx)·exp(−k²π²u/2), which is smooth enough in x
for a fixed Gauss rule. A point is NaN wherever the relative error could pass 1e-6.
"""

import math

import numpy as np

from hlba_hpc.families.ddm.passage import DECAY
from hlba_hpc.numerics.compiled import inlined, subroutine
from hlba_hpc.numerics.vector_maths import PEAK, at_least, at_most, exp, log, tail
from hlba_hpc.numerics.vectors import Vector, fma, if_above, sqrt, total, widen

_LATE = 0.25  # This is the u at which seven images and three sines both leave under 1e-7.
_LEAST = 1e-4  # Below this, the images' differences have lost too many digits.
_STEEPEST = 20.0  # The rule integrates a drift's factor that changes by up to so many nats.

# A row has an image's sign, and its place as multiples of w·a and of a.
_IMAGES = np.array(
    [[1, 0, 0], [1, 0, 2], [1, 0, -2], [-1, 2, 0], [-1, 2, -2], [-1, 2, 2], [-1, 2, -4]], float
)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_X, _K = (_POINTS + 1) / 2, np.arange(1, 4)
_SINES = _WEIGHTS[:, None] * np.sin(math.pi * np.outer(_X, _K)) / (math.pi * _K)


@inlined
def log_remaining(
    t: Vector, w: Vector, sines: tuple[Vector, Vector, Vector], a: Vector, v: Vector, variance: Vector
) -> Vector:
    """Return the log chance of no passage by the decision time t. It takes the arguments of `passage`."""
    u, value = t / (a * a), widen(0.0)
    if total(if_above(u, _LATE, 0.0, if_above(u, 0.0, 1.0, 0.0))) > 0:
        value = _by_images(t, w, a, v, variance)
    if total(if_above(u, _LATE, 1.0, 0.0)) > 0:
        value = if_above(u, _LATE, _by_sines(t, w, sines, a, v, variance), value)
    return if_above(t, 0.0, if_above(u, 0.0, at_most(value, 0.0), math.nan), 0.0)


@subroutine
def _by_images(t: Vector, w: Vector, a: Vector, v: Vector, variance: Vector) -> Vector:
    """Return the log chance of no passage by the early series, or NaN where that loses its digits."""
    g = fma(variance, t, 1.0)
    per_sd, chance, size = 1.0 / sqrt(t * g), widen(0.0), widen(0.0)
    for k in range(len(_IMAGES)):
        sign, distances, widths = _IMAGES[k, 0], _IMAGES[k, 1], _IMAGES[k, 2]
        centre = a * fma(w, distances, widths)
        high, exponent = (w * a - fma(centre, g, v * t)) * per_sd, centre * fma(0.5 * centre, variance, v)
        low = high - a * per_sd
        whole = if_above(high, 0.0, if_above(low, 0.0, 0.0, exp(at_most(exponent, 600.0))), 0.0)
        term = whole - _signed_tail(high, exponent) + _signed_tail(low, exponent)
        chance, size = fma(sign, term, chance), size + term
    return if_above(chance, _LEAST * at_least(size, 1e-100), log(chance), math.nan)


@inlined
def _signed_tail(z: Vector, exponent: Vector) -> Vector:
    """Give exp(exponent)·Φ(−|z|), with the sign of z."""
    beyond = tail(at_least(z, -z), PEAK * exp(at_most(fma(-0.5 * z, z, exponent), 600.0)))[0]
    return if_above(z, 0.0, beyond, -beyond)


@subroutine
def _by_sines(
    t: Vector, w: Vector, sines: tuple[Vector, Vector, Vector], a: Vector, v: Vector, variance: Vector
) -> Vector:
    """Return the log chance of no passage by the late series, or NaN where the drift is too steep for it."""
    per_g, decay = 1.0 / fma(variance, t, 1.0), DECAY * t / (a * a)
    p = exp(-decay)
    p = if_above(p, 1e-30, p, 0.0)  # Subnormal numbers are slow.
    second, third, chance = p * p * p * sines[1], (p * p) * (p * p) * (p * p) * (p * p) * sines[2], widen(0.0)
    for node in range(len(_X)):
        y = (w - _X[node]) * a
        series = fma(sines[0], _SINES[node, 0], fma(second, _SINES[node, 1], third * _SINES[node, 2]))
        chance = fma(series, exp(at_most(y * fma(0.5 * variance, y, v) * per_g, 600.0)), chance)
    value = log(chance * sqrt(per_g)) - fma(0.5 * v * v, t * per_g, decay)
    return if_above(_STEEPEST, at_least(v, -v) * a * per_g, value, math.nan)
