"""The LBA in arbitrary precision, straight from the textbook formulas (Brown and Heathcote, 2008).

Nothing is rearranged against cancellation. The working precision is simply high enough to survive it.
"""

import mpmath
from mpmath import mpf, ncdf, npdf

DIGITS = 160  # a result of 1e-100 from terms of 1e7 keeps 50 digits


@mpmath.workdps(DIGITS)
def accumulator(t, b, A, v, sv=1.0, truncated=False):
    """One accumulator's density of finishing at decision time t, and its chance of not having finished."""
    t, b, A, v, sv = map(mpf, (t, b, A, v, sv))
    if t <= 0:
        return mpf(0), mpf(1)
    low, high = ((b - A) / t - v) / sv, (b / t - v) / sv
    if A == 0:
        density, finished = npdf(high) * b / (sv * t**2), ncdf(-high)
    else:
        density = (v * (ncdf(high) - ncdf(low)) + sv * (npdf(low) - npdf(high))) / A
        finished = 1 + t * sv / A * (low * ncdf(low) - high * ncdf(high) + npdf(low) - npdf(high))
    kept = ncdf(v / sv) if truncated else 1
    return density / kept, 1 - finished / kept


@mpmath.workdps(DIGITS)
def log_density(rt, response, b, A, v, t0, sv, truncated=False):
    """The log density of one trial, given one value per accumulator. It is -inf below 1e-120."""
    if any(threshold < start for threshold, start in zip(b, A, strict=True)):
        return -float("inf")
    density = mpf(1)
    for k in range(len(v)):
        winning, losing = accumulator(mpf(rt) - mpf(t0[k]), b[k], A[k], v[k], sv[k], truncated)
        density *= winning if k == response else losing
    return float(mpmath.log(density)) if density > 1e-120 else -float("inf")
