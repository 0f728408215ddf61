"""Density-tempered SMC, the paper's Algorithm 3: reweight, resample, move.

Each rank moves its own share of the particles. Rank 0 sees one number per particle, from which it finds
the next temperature and the ancestors. Particles then go straight from rank to rank.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError
from hlba_hpc.evidence.weights import Weights, next_step
from hlba_hpc.lanes import algebra
from hlba_hpc.lanes.streams import Streams, generator
from hlba_hpc.moves.cloud import Cloud
from hlba_hpc.moves.sweep import Tuning, acceptance, advance, batches, potentials_of, with_gap
from hlba_hpc.moves.target import Target
from hlba_hpc.samplers.context import Context
from hlba_hpc.samplers.outcome import Tempering
from hlba_hpc.study.settings import SmcSettings

_MEMORY = 0.3  # the correlation of U across a stage's moves that the number of sweeps aims at
_GROUP_MEMORY = 0.35  # and that of θ's slowest landmark, which U's noise can hide
_GROUP_SWEEPS = 16  # the most that θ alone may ask for
_EXACT_SWEEPS = 6  # the most under the exact likelihood, which is dear and changes little
_MOST_SWEEPS = 60
_MOST_STAGES = 20_000


@dataclass(frozen=True)
class Stage:
    cloud: Cloud
    potentials: Floats  # of all particles
    tuning: Tuning
    sweeps: float  # for the next stage, before rounding
    path: Tempering
    influence: Floats  # for each particle, the sum along its lineage of (weight/mean weight − 1)
    variance: float  # of the log evidence so far

    @property
    def leg(self) -> int:
        return int(self.path.leg[-1])

    @property
    def temperature(self) -> float:
        return float(self.path.temperature[-1])


@dataclass(frozen=True)
class Plan:
    """Rank 0's decision."""

    temperature: float
    ess: float
    log_increment: float
    ancestors: Ints
    influence: Floats
    variance: float


class Temperer:
    """Carries a cloud from the start to the surrogate's posterior (leg 0), and the exact one (leg 1)."""

    def __init__(self, context: Context, target: Target, tuning: Tuning, settings: SmcSettings) -> None:
        self.context, self.world, self.settings = context, context.world, settings
        self.target, self.tuning = target, tuning
        self.last_leg = 0 if target.surrogate is target.exact else 1

    def run(self) -> Stage:
        return self.context.journal.run("tempering", Stage, self.start, self.step, self.progress)

    def start(self) -> Stage:
        target, streams = self.at(0, 0.0), self.context.streams(self.settings.particles, "start")
        parts = batches(target, len(streams.keys), 1)
        cloud = Cloud.join([target.draw_start(Streams(streams.keys[part])).cloud() for part in parts])
        potentials = self.potentials(cloud, 0)
        path = _entry(0, 0.0, 1.0, 0.0, potentials, 0, 1.0, 0.0)
        return Stage(cloud, potentials, self.tuning, 3.0, path, np.zeros(len(potentials)), 0.0)

    def step(self, stage: Stage) -> Stage:
        number, leg, temperature = len(stage.path.leg), stage.leg, stage.temperature
        cloud, before = stage.cloud, stage.potentials
        if temperature == 1:
            leg, temperature, cloud = 1, 0.0, with_gap(self.target, cloud)
            before = self.potentials(cloud, leg)
        plan = self.world.broadcast(self.plan(stage, before, temperature) if self.world.rank == 0 else None)
        assert plan is not None
        cloud = cloud.map(lambda rows: self.world.fetch(rows, plan.ancestors))

        sweeps = self.settings.sweeps or round(min(stage.sweeps, _EXACT_SWEEPS) if leg else stage.sweeps)
        streams = self.context.streams(self.settings.particles, "stage", number)
        trace, counts = advance(self.at(leg, plan.temperature), cloud, stage.tuning, streams, sweeps)
        rates = acceptance(self.world.total(counts), sweeps * self.settings.particles, stage.tuning)

        after = self.potentials(trace.last(), leg)
        memory = _rank_correlation(before[plan.ancestors], after)
        landmarks = (self.world.collect(c.landmarks()).T for c in (cloud, trace.last()))
        slowest = max(map(_rank_correlation, *landmarks))
        needed = max(
            _sweeps_for(_MEMORY, sweeps, memory),
            min(_sweeps_for(_GROUP_MEMORY, sweeps, slowest), _GROUP_SWEEPS),
        )
        halfway = math.sqrt(stage.sweeps * needed)  # the measure is noisy
        planned = min(max(halfway, 2.0), _MOST_SWEEPS)
        entry = _entry(
            leg,
            plan.temperature,
            plan.ess,
            plan.log_increment,
            after,
            sweeps,
            rates.independent.mean(),
            memory,
        )
        path = Tempering(
            *map(np.concatenate, zip(vars(stage.path).values(), vars(entry).values(), strict=True))
        )
        return Stage(
            trace.last(), after, stage.tuning.adapted(rates), planned, path, plan.influence, plan.variance
        )

    def plan(self, stage: Stage, potentials: Floats, temperature: float) -> Plan:
        number = len(stage.path.leg)
        if number > _MOST_STAGES:
            raise SamplingError(
                f"Tempering stalled at {temperature:.3g}. Use `start: pilot`, or a lower `smc.ess`."
            )
        step = next_step(potentials, 1 - temperature, self.settings.ess)
        weights = Weights(step * potentials)
        uniform = generator(self.context.seed, "resample", number).random()
        reached = 1.0 if step >= 1 - temperature else temperature + step
        count = len(potentials)
        ancestors, own = weights.resample(count, uniform), count * weights.normalised - 1
        # A step's error is correlated with those of earlier steps, as far as particles remember them.
        variance = stage.variance + float(own @ (own + 2 * stage.influence)) / count**2
        influence = (stage.influence + own)[ancestors]
        return Plan(reached, weights.ess / count, weights.log_mean, ancestors, influence, variance)

    def at(self, leg: int, temperature: float) -> Target:
        return (
            replace(self.target, exactness=temperature)
            if leg
            else replace(self.target, temperature=temperature)
        )

    def potentials(self, cloud: Cloud, leg: int) -> Floats:
        """Of all particles, on every rank."""
        if leg:
            return self.world.collect(algebra.total(cloud.gap.T))
        return self.world.collect(potentials_of(self.target, cloud))

    def progress(self, stage: Stage) -> float:
        if stage.leg:
            return 1.0 if stage.temperature == 1 else 0.95 + 0.04 * stage.temperature
        if stage.temperature == 1 and not self.last_leg:
            return 1.0
        # From the prior, temperatures rise about geometrically.
        share = (
            math.log1p(1e5 * stage.temperature) / math.log1p(1e5)
            if self.target.from_prior
            else stage.temperature
        )
        return 0.95 * share


def _entry(
    leg: int,
    temperature: float,
    ess: float,
    increment: float,
    potentials: Floats,
    sweeps: int,
    rate: float,
    memory: float,
) -> Tempering:
    values = (leg, temperature, ess, increment, potentials.mean(), potentials.var(), sweeps, rate, memory)
    return Tempering(*(np.array([value]) for value in values))


def _rank_correlation(before: Floats, after: Floats) -> float:
    """Copies of one particle share a rank. If all are copies of one, nothing shows that they have moved."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (before, after)]
    return float(np.min(np.corrcoef(ranks))) if ranks[0].any() and ranks[1].any() else float(before.any())


def _sweeps_for(aim: float, made: int, memory: float) -> float:
    """Memory falls about geometrically with sweeps."""
    return made * math.log(aim) / math.log(min(max(memory, 0.01), 0.95))
