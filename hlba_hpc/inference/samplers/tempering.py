"""Density-tempered SMC, the paper's Algorithm 3. It runs along the path in either direction.

The path has two legs. Leg 0 joins the start to the surrogate's posterior, and leg 1 joins that to the exact
one. Each rank moves its own share of the particles. Rank 0 sees one number per particle, from which it finds
the next temperature and the ancestors. Particles then go straight from rank to rank.
"""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.inference.moves.evaluating import potentials_after, potentials_of, with_correction
from hlba_hpc.inference.moves.sweep import Moved, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import CANDIDATES, Tuning
from hlba_hpc.inference.outcome import Tempering
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inference.samplers.sweep_plan import SweepPlan, rank_correlations
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import generator
from hlba_hpc.parallel.ranks import on_root

_MOST_STAGES = 20_000  # The paper's path takes a few hundred, so a run that needs more has stalled.

Place = tuple[int, float]
"""A leg of the path, and the temperature on it."""


@dataclass(frozen=True)
class Run:
    """What stays the same throughout one SMC run: its target, its goal and the ESS that each step keeps."""

    context: Context
    phase: str
    target: Target
    ess: float  # Each step keeps this share of the particles effective.
    goal: Place

    def target_at(self, leg: int, temperature: float) -> Target:
        """Give the distribution at a place on the path."""
        if leg:
            return replace(self.target, exactness=temperature)
        return replace(self.target, temperature=temperature)


@dataclass(frozen=True)
class Reweighting:
    """The next temperature and the ancestors that rank 0 chose at a stage, with the run's error so far."""

    temperature: float
    ess: float
    log_increment: float
    ancestors: Ints
    influence: Floats  # It is each particle's sum of (weight/mean weight − 1) along its lineage.
    variance: float  # It is that of the sum of the log increments.


@dataclass(frozen=True)
class Stage:
    """The state of an SMC run after one stage: its particles, their tuning, and the path so far."""

    particles: Particles
    leg: int
    last: Reweighting
    measures: Floats  # (all particles, numbers): U on this leg, and then θ's summaries
    tuning: Tuning
    plan: SweepPlan
    path: Tempering


def next_stage(run: Run, stage: Stage) -> Stage:
    """Algorithm 3: reweight the particles to the next temperature, resample them, and move them by PMwG."""
    world, stage = run.context.world, _onto_next_leg(run, stage)
    chosen = on_root(world, lambda: _reweight_and_resample(run, stage))
    particles = stage.particles.resampled(chosen.ancestors, world)
    target, sweeps = run.target_at(stage.leg, chosen.temperature), stage.plan.sweeps
    streams = run.context.streams(len(chosen.ancestors), run.phase, len(stage.path.leg))
    moved = advance(target, particles, stage.tuning, streams, world, sweeps)
    return _recorded(run, stage, chosen, moved)


def temper(run: Run, particles: Particles, place: Place, tuning: Tuning, plan: SweepPlan) -> Stage:
    """Take particles from a place on the path to the run's goal. The log increments sum to log Z's rise."""

    def start() -> Stage:
        measures = _measures(run, place[0], particles)
        count = len(measures)
        unweighted = Reweighting(place[1], 1.0, 0.0, np.arange(count), np.zeros(count), 0.0)
        path = _path_entry(place[0], unweighted, measures[:, 0], 0, 1.0, 0.0)
        return Stage(particles, place[0], unweighted, measures, tuning, plan, path)

    def progress(stage: Stage) -> float:
        if (stage.leg, stage.last.temperature) == run.goal:
            return 1.0
        share = stage.last.temperature
        if run.target.from_prior:  # From the prior, temperatures rise about geometrically.
            share = math.log1p(1e5 * share) / math.log1p(1e5)
        share = 0.95 + 0.04 * stage.last.temperature if stage.leg else 0.95 * share
        return share if run.goal > place else 0.99 - share

    return run.context.journal.run(run.phase, Stage, start, lambda stage: next_stage(run, stage), progress)


def _reweight_and_resample(run: Run, stage: Stage) -> Reweighting:
    """Take the longest step that keeps enough particles effective, and choose ancestors by its weights."""
    potentials, temperature, number = stage.measures[:, 0], stage.last.temperature, len(stage.path.leg)
    if number > _MOST_STAGES:
        raise SamplingError(
            f"Tempering stalled at {temperature:.3g}. Use `start: pilot`, or a lower `smc.ess`."
        )
    end = run.goal[1] if stage.leg == run.goal[0] else float(run.goal[0])
    sign, remaining, count = math.copysign(1, end - temperature), abs(end - temperature), len(potentials)
    step = next_step(sign * potentials, remaining, run.ess)
    weights = Weights(sign * step * potentials)
    ancestors = weights.resample(count, generator(run.context.seed, run.phase, "resample", number).random())

    # To first order the log evidence errs by the sum over steps of the mean of `excess`. So its variance sums
    # each step's own, and twice each particle's covariance with the terms of its ancestors.
    excess, influence = count * weights.normalised - 1, stage.last.influence
    variance = stage.last.variance + float(excess @ (excess + 2 * influence)) / count**2
    reached = end if step >= remaining else temperature + sign * step
    return Reweighting(
        reached, weights.ess / count, weights.log_mean, ancestors, (influence + excess)[ancestors], variance
    )


def _onto_next_leg(run: Run, stage: Stage) -> Stage:
    """Restate a stage that is at the end of one leg as the start of the other."""
    leg, temperature = run.goal[0], stage.last.temperature
    if stage.leg == leg or temperature != leg:
        return stage
    particles = with_correction(run.target, stage.particles, run.context.world) if leg else stage.particles
    last = replace(stage.last, temperature=1 - temperature)
    return replace(stage, particles=particles, leg=leg, last=last, measures=_measures(run, leg, particles))


def _measures(run: Run, leg: int, particles: Particles, moved: Moved | None = None) -> Floats:
    """Give all particles' U on a leg and their summaries of θ. The sweeps that moved them save work."""
    target, world = run.target, run.context.world
    if leg:
        potentials = algebra.total(particles.correction.T)
    else:
        potentials = potentials_after(target, moved) if moved else potentials_of(target, particles, world)
    return world.collect(np.c_[potentials, target.group.summaries(particles.theta())])


def _recorded(run: Run, stage: Stage, chosen: Reweighting, moved: Moved) -> Stage:
    """Measure how far the particles moved, tune the next stage by that, and extend the record of the path."""
    leg, particles, world = stage.leg, moved.trace.last(), run.context.world
    if leg and not chosen.temperature:  # Moves that need no exact likelihood leave its correction behind.
        particles = with_correction(run.target, particles, world)
    measures = _measures(run, leg, particles, moved)
    memory = on_root(world, lambda: rank_correlations(stage.measures[chosen.ancestors], measures))
    plan = stage.plan if leg else stage.plan.after(float(memory.max()))
    acceptance = float(moved.rates[CANDIDATES].mean())
    entry = _path_entry(leg, chosen, measures[:, 0], stage.plan.sweeps, acceptance, float(memory[0]))
    path = Tempering(*map(np.append, astuple(stage.path), astuple(entry)))
    return Stage(particles, leg, chosen, measures, stage.tuning.adapted(moved.rates), plan, path)


def _path_entry(
    leg: int, chosen: Reweighting, potentials: Floats, sweeps: int, acceptance: float, autocorrelation: float
) -> Tempering:
    """Make the record of a single stage."""
    of_weights = (chosen.temperature, chosen.ess, chosen.log_increment, potentials.mean(), potentials.var())
    return Tempering(
        *(np.array([value]) for value in (leg, *of_weights, sweeps, acceptance, autocorrelation))
    )
