"""What a study observes, from textbook densities and quadrature, with no code of the package.

An outcome is a response and its time. Response 0 is the correct one, or the first.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

T0 = 0.2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_EDGES = T0 + np.r_[0, np.geomspace(1e-3, 1e7, 70)]


def integral(function, low, high):
    """On panels that grow from T0, since an LBA's tail falls only as 1/t²."""
    edges = np.unique(np.clip(_EDGES, low, high))
    if len(edges) < 2:
        return 0.0
    half = np.diff(edges)[:, None] / 2
    return float((function(edges[:-1, None] + half * (_NODES + 1)) * half * _WEIGHTS).sum())


def race(*accumulators):
    """Each accumulator gives its density and its survivor function at a decision time."""

    def density(rt, response):
        each = [accumulator(np.maximum(rt - T0, 1e-9)) for accumulator in accumulators]
        return np.prod([own[k != response] for k, own in enumerate(each)], axis=0) * (rt > T0)

    return density


def ballistic(b, A, v):
    """Brown and Heathcote's (2008) equations 1 and 2, with a drift SD of 1."""

    def accumulator(t):
        low, high, phi = (b - A) / t - v, b / t - v, stats.norm.pdf
        density = (v * (ndtr(high) - ndtr(low)) + phi(low) - phi(high)) / A
        return density, t / A * (high * ndtr(high) + phi(high) - low * ndtr(low) - phi(low))

    return accumulator


def finishing(distribution):
    return lambda t: (distribution.pdf(t), distribution.sf(t))


def wald(B, v):
    def accumulator(t):
        root = np.sqrt(t)
        survivor = ndtr((B - v * t) / root) - np.exp(2 * B * v) * ndtr(-(B + v * t) / root)
        return B * stats.norm.pdf((B - v * t) / root) / root**3, survivor

    return accumulator


def diffusion(a, v, z=0.5, sv=0.0):
    """By images early and by sines late. The drift points to response 0, and z is the nearness to it."""

    def density(rt, response):
        t = np.maximum(rt - T0, 1e-9)
        towards, w = (v, 1 - z) if response == 0 else (-v, z)
        u, k, n = (t / a**2)[..., None], np.arange(-6, 7), np.arange(1, 12)
        images = ((w + 2 * k) * np.exp(-((w + 2 * k) ** 2) / (2 * u)) / np.sqrt(2 * np.pi * u**3)).sum(-1)
        sines = np.pi * (n * np.exp(-((n * np.pi) ** 2) * u / 2) * np.sin(n * np.pi * w)).sum(-1)
        drift = ((a * w * sv) ** 2 + 2 * a * towards * w - v**2 * t) / (2 + 2 * sv**2 * t)
        series = np.where(u[..., 0] < 0.5, images, sines)
        return series * np.exp(drift) / (a * a * np.sqrt(1 + sv**2 * t)) * (rt > T0)

    return density


@dataclass(frozen=True)
class Observed:
    """Trials of one kind, as they reach the table that is fitted."""

    process: Callable
    share: float  # of guesses, which pick either response at a uniform time
    guesses: tuple[float, float]
    window: tuple[float, float] = (0.0, np.inf)
    deadline: float | None = None  # where the trials with no response by then are kept
    overt: tuple[int, ...] = (0, 1)

    def density(self, rt, response):
        first, last = self.guesses
        guess = ((first <= rt) & (rt <= last)) / (2 * (last - first))
        return self._mixed(self.process(rt, response), guess) / self.kept

    def between(self, low, high, response):
        return self._mass(max(low, self.window[0]), min(high, self._end), response) / self.kept

    @property
    def silent(self):
        return self._silent / self.kept

    @property
    def kept(self):
        return self._silent + sum(self._mass(self.window[0], self._end, k) for k in self.overt)

    @property
    def _end(self):
        return min(self.window[1], self.deadline or np.inf)

    @property
    def _silent(self):
        return 1 - sum(self._mass(0, self.deadline, k) for k in self.overt) if self.deadline else 0.0

    def _mass(self, low, high, response):
        first, last = self.guesses
        guess = max(min(high, last) - max(low, first), 0) / (2 * (last - first))
        return self._mixed(integral(lambda t: self.process(t, response), low, max(low, high)), guess)

    def _mixed(self, own, guess):
        return (1 - self.share) * own + self.share * guess


def panels(*edges):
    """Gauss nodes and weights between these times."""
    pairs = list(itertools.pairwise(edges))
    times = np.concatenate([low + (high - low) * (_NODES + 1) / 2 for low, high in pairs])
    return times, np.concatenate([(high - low) * _WEIGHTS / 2 for low, high in pairs])
