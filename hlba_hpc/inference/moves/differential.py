"""The differential-evolution move of DE-MCMC (Turner et al., 2013)."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.hierarchy import Hierarchy
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.moves.cloud import Particles
from hlba_hpc.numerics.streams import Streams

_JITTER = 1e-3


def crossover(
    hierarchy: Hierarchy, likelihood: Likelihood, particles: Particles, others: Floats, streams: Streams
) -> Particles:
    """Step each α_j along the difference between two of `others`, chains that stand still meanwhile."""
    (subjects, _, count), size = others.shape, hierarchy.size
    first = (streams.uniform(subjects, 1) * count).astype(int)
    second = (first + 1 + (streams.uniform(subjects, 1) * (count - 1)).astype(int)) % count
    difference = np.take_along_axis(others, first, axis=2) - np.take_along_axis(others, second, axis=2)
    alpha = particles.alpha.copy()
    alpha[:, :size] += 2.38 / math.sqrt(2 * size) * difference[:, :size]
    alpha[:, :size] += _JITTER * (2 * streams.uniform(subjects, size) - 1)
    log_likelihood = likelihood(alpha)
    log_group = hierarchy.log_subjects(particles.theta, np.stack([alpha, particles.alpha]))
    moved = (
        streams.log_uniform(subjects)
        < log_likelihood - particles.log_likelihood + log_group[0] - log_group[1]
    )
    return particles.replaced(moved, Particles(particles.theta, alpha, log_likelihood, particles.correction))
