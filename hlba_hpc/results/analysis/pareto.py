"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024), for many rows at once.

ArviZ has it too, and the tests hold this to that. Importing ArviZ takes longer than all of a report's sums.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from hlba_hpc.arrays import Floats

_FEWEST_IN_TAIL = 5
_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10
_ROWS = 500  # at once


def pareto_smoothed(log_weights: Floats) -> tuple[Floats, Floats]:
    """Each row's log weights, smoothed and normalised, and the shape k of its tail.

    k is infinite for a tail that is too short or too even to fit, and those weights stay as they are.
    """
    logs, count = log_weights - log_weights.max(axis=1, keepdims=True), log_weights.shape[1]
    size, shapes = math.ceil(min(count / 5, 3 * math.sqrt(count))), np.full(len(logs), np.inf)
    levels = np.log1p(-(np.arange(size) + 0.5) / size)
    for first in range(0, len(logs) if size >= _FEWEST_IN_TAIL else 0, _ROWS):
        part = logs[first : first + _ROWS]
        order = np.argsort(part, axis=1)[:, -size - 1 :]
        weights = np.exp(np.take_along_axis(part, order, axis=1))
        with np.errstate(all="ignore"):
            shape, scale = _generalised_pareto(weights[:, 1:] - weights[:, :1])
            tail = np.minimum(np.log(weights[:, :1] + scale * np.expm1(-shape * levels) / shape), 0)
        fitted = np.flatnonzero(np.isfinite(tail).all(axis=1))
        part[fitted[:, None], order[fitted, 1:]] = tail[fitted]
        shapes[first + fitted] = shape[fitted, 0]
    return logs - logsumexp(logs, axis=1, keepdims=True), shapes


def _generalised_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Each sorted row's shape and scale, as columns, by Zhang and Stephens (2009)."""
    size = excess.shape[1]
    points = 30 + math.isqrt(size)
    quartile = np.maximum(excess[:, int(size / 4 + 0.5) - 1], _least_positive(excess))[:, None]
    theta = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = size * (np.log(-theta / shapes) - shapes - 1)
    best = (softmax(profile, axis=1) * theta).sum(axis=1, keepdims=True)
    shape = np.log1p(-best * excess).mean(axis=1, keepdims=True)
    return (size * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (size + _PRIOR_DRAWS), -shape / best


def _least_positive(excess: Floats) -> Floats:
    """It stands in for a quartile of zero, which repeated draws can give."""
    return np.where(excess > 0, excess, np.inf).min(axis=1)
