"""What one more subject adds to a study's log evidence, by plain importance sampling.

log p(y) = log p(others) + log ∫ L(α) p(α | others) dα. So where one subject makes a study hard, a sampler
need only fit the easy rest, and the hard part is an integral over that subject's few parameters. The model
must have the paper's priors, a full covariance, and a log t0 as its last parameter.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp, softmax
from scipy.stats import multivariate_t

from tests.truth.likelihood import log_likelihood

NU = 2
POINTS = 1200


def predictive(draws, rng):
    """Return a new subject's density given each posterior draw of the others, with Σ integrated out.

    Given Huang and Wand's (2013) auxiliaries, Σ is inverse Wishart, so the density is a Student t.
    """
    densities = []
    for mean, covariance, alpha in zip(draws.coefficients, draws.covariance, draws.alpha, strict=True):
        subjects, size = alpha.shape
        inverse_auxiliary = rng.gamma((NU + size) / 2, 1 / (NU * np.linalg.inv(covariance).diagonal() + 1))
        scatter = (alpha - mean).T @ (alpha - mean) + 2 * NU * np.diag(inverse_auxiliary)
        densities.append(multivariate_t(mean, scatter / (NU + subjects), df=NU + subjects))
    return densities


def log_mass(design, subject, densities, t0_range, rng, rounds):
    """Return the log of the integral over the part where t0 is in this range, and its standard error.

    A mode at the limit of t0 can't be missed if it has a range of its own. `rounds` adapt the proposal.
    """
    low, high = t0_range

    def weighted_points(proposal, count, densities):
        """Return points whose last coordinate is a logit within the range, and their log weights."""
        points = proposal.rvs(count, random_state=rng)
        logit = points[:, -1]
        t0 = low + (high - low) * expit(logit)
        alpha = np.c_[points[:, :-1], np.log(t0)]
        jacobian = np.log((high - low) / t0) + log_expit(logit) + log_expit(-logit)
        fit = np.nan_to_num(log_likelihood(design, subject, alpha), nan=-np.inf, neginf=-np.inf)
        ratio = fit + jacobian - proposal.logpdf(points)
        return points, np.array([ratio + density.logpdf(alpha) for density in densities])

    # The proposal starts as wide as the group, and narrows in small steps.
    centre = np.mean([density.loc for density in densities], axis=0)
    spread = np.mean([density.shape.diagonal() for density in densities], axis=0)
    proposal = multivariate_t(np.r_[centre[:-1], 0], np.diag(np.r_[spread[:-1], 2]), df=5)
    for _ in range(rounds):
        points, log_weights = weighted_points(proposal, POINTS, densities[::10])
        weights = _flattened(logsumexp(log_weights, axis=0))
        proposal = multivariate_t(weights @ points, np.cov(points.T, aweights=weights), df=5)

    log_weights = weighted_points(proposal, 6 * POINTS, densities)[1]
    margins = (softmax(logsumexp(log_weights, axis=axis)) for axis in (0, 1))
    variance = sum(len(shares) * shares.var() for shares in margins)
    return logsumexp(log_weights) - np.log(log_weights.size), np.sqrt(variance)


def _flattened(log_weights):
    """Return the weights, raised to the highest power up to 1 that leaves a fifth of them effective."""

    def spare_ess(power):
        return 1 / (softmax(power * log_weights) ** 2).sum() - np.isfinite(log_weights).sum() / 5

    return softmax((1 if spare_ess(1) > 0 else brentq(spare_ess, 1e-12, 1)) * log_weights)
