"""The moves, and the measure of how far one of them shifts weighted draws."""

from dataclasses import replace
from functools import partial

import numpy as np

from hlba_hpc.inference.adaptation.start import GroupStart
from hlba_hpc.inference.evidence import bridge
from hlba_hpc.inference.evidence.group_proposal import GroupProposal
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.moves import joint
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.measures import with_correction
from hlba_hpc.inference.moves.sweep import Tuning, advance
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World

COUNT, LIMIT = 20_000, 4.5


def thinned(target, cloud, log_weights):
    """Light draws are dropped at random and the others made heavier, which keeps them independent."""
    weights = COUNT * Weights(log_weights).normalised
    keep = np.flatnonzero(np.random.default_rng(3).random(len(weights)) < weights)
    cloud = cloud.part(keep)
    cloud = replace(cloud, log_likelihood=target.surrogate(cloud.particles().alpha).T)
    return target, with_correction(target, cloud, World()), weights[keep].clip(1)


def in_a_batch(step, candidates=1, mixture=0.9):
    def move(target, cloud, streams):
        batch = Batch(target, cloud, streams.fork(), candidates=candidates, mixture=mixture)
        batch.condition()
        step(batch)
        return batch.cloud()

    return move


def sweep(target, cloud, streams):
    tuning = replace(Tuning.initial(3), joint=np.ones(4, bool))
    return advance(target, cloud, tuning, Streams(streams.fork()), World(), 1)[0].last()


SIZES = np.full(3, 0.7)
MOVES = {
    "gibbs": in_a_batch(Batch.gibbs),
    "conditional MC of 2": in_a_batch(lambda batch: batch.move_subjects(SIZES, 0, 1)),
    "conditional MC of 5": in_a_batch(lambda batch: batch.move_subjects(SIZES, 0, 4), 4, 0.5),
    "local step": in_a_batch(lambda batch: batch.move_subjects(SIZES, 1, 0)),
    "shift": in_a_batch(lambda batch: batch.move_jointly(joint.SHIFT, 0.5)),
    "rescale": in_a_batch(lambda batch: batch.move_jointly(joint.RESCALE, 0.5)),
    "slide": in_a_batch(lambda batch: batch.move_jointly(joint.SLIDE, 0.5)),
    "sweep": sweep,
}
SHARE = in_a_batch(lambda batch: batch.move_jointly(joint.SHARE, 1.0))


def largest_change(features, move, target, cloud, weights):
    """In standard errors, after a few moves. `features` gives what is compared, as rows."""
    before, streams = features(target.hierarchy, cloud), Streams.at(slice(0, len(weights)), 4)
    for _ in range(4):
        cloud = move(target, cloud, streams)
    after = features(target.hierarchy, cloud)
    assert (after != before).any(axis=0).mean() > 0.3
    z = [np.tanh((x - np.median(before, 1)[:, None]) / before.std(1)[:, None]) for x in (before, after)]
    changes = np.r_[z[1] - z[0], z[1] ** 2 - z[0] ** 2] * weights
    return np.max(abs(changes.sum(axis=1)) / np.sqrt((changes**2).sum(axis=1) + 1e-12))


def assert_is_normalised(name, target, theta):
    """A bridge from the prior, which is normalised, must find a normalising constant of 1."""
    hierarchy, rng = target.hierarchy, np.random.default_rng(6)
    if name == "start":
        start = GroupStart.fit(hierarchy, theta.part(slice(-2000, None)))
        own, log_density = (
            start.draw(hierarchy, Streams.at(slice(0, COUNT), 6)),
            partial(start.log_density, hierarchy),
        )
    else:
        proposal = GroupProposal(target, theta.part(slice(-2000, None)))
        own, log_density = proposal.draw(COUNT, rng), proposal.log_density
    at_prior, at_own = (hierarchy.log_prior(x) - log_density(x) for x in (theta.part(slice(COUNT)), own))
    found = bridge.estimate(at_prior.reshape(4, -1), at_own)
    assert found.se < 0.02
    assert abs(found.value) < 4 * found.se
    assert abs(Weights(-at_prior).log_mean) < 0.2
