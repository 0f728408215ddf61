"""Compute the density of a diffusion's first passage, for floats or vectors.

The start is a share w of a from the boundary, at the distance d = w·a, and the drift towards it is N(v, sv²).
After a decision time t, with u = t/a² (Navarro and Fuss, 2009; over drifts, Blurton et al., 2017):

    density = g(u, w)/a² · exp((2·d·v − v²·t + sv²·d²) / 2(1 + sv²·t)) / √(1 + sv²·t)

    g = Σ (w + 2k)·exp(−(w + 2k)²/2u) / √(2π·u³)  over all k,  or  π·Σ k·exp(−k²π²u/2)·sin(kπw)  over k ≥ 1

The first series is used early and the second late. Each is taken relative to its leading exponential, so
that nothing underflows.
"""

import math

from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import PEAK, at_most, exp, horner
from hlba_hpc.numerics.vectors import Vector, fma, if_above, sqrt

DECAY = math.pi**2 / 2
_LATE = 0.3  # At this u, five terms of the first series and three of the second both err by under 1e-8.

# This series in x² gives sin(πx)/x to 1e-13, for |x| ≤ ½.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9))


@inlined
def harmonics(w: Vector) -> tuple[Vector, Vector, Vector]:
    """Return π·k·sin(kπw) for k = 1, 2 and 3: the start's factors in the series for late times."""
    sine, cosine = math.pi * _sin_pi(at_most(w, 1.0 - w)), _sin_pi(0.5 - w)
    return sine, 4.0 * sine * cosine, sine * fma(12.0 * cosine, cosine, -3.0)


@inlined
def _sin_pi(x: Vector) -> Vector:
    return x * horner(_SINE[-1], _SINE[:-1], x * x)


@inlined
def passage(
    t: Vector, w: Vector, sines: tuple[Vector, Vector, Vector], a: Vector, v: Vector, variance: Vector
) -> tuple[Vector, Vector]:
    """Return the density as (factor, exponent), for factor·exp(exponent) and t > 0. `variance` is sv²."""
    spread, squared = fma(variance, t, 1.0), a * a
    inverse = 1.0 / (t * spread * squared)
    per_u = inverse * spread * squared * squared
    per_spread, per_squared = inverse * t * squared, inverse * t * spread
    u = t * per_squared
    # Early, k = −1, 1, −2 and 2 have p, p·q², p⁴q² and p⁴q⁶. Late, k = 2 and 3 have p³ and p⁸.
    p, q = exp(if_above(u, _LATE, -DECAY * u, 2.0 * (w - 1.0) * per_u)), exp(-2.0 * w * per_u)
    p, q = if_above(p, 1e-30, p, 0.0), if_above(q, 1e-30, q, 0.0)  # Subnormal numbers are slow.
    p2, q2 = p * p, q * q
    outer = p2 * p * q2 * fma(w + 4.0, q2 * q2, w - 4.0)
    early = fma(p, fma(w + 2.0, q2, w - 2.0) + outer, w) * (PEAK * per_u)
    late = fma(p2 * p, fma(p2 * p2 * p, sines[2], sines[1]), sines[0])
    root = sqrt(if_above(u, _LATE, per_spread, per_spread * per_u))
    factor = if_above(u, _LATE, late, early) * per_squared * root
    d = w * a
    drift = fma(v, fma(-0.5 * v, t, d), 0.5 * variance * d * d) * per_spread
    return factor, drift - if_above(u, _LATE, DECAY * u, 0.5 * w * w * per_u)
