"""The distribution of a quantity over subjects, on its natural scale, for each draw of the group level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.results.analysis.conditions import Condition

SOBOL_POINTS = 512
HERMITE_NODES = 40


@dataclass(frozen=True)
class Spread:
    """Statistics over the population of subjects, one per draw."""

    median: Floats
    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Terms:
    """Quantities as weighted sums of terms y or exp(y), where y is jointly normal over subjects."""

    centre: Floats  # (draws, terms)
    covariance: Floats  # (draws, terms, terms)
    logged: Flags  # (terms,)
    weights: Floats  # (conditions, terms)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the quantities' means (draws, conditions) and covariances over subjects.

        With e = E exp(y) = exp(m + V/2), Cov(exp y, exp y') = e e' (exp(V) − 1) and Cov(exp y, y') = e V.
        """
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.where(self.logged, np.exp(self.centre + variance / 2), self.centre)
            slope = np.where(self.logged, mean, 1.0)
            inner = np.where(np.outer(self.logged, self.logged), np.expm1(self.covariance), self.covariance)
            covariance = np.minimum(slope[:, :, None] * inner * slope[:, None, :], np.finfo(float).max ** 0.5)
            return mean @ self.weights.T, self.weights @ covariance @ self.weights.T


def terms_of(conditions: Sequence[Condition], group: Group, draws: Draws) -> Terms:
    """Write the conditions' quantities as sums of normal or log-normal terms."""
    size = draws.covariance.shape[-1]
    terms = []
    for number, condition in enumerate(conditions):
        quantity = condition.quantity
        row = np.zeros(size)
        row[quantity.columns] = quantity.rows[0]
        if quantity.link == "increments":
            terms += [(number, np.eye(size)[d], 0.0, row[d]) for d in np.flatnonzero(row)]
        else:
            terms.append((number, row, quantity.offset[0], 1.0))
    owners, loading, offsets, weights = map(np.array, zip(*terms, strict=True))
    predictors = np.array([conditions[number].predictors for number in owners])
    return Terms(
        centre=draws.coefficients @ (loading[:, group.parameter] * predictors).T + offsets,
        covariance=loading @ draws.covariance @ loading.T,
        logged=np.array([conditions[number].quantity.link in ("log", "increments") for number in owners]),
        weights=(np.arange(len(conditions))[:, None] == owners) * weights,
    )


def spread_of(condition: Condition, group: Group, draws: Draws) -> Spread:
    """Return a quantity's median, mean and SD over the population, for each draw."""
    if not group.has_variance.any():  # With no hierarchy there is no population, just these subjects.
        own = evaluate(condition.quantity, draws.alpha)[..., 0]
        sd = own.std(axis=1, ddof=min(own.shape[1] - 1, 1))
        return Spread(np.median(own, axis=1), own.mean(axis=1), sd)
    terms = terms_of([condition], group, draws)
    if condition.quantity.link == "logit":
        nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)
        weights /= weights.sum()
        values = expit(terms.centre + np.sqrt(terms.covariance[:, 0]) * nodes)
        mean = values @ weights
        return Spread(expit(terms.centre[:, 0]), mean, np.sqrt((values - mean[:, None]) ** 2 @ weights))
    means, covariance = terms.moments()
    return Spread(_median(terms), means[:, 0], np.sqrt(covariance[:, 0, 0]))


def _median(terms: Terms) -> Floats:
    """Return the median over subjects of a single quantity, for each draw."""
    size = len(terms.logged)
    if size == 1:  # A monotone function keeps the median.
        centre = terms.centre[:, 0]
        return terms.weights[0, 0] * (np.exp(centre) if terms.logged[0] else centre)
    # A sum of log-normals has no median in closed form.
    from scipy.stats import qmc  # It is slow to load.

    half = ndtri(qmc.Sobol(size, seed=0).random(SOBOL_POINTS // 2))
    noise = np.concatenate([half, -half]).T
    factors = np.linalg.cholesky(terms.covariance + 1e-30 * np.eye(size))  # A shared term has no variance.
    pairs = zip(terms.centre[:, :, None], factors, strict=True)
    return np.array([np.median(terms.weights[0] @ np.exp(centre + root @ noise)) for centre, root in pairs])
