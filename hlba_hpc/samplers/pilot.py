"""The pilot: find the posterior roughly, and learn a guide from it. Its particles give no results.

Each subject is scouted alone. Then chains of the whole model run in rounds, each with the guide fitted
on the round before, until the guide stops changing. A pilot that doesn't settle is repeated with more effort.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.lanes import algebra
from hlba_hpc.lanes.streams import Streams, generator
from hlba_hpc.model.group import Theta
from hlba_hpc.model.likelihood import Likelihood
from hlba_hpc.model.support import rough_guess
from hlba_hpc.moves.cloud import Cloud, Particles
from hlba_hpc.moves.gibbs import gibbs
from hlba_hpc.moves.guide import Guide, assemble_guide, fit_guide, group_draws
from hlba_hpc.moves.sites import POOLED, SubjectDraws
from hlba_hpc.moves.sweep import Tuning, acceptance, advance, with_gap
from hlba_hpc.moves.target import Target
from hlba_hpc.parallel.world import World
from hlba_hpc.samplers.context import Context
from hlba_hpc.samplers.scout import Scouted, scout
from hlba_hpc.samplers.surrogate import Surrogates, refined

_ROUNDS = 12
_SETTLED = 0.45  # posterior SDs between one round's means and the next's


@dataclass(frozen=True)
class Pilot:
    trace: Cloud  # the last round's
    guide: Guide
    tuning: Tuning
    levels: Ints
    moments: Floats
    round: int = 0
    drift: float = math.inf

    @property
    def settled(self) -> bool:
        return self.drift < _SETTLED


def run_pilot(context: Context, compress: bool) -> tuple[Pilot, Target, tuple[str, ...]]:
    """The pilot, the surrogate posterior with its guide, and any warning."""
    for effort in (1, 3):
        pilot, target = _attempt(context, compress, effort)
        if pilot.settled:
            return pilot, target, ()
    warning = (
        "The pilot run did not settle in two tries, so the posterior may have several modes or a long ridge. "
        "Run at least 4 replicates and see that they agree, or simplify the model."
    )
    return pilot, target, (warning,)


def _attempt(context: Context, compress: bool, effort: int) -> tuple[Pilot, Target]:
    size, world = context.hierarchy.size, context.world
    chains = 64 * math.ceil(size / 12)
    name = "" if effort == 1 else " again"
    scouted = _scout(context, "scouting" + name, 2 * chains, effort, compress)
    surrogates = Surrogates(context)

    def surrogate(levels: Ints) -> Likelihood:
        return surrogates.at(levels) if compress else context.likelihood

    def target(guide: Guide, levels: Ints) -> Target:
        return Target(context.hierarchy, surrogate(levels), context.likelihood, guide)

    def start() -> Pilot:
        alpha = np.ascontiguousarray(scouted.alpha[..., ::2][..., world.share(chains)])
        theta = _first_theta(context, scouted.alpha, alpha, context.streams(chains, "pilot start", effort))
        log_likelihood = surrogate(scouted.level)(alpha)
        cloud = Particles(theta, alpha, log_likelihood, np.zeros_like(log_likelihood)).cloud()
        guide = _first_guide(context, scouted.alpha, group_draws(cloud, world))
        return Pilot(Cloud.trace([cloud]), guide, Tuning.initial(len(alpha)), scouted.level, np.empty((2, 0)))

    def step(pilot: Pilot) -> Pilot:
        snapshots = min(4 + 4 * pilot.round, 12) * math.ceil(size / 16)
        sweeps = effort * (1 + pilot.round // 3)
        tuning = replace(pilot.tuning, joint=pilot.guide.pooling > POOLED)
        streams = context.streams(chains, "pilot", effort, pilot.round)
        cloud, levels = pilot.trace.last(), pilot.levels
        own = target(pilot.guide, levels)
        if compress and pilot.round:  # the group can draw a subject far from where its scout chose a level
            levels = refined(levels, world.collect(with_gap(own, cloud).gap))
        if np.any(levels != pilot.levels):
            own = target(pilot.guide, levels)
            cloud = replace(cloud, log_likelihood=own.surrogate(cloud.lanes().alpha).T.copy())
        trace, counts = advance(own, cloud, tuning, streams, sweeps, snapshots)
        guide = fit_guide(context.design, context.hierarchy, trace.flat(), world)
        tuning = tuning.adapted(acceptance(world.total(counts), chains * sweeps * snapshots, tuning))
        moments = _moments(trace.flat(), world)
        drift = np.max(np.abs(moments[0] - pilot.moments[0]) / moments[1]) if pilot.round > 1 else math.inf
        return Pilot(trace, guide, tuning, levels, moments, pilot.round + 1, float(drift))

    pilot = context.journal.run(
        "pilot" + name, Pilot, start, step, lambda p: 1.0 if p.settled else p.round / _ROUNDS
    )
    return pilot, target(pilot.guide, pilot.levels)


def _scout(context: Context, phase: str, count: int, effort: int, compress: bool) -> Scouted:
    design, world, subjects = context.design, context.world, context.hierarchy.subjects

    def one(subject: int) -> Scouted:
        rng = generator(context.seed, phase, subject)
        return scout(design, context.likelihood, subject, count, effort, compress, rng)

    def step(done: Scouted) -> Scouted:
        batch = range(len(done.level), min(len(done.level) + 16 * world.size, subjects))
        new = world.collect_records([one(subject) for subject in batch[world.share(len(batch))]])
        return Scouted(np.concatenate([done.alpha, new.alpha]), np.r_[done.level, new.level])

    nobody = Scouted(np.empty((0, context.hierarchy.size, count)), np.empty(0, int))
    return context.journal.run(phase, Scouted, lambda: nobody, step, lambda done: len(done.level) / subjects)


def _first_theta(context: Context, everyone: Floats, alpha: Floats, streams: Streams) -> Theta:
    hierarchy, lanes = context.hierarchy, alpha.shape[-1]
    coefficients = np.zeros(len(hierarchy.group.names))
    coefficients[: hierarchy.size] = everyone.mean(axis=(0, 2))
    precision = np.diag(1 / (everyone.var(axis=(0, 2)) + 1e-12))
    theta = Theta(algebra.spread(coefficients, lanes), algebra.spread(precision, lanes))
    for _ in range(4):
        theta = gibbs(hierarchy, theta, alpha, streams)
    return theta


def _first_guide(context: Context, alpha: Floats, theta: Theta) -> Guide:
    """The scouts' draws came under the broad guess, not under θ."""
    world, count, each = context.world, alpha.shape[-1], {}
    for subject in range(len(alpha))[world.share(len(alpha))]:
        centre, spread = rough_guess(context.design, subject)
        means, precision = algebra.spread(centre, count), algebra.spread(np.diag(spread**-2.0), count)
        each[subject] = SubjectDraws(alpha[subject], None, means, precision)
    return assemble_guide(context.design, context.hierarchy, each, theta, world)


def _moments(draws: Cloud, world: World) -> Floats:
    """The means and SDs of θ's landmarks and of every α_j, as two rows."""
    alpha = world.transpose(draws.alpha)
    subjects = world.collect(
        np.reshape([[own.mean(axis=0), own.std(axis=0)] for own in alpha], (-1, 2, alpha.shape[2]))
    )
    group = world.collect(draws.landmarks())
    return np.concatenate([np.stack([group.mean(axis=0), group.std(axis=0)]), *subjects], axis=1)
