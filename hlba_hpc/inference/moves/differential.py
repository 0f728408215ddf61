"""The differential-evolution move of DE-MCMC (Turner et al., 2013)."""

import math
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.contract import GroupPrior
from hlba_hpc.inference.likelihood.contract import LogLikelihood
from hlba_hpc.inference.particles import Particles
from hlba_hpc.numerics.streams import Streams

_JITTER = 1e-3  # This is Turner et al.'s noise, which lets the chains leave the span of their differences.


def crossover(
    group: GroupPrior, likelihood: LogLikelihood, chains: Particles, others: Floats, streams: Streams
) -> Particles:
    """Step each α_j along the difference between two of `others`, chains that stand still meanwhile."""
    (subjects, _, count), size, old = others.shape, group.size, chains.subjects()
    first = (streams.uniform(subjects, 1) * count).astype(int)
    second = (first + 1 + (streams.uniform(subjects, 1) * (count - 1)).astype(int)) % count
    difference = np.take_along_axis(others, first, axis=2) - np.take_along_axis(others, second, axis=2)
    new = old.copy()
    new[:, :size] += 2.38 / math.sqrt(2 * size) * difference[:, :size]
    new[:, :size] += _JITTER * (2 * streams.uniform(subjects, size) - 1)
    log_likelihood, log_group = likelihood(new), group.log_subjects(chains.theta(), np.stack([new, old]))
    log_ratio = log_likelihood - chains.log_likelihood.T + log_group[0] - log_group[1]
    moved = (streams.log_uniform(subjects) < log_ratio).T
    return replace(
        chains,
        alpha=np.where(moved[..., None], np.moveaxis(new, -1, 0), chains.alpha),
        log_likelihood=np.where(moved, log_likelihood.T, chains.log_likelihood),
    )
