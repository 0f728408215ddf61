"""The designs' likelihoods in plain SciPy, from a table's own rows. Nothing here comes from the package."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def lba(t, B, A, v):
    """One accumulator's density and survivor function (Brown and Heathcote, 2008), with sv = 1."""
    low, high = B / t - v, (B + A) / t - v
    bends = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
    return (v * (ndtr(high) - ndtr(low)) + bends) / A, t * (high * ndtr(high) - low * ndtr(low) - bends) / A


def rdm(t, B, v):
    shape = {"mu": 1 / (B * v), "scale": B**2}
    return stats.invgauss.pdf(t, **shape), stats.invgauss.sf(t, **shape)


def lnr(t, m, s):
    return stats.lognorm.pdf(t, s, scale=np.exp(m)), stats.lognorm.sf(t, s, scale=np.exp(m))


def weibull(t, time, shape):
    return stats.weibull_min.pdf(t, shape, scale=time), stats.weibull_min.sf(t, shape, scale=time)


def race(accumulator, racers, t0):
    """The density of each response. `racers` has the values of those on offer, by name."""

    def density(response, rt):
        t = np.maximum(rt - t0, 1e-7)
        factors = [accumulator(t, **own)[name != response] for name, own in racers.items()]
        return np.prod(np.broadcast_arrays(*factors), axis=0) * (rt > t0)

    return density


def diffusion(a, drifts, t0):
    """From the middle, by the series of images. `drifts` has the one towards each response."""

    def density(response, rt):
        t, v = np.maximum(rt - t0, 1e-4), drifts[response]
        images = sum(d * np.exp(-(d**2) / (2 * t)) for d in (a * (0.5 + 2 * k) for k in range(-12, 13)))
        return images * np.exp(v * a / 2 - v**2 * t / 2) / np.sqrt(2 * np.pi * t**3) * (rt > t0)

    return density


def integral(function, low, high, panels):
    """Over the first axis. `low` may differ along the second."""
    shares = ((np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).reshape(-1, 1)
    span, weights = np.maximum(high - low, 0), np.tile(_WEIGHTS, panels)[:, None] / (2 * panels)
    return (function(low + span * shares**2) * 2 * shares * span * weights).sum(axis=0)


def log_likelihood(
    density, t0, row, offered, *, withheld=None, share=0.0, guesses=(0, 2), panels=30, endless=0.0
):
    """Of a row with `response`, `rt`, `low`, `high` and `deadline`. With a window, one of the last is finite.

    Every probability is an integral of the overt responses' densities, so no survivor function is used.
    `endless` is the chance that the race never finishes, if such a trial goes unrecorded.
    """
    overt = [name for name in offered if name != withheld]
    flat = 1 / (guesses[1] - guesses[0]) / len(offered)

    def between(low, high):
        decided = integral(
            lambda t: sum(density(name, t) for name in overt), np.maximum(low, t0), high, panels
        )
        guessed = max(min(high, guesses[1]) - max(low, guesses[0]), 0) * flat * len(overt)
        return (1 - share) * decided + share * guessed

    is_trimmed, is_overt = row.low > 0 or row.high < np.inf, row.response in overt
    silent = 1 - between(0, row.deadline) if row.deadline < np.inf and (is_trimmed or not is_overt) else 0
    kept = between(row.low, min(row.high, row.deadline)) + silent if is_trimmed else 1
    if not is_trimmed and row.deadline == np.inf:
        kept = 1 - (1 - share) * endless
    if is_overt:
        guess = flat * (guesses[0] <= row.rt <= guesses[1])
        own = (1 - share) * density(row.response, row.rt) + share * guess
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(own if is_overt else silent) - np.log(kept)
