"""The group level of a `Design`, drawn as Huang and Wand (2013) define it."""

import numpy as np
from scipy.special import logsumexp

from tests.truth.likelihood import log_likelihood


def subject_means(group, coefficients):
    """(..., subjects, parameters), from `coefficients[..., K]`."""
    owner = np.eye(len(group.block))[group.parameter]
    return (coefficients[..., None, :] * group.predictors) @ owner


def draw(group, rng, n):
    """n draws of the coefficients, Σ and α. ν must be whole, as the Wishart is a sum of squares here."""
    size = len(group.block)
    coefficients = rng.normal(group.prior_mean, group.prior_sd, (n, len(group.names)))
    a = 1 / rng.gamma(0.5, group.scale**2, (n, size))
    same_block = group.block[:, None] == group.block
    freedom = group.nu + same_block.sum(axis=1) - 1
    assert group.nu == int(group.nu)
    terms = np.arange(freedom.max())[:, None] < freedom
    vectors = rng.standard_normal((n, *terms.shape)) * terms * np.sqrt(a / (2 * group.nu))[:, None]
    covariance = np.linalg.inv(vectors.mT @ vectors * same_block)
    noise = rng.standard_normal((n, len(group.predictors), size))
    return (
        coefficients,
        covariance,
        subject_means(group, coefficients) + noise @ np.linalg.cholesky(covariance).mT,
    )


def averaged_evidence(design, rng, n):
    """The log of the likelihood's mean over prior draws, and its standard error. For a handful of trials."""
    *_, alpha = draw(design.group, rng, n)
    logs = sum(log_likelihood(design, j, alpha[:, j]) for j in range(alpha.shape[1]))
    value = logsumexp(logs) - np.log(n)
    return value, np.exp(logs - value).std() / np.sqrt(n)
