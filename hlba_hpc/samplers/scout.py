"""A first look at each subject alone, by a rough SMC run from a broad guess."""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError
from hlba_hpc.evidence.weights import Weights, next_step
from hlba_hpc.model.compression import EXACT
from hlba_hpc.model.likelihood import Likelihood

_COMPRESSION_VARIANCE = 0.2  # of the error in the whole study's log likelihood, over the posterior


@dataclass(frozen=True)
class Scouted:
    """Subjects lie along the first axis."""

    alpha: Floats  # (subjects, parameters, particles)
    level: Ints  # of compression


def anneal(
    likelihood: Likelihood, centre: Floats, root: Floats, count: int, effort: int, rng: np.random.Generator
) -> Floats:
    """Rough draws of one subject's α under the prior N(centre, root·rootᵀ), as (parameters, count)."""

    def log_likelihood(z: Floats) -> Floats:
        return likelihood((centre[:, None] + root @ z)[None])[0]

    size = len(centre)
    z = rng.standard_normal((size, count))
    if np.isfinite(log_likelihood(z)).mean() < 0.2:  # the guess is mostly outside the support: find a way in
        likelihood = likelihood.softened()
    values, temperature, scale = log_likelihood(z), 0.0, 1.2 / math.sqrt(size)
    for _ in range(1000):
        step = next_step(values, 1 - temperature, 0.5)
        ancestors = Weights(step * values).resample(count, rng.random())
        z, values, temperature = z[:, ancestors], values[ancestors], temperature + step
        for _ in range(effort):
            spread = np.linalg.cholesky(np.cov(z).reshape(size, size) + np.diag(1e-3 * z.var(axis=1) + 1e-14))
            proposed = z + scale * spread @ rng.standard_normal(z.shape)
            new = log_likelihood(proposed)
            log_ratio = temperature * (new - values) + 0.5 * np.sum(z * z - proposed * proposed, axis=0)
            moved = -rng.standard_exponential(count) < log_ratio
            z, values = np.where(moved, proposed, z), np.where(moved, new, values)
            scale *= math.exp(moved.mean() - 0.3)
        if temperature >= 1 - 1e-12:
            break
    return centre[:, None] + root @ z


def inside_support(exact: Likelihood, alpha: Floats, name: str) -> Floats:
    """The draws, with those of zero likelihood replaced by others."""
    alive = np.flatnonzero(np.isfinite(exact.compressed(np.array([0]))(alpha[None])[0]))
    if not len(alive):
        raise SamplingError(
            f"No parameters were found under which subject {name} has a likelihood above zero. Check that "
            "the model's fixed values allow b ≥ A, and a t0 below this subject's fastest RT."
        )
    return alpha[:, np.resize(alive, alpha.shape[1])]


def compression_level(exact: Likelihood, alpha: Floats, subjects: int) -> int:
    """The coarsest whose error varies little over these draws. A constant error costs nothing."""
    values = exact(alpha[None])
    for level in range(EXACT):
        if (
            np.var(exact.compressed(np.array([level]))(alpha[None]) - values)
            < _COMPRESSION_VARIANCE / subjects
        ):
            return level
    return EXACT
