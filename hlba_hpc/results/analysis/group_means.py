"""The group means and effects β, given the subjects' parameters and Σ. That distribution is normal.

With X_j subject j's predictors and Ω = Σ⁻¹, the subjects give the precision Σ_j X_jᵀ Ω X_j and the pull
Σ_j X_jᵀ Ω α_j, and the prior adds its own. A t is a normal given its λ, which is drawn for each draw.
Averaging an exact conditional value over the draws (Rao–Blackwellisation) has far less error than counting or
smoothing the draws of β.

A shared parameter has no such distribution, nor has any mean of a fit with no hierarchy. Those are held at
their draws.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.mean_prior import MeanPrior
from hlba_hpc.inputs.design.model_arrays import PriorTerms
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.posterior import Posterior

DRAWS = 4000
_MOST_VALUES = 8_000_000  # The draws' matrices hold at most this many numbers together.
_RIDGE = 1e-11  # This share of each variance keeps Σ invertible where subjects hardly differ.


@dataclass(frozen=True)
class Average:
    """A posterior mean of positive values, on the log scale."""

    log: float
    se: float
    effective: float  # This many independent draws carry the mean.


class Conditional(NamedTuple):
    """β's distribution for each draw, and weights that take the draws from the fit's prior to this one."""

    mean: Floats
    covariance: Floats  # A held coefficient has a variance of 1 here, and no covariance.
    log_weights: Floats


class GroupMeans:
    """What the subjects say of β, at each of up to `count` of a posterior's draws."""

    def __init__(self, posterior: Posterior, count: int = DRAWS) -> None:
        self.group = group = posterior.design.group
        draws = posterior.thinned(min(count, max(_MOST_VALUES // len(group.names) ** 2, 20)))
        self.alpha, self.coefficients = draws.alpha, draws.coefficients
        free, own = np.flatnonzero(group.has_variance), group.parameter
        self.is_held = ~group.has_variance[own]  # These coefficients stay at their draws.
        self.precision, pairs = np.zeros_like(draws.covariance), np.s_[:, free[:, None], free]  # Ω
        self.precision[pairs] = np.linalg.inv(draws.covariance[pairs] * (1 + _RIDGE * np.eye(len(free))))
        self.information = self.precision[:, own[:, None], own] * (group.predictors.T @ group.predictors)
        self.pull = ((draws.alpha @ self.precision)[..., own] * group.predictors).sum(axis=1)
        ess = np.nan_to_num(Diagnostics.pooled(posterior.replicate_diagnostics).ess, nan=1.0).min()
        self.ess, self.replicates = float(np.clip(ess, 1, len(draws.alpha))), len(posterior.results)

    def under(self, prior: PriorTerms | None = None) -> Conditional:
        """Return β's distribution under the fit's prior, or under one with other widths.

        The t terms are reweighted at β's draws. For the normal ones, β is then integrated out.
        """
        fitted, drawn = self.group.prior, self.coefficients.T.copy()
        new = MeanPrior.of(prior := prior or fitted)
        mixing = new.draw_mixing(drawn, np.random.default_rng(0))
        mean, covariance, log_weights = self._integrated(new, mixing)
        if prior is fitted:
            return Conditional(mean, covariance, np.zeros(len(mean)))
        width = np.where(np.isfinite(prior.dof), prior.means.width, fitted.means.width)
        halfway = MeanPrior.of(replace(fitted, means=replace(fitted.means, width=width)))
        if (width == prior.means.width).all():  # No normal term has changed.
            log_weights = np.zeros(len(mean))
        else:
            log_weights -= self._integrated(halfway, mixing)[2]
        log_weights += halfway.log_density(drawn) - MeanPrior.of(fitted).log_density(drawn)
        return Conditional(mean, covariance, log_weights)

    def _integrated(self, prior: MeanPrior, mixing: Floats) -> tuple[Floats, Floats, Floats]:
        """Give β's mean and covariance, and log p(α, held β | Σ, λ) less a term that is free of the prior."""
        is_held, own = self.is_held, prior.precision(mixing)
        start = self.coefficients  # From any farther point, a nearly singular Σ would cost every digit.
        offset = start - prior.centre
        pull = (self.pull - np.matvec(self.information, start) - np.matvec(own, offset)) * ~is_held
        precision = np.where(is_held[:, None] | is_held, np.diag(is_held), self.information + own)
        covariance = np.linalg.inv(precision)
        step = np.matvec(covariance, pull)
        volume = np.linalg.slogdet(own)[1] - np.linalg.slogdet(precision)[1]
        fit = np.vecdot(pull, step) - np.vecdot(offset, np.matvec(own, offset))
        return start + step, covariance, (volume + fit) / 2

    def average(self, logs: Floats, log_weights: Floats | None = None) -> Average:
        """Return the log of the mean over the draws of exp(`logs`), with any weights.

        The error is the larger of what the draws' ESS implies and what the replicates show.
        """
        log_weights = np.zeros(len(logs)) if log_weights is None else log_weights
        log_weights = log_weights - logsumexp(log_weights) + math.log(len(logs))
        logs = logs + log_weights
        if not np.isfinite(logs).any():
            return Average(-math.inf, math.inf, 0.0)
        log = float(logsumexp(logs)) - math.log(len(logs))
        ratio = np.exp(logs - log)
        influence = ratio - np.exp(log_weights)  # The weights' own noise cancels in their normalisation.
        variance = influence.var() / self.ess
        if self.replicates > 1:
            means = [part.mean() for part in np.array_split(influence, self.replicates)]
            variance = max(variance, np.var(means, ddof=1) / self.replicates)
        return Average(log, math.sqrt(variance), float(self.ess / np.mean(ratio**2)))
