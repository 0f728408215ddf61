"""Bridge sampling (Meng and Wong, 1996) over θ and every α_j, with IS²'s proposals."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence.is2 import ImportanceSampler, batch_given
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.particles import Particles
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

_LARGEST_SE = 0.5  # Beyond this, the error's first-order formula no longer holds.


def posterior_ratios(sampler: ImportanceSampler, draws: Particles) -> Floats:
    """Give the log of the unnormalised posterior over the proposal, at posterior draws."""
    batch = Batch(sampler.target, draws, np.zeros(len(draws), np.uint64))
    subjects = batch.weighted_points(slice(1))[2][0] + draws.correction.T
    return algebra.total(subjects) + sampler.log_ratio(draws.theta())


def proposal_ratios(sampler: ImportanceSampler, streams: Streams) -> Floats:
    """Give the log of the unnormalised posterior over the proposal, at a fresh draw from each stream."""
    theta = sampler.group.draw(streams)
    batch = batch_given(sampler.target, theta, streams.fork(), 1)
    batch.draw_candidates(1)
    alpha, surrogate, log_weights = batch.weighted_points(slice(1, 2))
    subjects = log_weights + sampler.target.correction(alpha, surrogate)
    return np.fmax(algebra.total(subjects[0]) + sampler.log_ratio(theta), -np.inf)


def estimate(posterior: Floats, proposed: Floats) -> Estimate:
    """Solve for the log evidence, from the ratios at posterior draws, as (chain, draw), and at proposed ones.

    The standard error is Frühwirth-Schnatter's (2004), with the chains' autocorrelation.
    """
    from arviz_stats.base import array_stats  # It is slow to load, and an SMC fit doesn't need it.

    odds = math.log(float(array_stats.ess(posterior, method="mean")) / len(proposed))

    def terms(log_z: float) -> tuple[Floats, Floats]:
        """Give the two sets of terms whose means are equal at the optimal bridge's fixed point."""
        at_posterior = np.exp(-np.logaddexp(0, posterior + odds - log_z))
        return at_posterior, np.exp(-np.logaddexp(odds, log_z - proposed))

    low, high = float(posterior.min()) - 500, float(posterior.max()) + 50
    for _ in range(50):
        middle = (low + high) / 2
        from_posterior, from_proposal = terms(middle)
        low, high = (middle, high) if from_proposal.mean() > from_posterior.mean() else (low, middle)
    relative = from_posterior / from_posterior.mean()
    variance = relative.var() / float(array_stats.ess(relative, method="mean"))
    se = math.sqrt(variance + (from_proposal / from_proposal.mean()).var() / len(proposed))
    fault = ""
    if not se < _LARGEST_SE:
        fault = (
            "Bridge sampling's proposal hardly overlaps the posterior, as happens with many subjects or "
            "parameters. A fit by SMC, with no sampler settings, doesn't need it."
        )
    return Estimate(low, se if math.isfinite(se) else 10.0, fault)
