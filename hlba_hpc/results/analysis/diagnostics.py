"""ArviZ's diagnostics of stored fits: effective sample sizes, R-hat and Pareto k."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.convergence import ess, monitored, rhat
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.results.storage.result import Result


@dataclass(frozen=True)
class Diagnostics:
    """How much the draws of some quantities are worth, with one entry for each quantity."""

    ess: Floats  # This is the bulk ESS.
    ess_tail: Floats
    rhat: Floats | None  # SMC has no chains to compare.

    @classmethod
    def of(cls, result: Result, draws: Floats | None = None) -> "Diagnostics":
        """Diagnose a replicate's `monitored` quantities, or else other draws of it in their shape."""
        if draws is None:
            draws = monitored(result.design, result.outcome.draws)[1]
        rhats = None if result.sampler == "smc" else rhat(draws).max(axis=0)
        return cls(ess(draws).min(axis=0), ess(draws, "tail").min(axis=0), rhats)

    @classmethod
    def pooled(cls, replicates: Sequence["Diagnostics"]) -> "Diagnostics":
        """Add up independent replicates' effective sizes, and take the highest of their R-hats."""
        rhats = [own.rhat for own in replicates if own.rhat is not None]
        return cls(
            np.sum([own.ess for own in replicates], axis=0),
            np.sum([own.ess_tail for own in replicates], axis=0),
            np.max(rhats, axis=0) if rhats else None,
        )

    def first(self, count: int) -> "Diagnostics":
        """Keep only the first `count` quantities."""
        rhat = None if self.rhat is None else self.rhat[:count]
        return Diagnostics(self.ess[:count], self.ess_tail[:count], rhat)

    def columns(self) -> dict[str, Floats]:
        """Return the diagnostics that exist, under their names in tables and JSON."""
        return {name: x for name, x in vars(self).items() if x is not None}


def pareto_smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed, normalised log weights and their tail's shape k (Vehtari et al., 2024).

    A tail that is too short or too even to fit has an infinite k, and isn't smoothed.
    """
    from arviz_stats.base import array_stats

    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        smoothed, k = array_stats.psislw(-log_weights)  # ArviZ expects log likelihoods, and negates them.
        if np.isfinite(k) and not np.isnan(smoothed).any():
            return smoothed, float(k)
    return log_softmax(log_weights), np.inf


def estimate_diagnostics(estimate: Estimate) -> dict[str, float]:
    """Return an estimate's diagnostics, with the Pareto k of any importance weights that it kept."""
    shapes = [pareto_smoothed(log_weights)[1] for log_weights in estimate.log_weights]
    return estimate.diagnostics | ({"pareto_k": float(np.median(shapes))} if shapes else {})
