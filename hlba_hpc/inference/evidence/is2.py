"""Importance sampling squared (Tran et al., 2020): weigh draws of θ by unbiased estimates of p(y | θ).

A run of fixed length is unbiased whatever its proposals are, and uses no tempering and no Markov chain. Two
things make it cheap and leave it unbiased. Many θ are screened under a normal approximation, and only a
resample of them goes on. And the subjects' draws meet the surrogate likelihood, of which one per subject,
chosen by weight, is corrected to the exact one.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Ints, Keys
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.group_proposal import GroupProposal
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.moves.batch import Batch, batches
from hlba_hpc.inference.moves.cloud import Particles
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

MIXTURE = 0.97
ROUND = 8  # inner draws per subject are made so many at a time
_LEAST_ESS = 50


def screen(proposal: GroupProposal, count: int, rng: np.random.Generator) -> tuple[Theta, Floats, Floats]:
    """Draws of θ with their log p(θ)/q(θ), and their rough log weights."""
    target, theta = proposal.target, proposal.draw(count, rng)
    log_ratio = target.hierarchy.log_prior(theta) - proposal.log_density(theta)
    if target.hierarchy.shared or target.hierarchy.fixed:  # the approximations can't tell these draws apart
        return theta, log_ratio, np.zeros(count)
    keys = np.zeros(count, np.uint64)
    rough = [
        given(target, theta.part(part), keys[part], 0).log_marginal() for part in batches(target, count, 1)
    ]
    return theta, log_ratio, log_ratio + algebra.total(np.concatenate(rough).T)


def given(target: Target, theta: Theta, keys: Keys, candidates: int) -> Batch:
    """Ready to propose the subjects under these draws of θ."""
    hierarchy = target.hierarchy
    alpha = np.zeros((hierarchy.subjects, len(hierarchy.order), len(keys)))
    batch = Batch(target, Particles.of(theta, alpha).cloud(), keys, candidates=candidates, mixture=MIXTURE)
    batch.condition()
    return batch


def chances(rough: Floats) -> Weights:
    """Of passing the screen. It may be badly wrong for some draws, so they are bounded both ways."""
    top = np.quantile(np.fmax(rough, -1e300), 0.98)
    flattened = Weights(0.8 * (np.minimum(rough, top) - top)).normalised
    return Weights(np.log(flattened + 0.05 / len(rough)))


def log_likelihoods(target: Target, theta: Theta, rounds: int, streams: Streams) -> tuple[Floats, Floats]:
    """For each θ, the log of an unbiased estimate of p(y | θ), and one inner draw's relative variance."""
    results = []
    for part in batches(target, len(streams.keys), ROUND):
        results.append(_inner(target, theta.part(part), rounds, Streams(streams.keys[part])))
    values, variances = map(np.concatenate, zip(*results, strict=True))
    return values, variances


def _inner(target: Target, theta: Theta, rounds: int, streams: Streams) -> tuple[Floats, Floats]:
    batch = given(target, theta, streams.fork(), ROUND)
    kept: tuple[Floats, ...] = ()
    for _ in range(rounds):
        alpha, surrogate, log_weights = batch.candidates(ROUND)
        peak = np.maximum(log_weights.max(axis=0), -1e300)
        weights = np.exp(log_weights - peak)
        running = np.cumsum(weights, axis=0)
        index = (running[:-1] < streams.uniform(weights.shape[1]) * running[-1]).sum(axis=0)
        squares = np.cumsum(weights**2, axis=0)[-1]
        new = (
            peak + np.log(running[-1]),
            2 * peak + np.log(squares),
            _pick(alpha, index[:, None]),
            _pick(surrogate, index),
        )
        kept = _merge(kept, new, streams) if kept else new
    log_sum, log_squares, alpha, surrogate = kept
    log_mean = log_sum - math.log(rounds * ROUND) + target.correction(alpha, surrogate)
    return algebra.total(log_mean), algebra.total(np.exp(log_squares - 2 * log_sum) * rounds * ROUND - 1)


def _pick(candidates: Floats, index: Ints) -> Floats:
    return np.take_along_axis(candidates, index[None], axis=0)[0]


def _merge(old: tuple[Floats, ...], new: tuple[Floats, ...], streams: Streams) -> tuple[Floats, ...]:
    """Add up two rounds' sums, and keep one round's chosen draw in proportion to its sum."""
    log_sum = np.logaddexp(old[0], new[0])
    take = streams.log_uniform(len(log_sum)) < new[0] - log_sum
    return (
        log_sum,
        np.logaddexp(old[1], new[1]),
        np.where(take[:, None], new[2], old[2]),
        np.where(take, new[3], old[3]),
    )


def estimate(log_weights: Floats, chances: Floats, screened: int, inner: int) -> Estimate:
    """The error has a part from the draws that passed the screen, and one from all that were screened."""
    weights = Weights(log_weights)
    second_moment = len(log_weights) * float(weights.normalised**2 @ chances)  # of a screened draw's share
    variance = weights.relative_variance + max(second_moment - 1 / screened, 0.0)
    ess, fault = 1 / (variance + 1 / len(log_weights)), ""
    if ess < _LEAST_ESS:
        fault = (
            f"IS² rests on too few draws (effective size {ess:.0f}), as is usual with many "
            "parameters or few subjects. A fit by SMC, with no sampler settings, doesn't need it."
        )
    diagnostics = {"ess": ess, "draws": float(len(log_weights)), "inner_draws": float(inner)}
    kept = np.fmax(log_weights, -np.inf)
    return Estimate(weights.log_mean, math.sqrt(variance), fault, diagnostics, (kept,))
