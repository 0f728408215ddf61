"""The log evidence under another prior, by reweighting a fit's draws.

The ratio of two evidences is the posterior mean of the ratio of their priors. For normal priors on the group
means, that ratio has the means integrated out, given the subjects and Σ. For a t and for the Huang–Wand prior
it is in closed form.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.limit_mass import limit_mass
from hlba_hpc.inference.group.mean_prior import MeanPrior
from hlba_hpc.inputs.design.model_arrays import Design, PriorTerms, Terms
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.posterior import Posterior

DRAWS = 1000
LEAST_EFFECTIVE, LEAST_SHARE = 50, 0.1  # The weights must keep this many draws effective, and this share.


@dataclass(frozen=True)
class Shift:
    """What another prior adds to a log evidence."""

    log: float
    se: float
    sound: bool


def widened(prior: PriorTerms, sd: float, scale: float, names: Collection[str] | None = None) -> PriorTerms:
    """Multiply the priors' widths on the means and on the spreads, for the named terms or for all."""

    def scaled(terms: Terms, factor: float) -> Terms:
        chosen = [names is None or name in names for name in terms.names]
        return replace(terms, width=terms.width * np.where(chosen, factor, 1.0))

    return replace(prior, means=scaled(prior.means, sd), spreads=scaled(prior.spreads, scale))


@dataclass(frozen=True)
class Reweighting:
    """A fit's draws, prepared once for reweighting to any number of priors."""

    posterior: Posterior

    def shift(self, prior: PriorTerms) -> Shift:
        """Find the change in the log evidence under this prior, which has other widths than the fit's."""
        means, design = self._group_means, self.posterior.design
        fitted = design.group.prior
        if design.group.has_variance.any():
            of_means = means.under(prior).log_weights
            terms = [of_means + self._log_covariance_prior(prior) - self._log_covariance_prior(fitted)]
        else:  # Each subject was fitted alone, under the prior of the means.
            new, old, subjects = MeanPrior.of(prior), MeanPrior.of(fitted), means.alpha.transpose(1, 2, 0)
            terms = [
                new.log_density(own) - old.log_density(own) for own in map(np.ascontiguousarray, subjects)
            ]
        ratios = [means.average(logs) for logs in terms]  # These are independent, and so multiply.
        log, se = sum(ratio.log for ratio in ratios), math.hypot(*(ratio.se for ratio in ratios))
        if _changes_limit_mass(design, prior):
            changed = limit_mass(replace(design, group=design.group.under(prior)))
            log -= changed.log_left - self.posterior.limit_mass.log_left
        least = max(LEAST_EFFECTIVE, LEAST_SHARE * means.ess)
        return Shift(log, se, all(ratio.effective >= least for ratio in ratios))

    @cached_property
    def _group_means(self) -> GroupMeans:
        return GroupMeans(self.posterior, DRAWS)

    def _log_covariance_prior(self, prior: PriorTerms) -> Floats:
        """Give the factors of Σ's log prior that depend on its scales."""
        group, spreads = self._group_means.group, prior.spreads
        members = spreads.members & group.has_variance
        dof = group.nu + (prior.block[:, None] == prior.block).sum(axis=1) - 1
        traces = ((self._group_means.precision @ spreads.basis) * spreads.basis).sum(axis=1) @ members.T
        rates = group.nu * traces + spreads.width**-2.0
        return -((members @ dof + 1) / 2 * np.log(rates) + np.log(spreads.width)) @ members.any(axis=1)


def _changes_limit_mass(design: Design, prior: PriorTerms) -> bool:
    """Tell whether this prior has another mass within a family's limit. That divides the evidence."""
    limit, fitted = design.family.limit, design.group.prior
    if limit is None or design.preset == "paper":
        return False
    own = np.r_[design.quantities[limit.upper].columns, design.quantities[limit.lower].columns]
    is_own = np.isin(design.group.parameter, own)
    return any(
        ((new.width != old.width)[new.term] & is_own[: len(new.term)]).any()
        for new, old in ((prior.means, fitted.means), (prior.spreads, fitted.spreads))
    )
