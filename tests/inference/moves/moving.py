"""The moves, and the measure of how far one of them shifts weighted draws."""

from dataclasses import replace

import numpy as np

from hlba_hpc.inference.evidence import bridge
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.group.contract import SHARED
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.evaluating import with_correction
from hlba_hpc.inference.moves.sweep import advance, conditional_monte_carlo
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World

COUNT, LIMIT = 20_000, 4.5


def thinned(target, particles, log_weights):
    """Light draws are dropped at random and the others made heavier, which keeps them independent."""
    weights = COUNT * Weights(log_weights).normalised
    keep = np.flatnonzero(np.random.default_rng(3).random(len(weights)) < weights)
    particles = particles.part(keep)
    particles = replace(particles, log_likelihood=target.surrogate(particles.subjects()).T)
    return target, with_correction(target, particles, World()), weights[keep].clip(1)


def with_joint_moves(target):
    """Give the target at which the prior makes all of its joint moves, whether or not they would repay."""
    start = replace(target.proposals.group_start, group_share=np.inf)
    return replace(target, proposals=replace(target.proposals, group_start=start))


def in_a_batch(step, candidates=1, fitted_share=0.9):
    def move(target, particles, streams):
        batch = Batch(with_joint_moves(target), particles, streams.fork(), None, candidates, fitted_share)
        step(batch)
        return batch.particles()

    return move


def joint(name, size):
    return in_a_batch(lambda batch: batch.joint_move(batch.target.group_moves.joint[name], size))


def sweep(target, particles, streams):
    return advance(
        with_joint_moves(target), particles, Tuning.initial(3), Streams(streams.fork()), World(), 1
    ).trace.last()


MOVES = {
    "gibbs": in_a_batch(Batch.gibbs),
    "conditional MC of 2": in_a_batch(lambda batch: conditional_monte_carlo(batch, 2)),
    "conditional MC of 5": in_a_batch(lambda batch: conditional_monte_carlo(batch, 5), 4, 0.5),
    "local step": in_a_batch(lambda batch: batch.local_step(np.full(3, 0.7))),
    "shift": joint("shift", 0.5),
    "rescale": joint("rescale", 0.5),
    "sweep": sweep,
}
SHARE = joint(SHARED, 1.0)


def largest_change(features, move, target, particles, weights):
    """In standard errors, after a few moves. `features` gives what is compared, as rows."""
    before, streams = features(target.group, particles), Streams.at(slice(0, len(weights)), 4)
    for _ in range(4):
        particles = move(target, particles, streams)
    after = features(target.group, particles)
    assert (after != before).any(axis=0).mean() > 0.3
    z = [np.tanh((x - np.median(before, 1)[:, None]) / before.std(1)[:, None]) for x in (before, after)]
    changes = np.r_[z[1] - z[0], z[1] ** 2 - z[0] ** 2] * weights
    return np.max(abs(changes.sum(axis=1)) / np.sqrt((changes**2).sum(axis=1) + 1e-12))


def assert_is_normalised(name, target, theta):
    """A bridge from the prior, which is normalised, must find a normalising constant of 1."""
    group, information = target.group, target.proposals.subjects.normals.precision
    fit = group.fit_start if name == "start" else group.fit_importance_proposal
    fitted = fit(theta.part(slice(-2000, None)), information)
    own = fitted.draw(Streams.at(slice(0, COUNT), 6))
    at_prior, at_own = (group.log_density(x) - fitted.log_density(x) for x in (theta.part(slice(COUNT)), own))
    found = bridge.estimate(at_prior.reshape(4, -1), at_own)
    assert found.se < 0.02
    assert abs(found.value) < 4 * found.se
    assert abs(Weights(-at_prior).log_mean) < 0.2
