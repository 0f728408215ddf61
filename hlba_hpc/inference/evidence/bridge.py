"""Bridge sampling (Meng and Wong, 1996) over θ and every α_j, with IS²'s proposals."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.group_proposal import GroupProposal
from hlba_hpc.inference.evidence.is2 import MIXTURE, given
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.numerics import algebra

_LARGEST_SE = 0.5


def posterior_ratios(proposal: GroupProposal, draws: Cloud) -> Floats:
    """log posterior − log proposal, unnormalised, at posterior draws."""
    batch = Batch(proposal.target, draws, np.zeros(len(draws), np.uint64), mixture=MIXTURE)
    batch.condition()
    subjects = batch.weighed(slice(1))[2][0] + draws.correction.T
    return algebra.total(subjects) + _group_ratios(proposal, draws.theta())


def proposal_ratios(proposal: GroupProposal, count: int, rng: np.random.Generator) -> Floats:
    """The same at fresh draws from the proposal."""
    target, theta = proposal.target, proposal.draw(count, rng)
    batch = given(target, theta, rng.integers(2**64, size=count, dtype=np.uint64), 1)
    alpha, surrogate, log_weights = batch.candidates(1)
    subjects = log_weights + target.correction(alpha, surrogate)
    return np.fmax(algebra.total(subjects[0]) + _group_ratios(proposal, theta), -np.inf)


def _group_ratios(proposal: GroupProposal, theta: Theta) -> Floats:
    return proposal.target.hierarchy.log_prior(theta) - proposal.log_density(theta)


def estimate(posterior: Floats, proposed: Floats) -> Estimate:
    """From the ratios at posterior draws, as (chain, draw), and at proposed ones.

    The standard error is Frühwirth-Schnatter's (2004), with the chains' autocorrelation.
    """
    from arviz_stats.base import array_stats  # It is slow to load, and an SMC fit doesn't need it.

    odds = math.log(float(array_stats.ess(posterior, method="mean")) / len(proposed))

    def terms(log_z: float) -> tuple[Floats, Floats]:
        """Their means are equal at the optimal bridge's fixed point."""
        return np.exp(-np.logaddexp(0, posterior + odds - log_z)), np.exp(
            -np.logaddexp(odds, log_z - proposed)
        )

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
