"""Density-tempered SMC, the paper's Algorithm 3: reweight, resample, move. It runs in either direction.

Each rank moves its own share of the particles. Rank 0 sees one number per particle, from which it finds
the next temperature and the ancestors. Particles then go straight from rank to rank.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.measures import Potentials, draw_start, potentials_of, with_correction
from hlba_hpc.inference.moves.sweep import Tuning, advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.outcome import Tempering
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import generator
from hlba_hpc.parallel.world import in_one_message

_AUTOCORRELATION = 0.3  # the correlation of U across a stage's moves that the number of sweeps aims at
_GROUP_AUTOCORRELATION = 0.45  # and that of θ's slowest summary, which U's noise can hide
_GROUP_SWEEPS = 16  # the most that θ alone may ask for
_EXACT_SWEEPS = 4  # the most under the exact likelihood, which is dear and changes little
_MOST_SWEEPS = 24
_MOST_STAGES = 20_000


@dataclass(frozen=True)
class Effort:
    particles: int
    ess: float  # the share of them that each step keeps effective
    sweeps: int | None  # at each stage; None follows the measured mixing
    extra_sweeps: int = 0  # beyond those that it asks for
    fewest_sweeps: float = 0.0  # that it may ask for at the posterior; at temperature a, a² times as many


@dataclass(frozen=True)
class Stage:
    cloud: Cloud
    potentials: Floats  # of all particles
    summaries: Floats  # the same: the numbers that mix most slowly
    tuning: Tuning
    sweeps: float  # for the next stage, before rounding
    path: Tempering
    influence: Floats  # for each particle, the sum along its lineage of (weight/mean weight − 1)
    variance: float  # of the sum of the log increments so far

    @property
    def leg(self) -> int:
        return int(self.path.leg[-1])

    @property
    def temperature(self) -> float:
        return float(self.path.temperature[-1])


@dataclass(frozen=True)
class Reweighting:
    """Rank 0's decision."""

    temperature: float
    ess: float
    log_increment: float
    ancestors: Ints
    influence: Floats
    variance: float


class Leg(NamedTuple):
    number: int
    temperature: float
    end: float
    cloud: Cloud
    potentials: Floats


class Moved(NamedTuple):
    cloud: Cloud
    potentials: Floats
    summaries: Floats
    sweeps: int
    acceptance: float
    tuning: Tuning  # for the next stage


@dataclass(frozen=True)
class Temperer:
    """Leg 0 joins the start to the surrogate's posterior, and leg 1 joins that to the exact one."""

    context: Context
    phase: str
    target: Target
    effort: Effort

    @property
    def last_leg(self) -> int:
        return 0 if self.target.surrogate is self.target.exact else 1

    def forward(self, tuning: Tuning) -> Stage:
        """From independent draws of the start. The log increments add up to the log evidence."""
        return self._run(lambda: self._first(self.draw_start(), 0, 0.0, tuning, 2.0), (self.last_leg, 1.0))

    def reverse(self, posterior: Cloud, tuning: Tuning, sweeps: float, coldest: float) -> Stage:
        """From draws of the exact posterior, down to a temperature. The increments add up to log Z_a/Z."""
        return self._run(lambda: self._first(posterior, self.last_leg, 1.0, tuning, sweeps), (0, coldest))

    def draw_start(self, number: int = 0) -> Cloud:
        """Each number gives other draws."""
        place = (self.phase, "start", number)
        return draw_start(
            self.at(0, 0.0), self.context.streams(self.effort.particles, *place), self.context.world
        )

    def at(self, leg: int, temperature: float) -> Target:
        if leg:
            return replace(self.target, exactness=temperature)
        return replace(self.target, temperature=temperature)

    def potentials(self, cloud: Cloud, leg: int) -> Floats:
        """Of all particles, on every rank."""
        world = self.context.world
        return world.collect(
            algebra.total(cloud.correction.T) if leg else potentials_of(self.target, cloud, world)
        )

    def _run(self, start: Callable[[], Stage], goal: tuple[int, float]) -> Stage:
        return self.context.journal.run(
            self.phase, Stage, start, lambda s: self._step(s, *goal), lambda s: self._progress(s, *goal)
        )

    def _first(self, cloud: Cloud, leg: int, temperature: float, tuning: Tuning, sweeps: float) -> Stage:
        potentials, count = self.potentials(cloud, leg), self.effort.particles
        unweighted = Reweighting(temperature, 1.0, 0.0, np.arange(count), np.zeros(count), 0.0)
        path = _entry(leg, unweighted, potentials, 0, 1.0, 0.0)
        summaries = self.context.world.collect(self._summaries(cloud))
        return Stage(cloud, potentials, summaries, tuning, sweeps, path, unweighted.influence, 0.0)

    def _step(self, stage: Stage, last_leg: int, goal: float) -> Stage:
        """Reweight, resample, move."""
        world, (leg, temperature, end, cloud, before) = (
            self.context.world,
            self._next_leg(stage, last_leg, goal),
        )
        chosen = world.broadcast(self._reweight(stage, before, temperature, end) if world.rank == 0 else None)
        assert chosen is not None
        moved = self._move(stage, leg, chosen.temperature, cloud.resampled(chosen.ancestors, world))
        return self._following(stage, leg, chosen, before, moved)

    def _next_leg(self, stage: Stage, last_leg: int, goal: float) -> Leg:
        """Where the next step lies. The end of one leg is the start of the other."""
        leg, temperature, cloud, potentials = stage.leg, stage.temperature, stage.cloud, stage.potentials
        if leg != last_leg and temperature == last_leg:
            leg, temperature = last_leg, 1 - temperature
            cloud = with_correction(self.target, cloud, self.context.world) if leg else cloud
            potentials = self.potentials(cloud, leg)
        return Leg(leg, temperature, goal if leg == last_leg else float(last_leg), cloud, potentials)

    def _move(self, stage: Stage, leg: int, temperature: float, cloud: Cloud) -> Moved:
        effort, target = self.effort, self.at(leg, temperature)
        tuning, most = stage.tuning.suited(target), _EXACT_SWEEPS if leg else math.inf
        sweeps = effort.sweeps or round(min(stage.sweeps + effort.extra_sweeps, most))
        streams = self.context.streams(effort.particles, self.phase, len(stage.path.leg))
        world, potentials = self.context.world, Potentials(target)
        trace, rates = advance(
            target, cloud, tuning, streams, world, sweeps, watch=None if leg else potentials.see
        )
        moved = trace.last()
        if leg and not temperature:  # moves that need no exact likelihood have left its correction behind
            moved = with_correction(target, moved, world)
        own = algebra.total(moved.correction.T) if leg else potentials.of(moved)
        after, summaries = in_one_message(world.collect, [own, self._summaries(moved)])
        return Moved(moved, after, summaries, sweeps, float(rates.independent.mean()), tuning.adapted(rates))

    def _summaries(self, cloud: Cloud) -> Floats:
        return cloud.alpha[:, 0] if self.target.hierarchy.fixed else cloud.summaries()

    def _following(self, stage: Stage, leg: int, chosen: Reweighting, before: Floats, moved: Moved) -> Stage:
        """Measure how far the particles moved, plan the next sweeps by that, and extend the record."""
        world, after, planned = self.context.world, moved.potentials, stage.sweeps
        old, new = np.vstack([before, stage.summaries.T]), np.vstack([after, moved.summaries.T])
        correlations = world.broadcast(
            _rank_correlations(old[:, chosen.ancestors], new) if world.rank == 0 else np.empty(0)
        )
        autocorrelation = float(correlations[0])
        if not leg:
            planned = self._next_sweeps(planned, moved.sweeps, autocorrelation, float(correlations[1:].max()))
            planned = max(planned, self.effort.fewest_sweeps * chosen.temperature**2)
        entry = _entry(leg, chosen, after, moved.sweeps, moved.acceptance, autocorrelation)
        path = Tempering(
            **{key: np.append(old, getattr(entry, key)) for key, old in vars(stage.path).items()}
        )
        return Stage(
            moved.cloud,
            after,
            moved.summaries,
            moved.tuning,
            planned,
            path,
            chosen.influence,
            chosen.variance,
        )

    def _reweight(self, stage: Stage, potentials: Floats, temperature: float, end: float) -> Reweighting:
        number, remaining = len(stage.path.leg), abs(end - temperature)
        if number > _MOST_STAGES:
            raise SamplingError(
                f"Tempering stalled at {temperature:.3g}. Use `start: pilot`, or a lower `smc.ess`."
            )
        sign = math.copysign(1, end - temperature)
        step = next_step(sign * potentials, remaining, self.effort.ess)
        weights = Weights(sign * step * potentials)
        uniform = generator(self.context.seed, self.phase, "resample", number).random()
        reached = end if step >= remaining else temperature + sign * step
        count = len(potentials)
        ancestors, own = weights.resample(count, uniform), count * weights.normalised - 1
        # To first order the log evidence errs by the sum over steps of the mean of `own`. So its variance
        # sums each step's own, and twice each particle's covariance with the terms of its ancestors.
        variance = stage.variance + float(own @ (own + 2 * stage.influence)) / count**2
        influence = (stage.influence + own)[ancestors]
        return Reweighting(reached, weights.ess / count, weights.log_mean, ancestors, influence, variance)

    def _next_sweeps(self, planned: float, made: int, autocorrelation: float, slowest: float) -> float:
        needed = max(
            _sweeps_for(_AUTOCORRELATION, made, autocorrelation),
            min(_sweeps_for(_GROUP_AUTOCORRELATION, made, slowest), _GROUP_SWEEPS),
        )
        halfway = math.sqrt(planned * needed)  # the measure is noisy
        return min(max(halfway, 2.0 if self.target.from_prior else 1.0), _MOST_SWEEPS)

    def _progress(self, stage: Stage, last_leg: int, goal: float) -> float:
        if (stage.leg, stage.temperature) == (last_leg, goal):
            return 1.0
        share = stage.temperature
        if self.target.from_prior:  # from the prior, temperatures rise about geometrically
            share = math.log1p(1e5 * share) / math.log1p(1e5)
        share = 0.95 + 0.04 * stage.temperature if stage.leg else 0.95 * share
        return share if goal == 1 else 0.99 - share


def _entry(
    leg: int, chosen: Reweighting, potentials: Floats, sweeps: int, rate: float, autocorrelation: float
) -> Tempering:
    values = {
        "leg": leg,
        "temperature": chosen.temperature,
        "ess": chosen.ess,
        "log_increment": chosen.log_increment,
        "potential_mean": potentials.mean(),
        "potential_variance": potentials.var(),
        "sweeps": sweeps,
        "acceptance": rate,
        "autocorrelation": autocorrelation,
    }
    return Tempering(**{name: np.array([value]) for name, value in values.items()})


def _rank_correlations(before: Floats, after: Floats) -> Floats:
    """Of each row. Copies of one particle share a rank. If all are copies, nothing shows that they moved."""
    both = np.concatenate([before, after])
    order = both.argsort(axis=1)
    ordered, ranks = np.take_along_axis(both, order, 1), np.zeros(both.shape)
    rises = (ordered[:, 1:] > ordered[:, :-1]) * np.arange(1, both.shape[1])
    np.put_along_axis(ranks, order[:, 1:], np.maximum.accumulate(rises, axis=1), 1)
    x, y = np.split(ranks - ranks.mean(axis=1, keepdims=True), 2)
    scale = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    return np.where(scale > 0, (x * y).sum(axis=1) / np.maximum(scale, 1e-300), before.any(axis=1))


def _sweeps_for(aim: float, made: int, autocorrelation: float) -> float:
    """Autocorrelation falls about geometrically with sweeps."""
    return made * math.log(aim) / math.log(min(max(autocorrelation, 0.01), 0.95))
