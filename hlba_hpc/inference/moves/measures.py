"""Starting a cloud, and measuring it. Call each on every rank, since a team shares the work."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.moves.batch import Batch, batches
from hlba_hpc.inference.moves.cloud import Cloud, Particles
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World


def log_likelihoods(likelihood: Likelihood, alpha: Floats, world: World) -> Floats:
    """From (particles, subjects, parameters) to (particles, subjects)."""
    team = Team.of(world, *alpha.shape[:2])
    own = np.moveaxis(team.by_subject(alpha), 0, -1)
    return team.by_particle(likelihood(own, team.subjects.start).T).copy()


def draw_start(target: Target, streams: Streams, world: World) -> Cloud:
    """Independent draws at temperature 0."""
    clouds = []
    for part in batches(target, len(streams.keys), 1):
        theta, alpha = target.draw_start(Streams(streams.keys[part]))
        clouds.append(Particles.of(theta, alpha).cloud())
    cloud = Cloud.join(clouds)
    return replace(cloud, log_likelihood=log_likelihoods(target.surrogate, cloud.alpha, world))


class Potentials:
    """U = ∂ log π/∂a, of a cloud whose batches it has seen. Those that have just moved save making others."""

    def __init__(self, target: Target) -> None:
        self._target, self._terms = target, list[Floats]()

    def see(self, batch: Batch) -> None:
        self._team = batch.team
        if not self._target.from_prior:
            self._terms.append(batch.against_start())

    def of(self, cloud: Cloud) -> Floats:
        if self._target.from_prior:
            return algebra.total(cloud.log_likelihood.T)
        terms = self._team.by_particle(np.concatenate(self._terms)) + cloud.log_likelihood
        return algebra.total(terms.T) + self._target.log_group_ratio(cloud.theta())


def potentials_of(target: Target, cloud: Cloud, world: World) -> Floats:
    """Of a cloud at rest."""
    team, potentials = Team.of(world, *cloud.log_likelihood.shape), Potentials(target)
    pooled = cloud.pooled(team)
    for part in batches(target, len(pooled), 1, team.ranks.size):
        own = pooled.part(part)
        potentials.see(Batch(target, own, np.zeros(len(own), np.uint64), team))
    return potentials.of(cloud)


def with_correction(target: Target, cloud: Cloud, world: World) -> Cloud:
    """The cloud, ready for a target with some exactness."""
    if target.exact is target.surrogate:
        return replace(cloud, correction=np.zeros_like(cloud.correction))
    return replace(cloud, correction=log_likelihoods(target.exact, cloud.alpha, world) - cloud.log_likelihood)
