"""Starting particles, and evaluating their likelihoods. All ranks call these together."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.contract import LogLikelihood
from hlba_hpc.inference.moves.batch import batch_slices
from hlba_hpc.inference.moves.sweep import Moved, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.particles import Particles
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World


def log_likelihoods(likelihood: LogLikelihood, alpha: Floats, world: World) -> Floats:
    """Evaluate a likelihood at α, as (particles, subjects, parameters), to give (particles, subjects)."""
    team = Team.of(world, *alpha.shape[:2])
    own = np.moveaxis(team.by_subject(alpha), 0, -1)
    return team.by_particle(likelihood(own, team.subjects.start).T).copy()


def draw_start(target: Target, streams: Streams, world: World) -> Particles:
    """Draw independent particles at temperature 0."""
    parts = batch_slices(target, len(streams.keys), 1)
    drawn = Particles.join([Particles.of(*target.draw_start(Streams(streams.keys[part]))) for part in parts])
    return replace(drawn, log_likelihood=log_likelihoods(target.surrogate, drawn.alpha, world))


def with_correction(target: Target, particles: Particles, world: World) -> Particles:
    """Bring the particles' correction from the surrogate to the exact likelihood up to date."""
    if target.exact is target.surrogate:
        return replace(particles, correction=np.zeros_like(particles.correction))
    exact = log_likelihoods(target.exact, particles.alpha, world)
    return replace(particles, correction=exact - particles.log_likelihood)


def potentials_after(target: Target, moved: Moved) -> Floats:
    """Give U = ∂ log π/∂a of this rank's particles, where some sweeps have left them."""
    particles = moved.trace.last()
    if target.from_prior:
        return algebra.total(particles.log_likelihood.T)
    theta = particles.theta()
    of_group = target.group.log_density(theta) - target.proposals.group_start.log_density(theta)
    return of_group + algebra.total((moved.log_start_ratios + particles.log_likelihood).T)


def potentials_of(target: Target, particles: Particles, world: World) -> Floats:
    """Give U of this rank's particles as they are."""
    tuning, streams = Tuning.initial(target.group.subjects), Streams(np.zeros(len(particles), np.uint64))
    return potentials_after(target, advance(target, particles, tuning, streams, world, sweeps=0))
