"""Importance sampling squared (Tran et al., 2020): weigh draws of θ by unbiased estimates of p(y | θ).

A run of fixed length is unbiased whatever its proposals are, and uses no tempering and no Markov chain. Two
things make it cheap and leave it unbiased. Many θ are screened under a normal approximation, and only a
resample of them goes on. And the subjects' draws meet the surrogate likelihood, of which one per subject,
chosen by weight, is corrected to the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.estimate import FEWEST_DRAWS, Estimate
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.group.contract import GroupDensity
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.moves.batch import Batch, batch_slices
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.particles import Particles
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

ROUND = 8  # Each subject's inner draws are made so many at a time, which bounds memory.


class ImportanceSampler(NamedTuple):
    """The proposals of IS² and bridge sampling. Those for the subjects are the target's."""

    target: Target
    group: GroupDensity

    def log_ratio(self, theta: Theta) -> Floats:
        """Give the log of θ's prior over its proposal."""
        return self.target.group.log_density(theta) - self.group.log_density(theta)


class _InnerSums(NamedTuple):
    """For each subject and θ: the logs of the summed weights and squared weights, and one draw by weight."""

    log_sum: Floats
    log_squares: Floats
    alpha: Floats
    log_likelihood: Floats


def screen(sampler: ImportanceSampler, keys: Keys) -> tuple[Floats, Floats]:
    """Draw θ from each key's stream, and give its log ratio and its rough log weight."""
    target, theta = sampler.target, sampler.group.draw(Streams(keys))
    log_ratio = sampler.log_ratio(theta)
    if target.group.shared:  # The approximations can't tell values of the shared parameters apart.
        return log_ratio, np.zeros(len(keys))
    parts = batch_slices(target, len(keys), 1)
    rough = [batch_given(target, theta.part(part), keys[part], 1).rough_log_marginals() for part in parts]
    return log_ratio, log_ratio + algebra.total(np.concatenate(rough).T)


def batch_given(target: Target, theta: Theta, keys: Keys, candidates: int) -> Batch:
    """Make a batch that can propose so many candidates for each subject under these draws of θ."""
    alpha = np.zeros((target.group.subjects, target.group.size + target.group.shared, len(keys)))
    return Batch(target, Particles.of(theta, alpha), keys, candidates=candidates)


def chances(rough: Floats) -> Weights:
    """Give each draw's chance to pass the screen, bounded both ways, as some rough weights are far off."""
    top = np.quantile(np.fmax(rough, -1e300), 0.98)
    flattened = Weights(0.8 * (np.minimum(rough, top) - top)).normalised
    return Weights(np.log(flattened + 0.05 / len(rough)))


def log_likelihoods(target: Target, theta: Theta, rounds: int, streams: Streams) -> tuple[Floats, Floats]:
    """Give the log of an unbiased estimate of p(y | θ) for each θ, and one inner draw's relative variance."""
    results = []
    for part in batch_slices(target, len(streams.keys), ROUND):
        own = Streams(streams.keys[part])
        batch = batch_given(target, theta.part(part), own.fork(), ROUND)
        sums = _one_round(batch, own)
        for _ in range(rounds - 1):
            sums = _added(sums, _one_round(batch, own), own)
        log_mean = (
            sums.log_sum - math.log(rounds * ROUND) + target.correction(sums.alpha, sums.log_likelihood)
        )
        variance = np.exp(sums.log_squares - 2 * sums.log_sum) * rounds * ROUND - 1
        results.append((algebra.total(log_mean), algebra.total(variance)))
    values, variances = map(np.concatenate, zip(*results, strict=True))
    return values, variances


def _one_round(batch: Batch, streams: Streams) -> _InnerSums:
    """Draw and weigh a round of candidates for each subject."""
    batch.draw_candidates(ROUND)
    alpha, log_likelihood, log_weights = batch.weighted_points(slice(1, 1 + ROUND))
    peak = np.maximum(log_weights.max(axis=0), -1e300)
    weights = np.exp(log_weights - peak)
    running, squares = np.cumsum(weights, axis=0), np.cumsum(weights**2, axis=0)[-1]
    index = (running[:-1] < streams.uniform(weights.shape[1]) * running[-1]).sum(axis=0)[None]
    chosen = (
        np.take_along_axis(alpha, index[:, :, None], 0)[0],
        np.take_along_axis(log_likelihood, index, 0)[0],
    )
    return _InnerSums(peak + np.log(running[-1]), 2 * peak + np.log(squares), *chosen)


def _added(old: _InnerSums, new: _InnerSums, streams: Streams) -> _InnerSums:
    """Add up two rounds' sums, and keep one round's chosen draw in proportion to its sum."""
    log_sum = np.logaddexp(old.log_sum, new.log_sum)
    take = streams.log_uniform(len(log_sum)) < new.log_sum - log_sum
    chosen = (
        np.where(take[:, None], new.alpha, old.alpha),
        np.where(take, new.log_likelihood, old.log_likelihood),
    )
    return _InnerSums(log_sum, np.logaddexp(old.log_squares, new.log_squares), *chosen)


def estimate(log_weights: Floats, chances: Floats, screened: int, inner: int) -> Estimate:
    """Average the weights. The error has parts from the draws that passed, and from all those screened."""
    weights = Weights(log_weights)
    second_moment = len(log_weights) * float(weights.normalised**2 @ chances)
    variance = weights.relative_variance + max(second_moment - 1 / screened, 0.0)
    ess, fault = 1 / (variance + 1 / len(log_weights)), ""
    if ess < FEWEST_DRAWS:
        fault = (
            f"IS² rests on too few draws (effective size {ess:.0f}), as is usual with many "
            "parameters or few subjects. A fit by SMC, with no sampler settings, doesn't need it."
        )
    diagnostics = {"ess": ess, "draws": float(len(log_weights)), "inner_draws": float(inner)}
    kept = np.fmax(log_weights, -np.inf)
    return Estimate(weights.log_mean, math.sqrt(variance), fault, diagnostics, (kept,))
