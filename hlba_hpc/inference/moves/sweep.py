"""One PMwG iteration at any temperature, and its tuning. SMC, PMwG and the pilot all move by it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.moves import joint
from hlba_hpc.inference.moves.batch import Batch, batches
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.subjects import PLAIN_SHARE
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.vectors import WIDTH
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World

_JOINT = len(joint.MOVES)


@dataclass(frozen=True)
class Tuning:
    candidates: int
    mixture: float
    joint: Flags  # which of the joint moves are made
    sizes: Floats  # of each subject's local step, then of the joint moves

    @classmethod
    def initial(cls, subjects: int) -> "Tuning":
        return cls(2, 0.9, np.zeros(_JOINT, bool), np.r_[np.full(subjects, 0.7), 2, 0.7, 1, 1])

    def suited(self, target: Target) -> "Tuning":
        return replace(self, joint=target.needed)

    def adapted(self, rates: "Rates") -> "Tuning":
        """Step sizes that aim at accepting a third or so."""
        is_joint = np.arange(len(self.sizes)) >= len(rates.independent)
        change = np.where(np.isnan(rates.steps), 0, rates.steps - np.where(is_joint, 0.3, 0.4 * PLAIN_SHARE))
        return replace(self, sizes=(self.sizes * np.exp(1.5 * change)).clip(1e-3, np.where(is_joint, 3, 1)))


@dataclass(frozen=True)
class Rates:
    """The shares of moves accepted."""

    independent: Floats  # by subject, of conditional Monte Carlo
    steps: Floats  # in the order of `Tuning.sizes`; NaN for moves that weren't tried


def sweep(batch: Batch, tuning: Tuning, of_subjects: Floats, jointly: Floats) -> None:
    """The tiles count the moves that are accepted."""
    batch.gibbs()
    batch.condition()
    of_subjects += batch.move_subjects(tuning.sizes, 1, tuning.candidates - 1)
    for move in joint.MOVES:
        if tuning.joint[move]:
            jointly[:, move] += batch.move_jointly(move, float(tuning.sizes[move - _JOINT]))


def advance(
    target: Target,
    cloud: Cloud,
    tuning: Tuning,
    streams: Streams,
    world: World,
    sweeps: int,
    snapshots: int = 1,
    watch: Callable[[Batch], None] | None = None,
) -> tuple[Cloud, Rates]:
    """A trace of this rank's cloud, with one snapshot every `sweeps`. Call it on every rank.

    `watch` sees each batch once it has moved.
    """
    subjects = target.hierarchy.subjects
    team = Team.of(world, len(cloud), subjects)
    pooled, keys, traces = cloud.pooled(team), team.ranks.collect(streams.keys), []
    independent, steps = np.zeros(subjects), np.zeros(subjects + _JOINT)
    for part in batches(target, len(pooled), tuning.candidates, team.ranks.size):
        batch = Batch(target, pooled.part(part), keys[part], team, tuning.candidates - 1, tuning.mixture)
        blocks, own = -(-batch.count // WIDTH), team.subjects.stop - team.subjects.start
        of_subjects, jointly, states = (
            np.zeros((blocks, own, 2 * WIDTH)),
            np.zeros((blocks, _JOINT, WIDTH)),
            [],
        )
        for _ in range(snapshots):
            for _ in range(sweeps if batch.count else 0):
                sweep(batch, tuning, of_subjects, jointly)
            states.append(batch.cloud())
        traces.append(Cloud.trace(states))
        if watch:
            watch(batch)
        independent[team.subjects] += batch.rows(of_subjects[..., :WIDTH]).sum(axis=0)
        steps[team.subjects] += batch.rows(of_subjects[..., WIDTH:]).sum(axis=0)
        steps[subjects:] += batch.rows(jointly).sum(axis=0) * (team.ranks.rank == 0)
    counts = world.total(np.concatenate([independent, steps, [len(cloud) * sweeps * snapshots]]))
    shares = counts[:-1] / counts[-1]
    shares[-_JOINT:][~tuning.joint] = np.nan
    return Cloud.join(traces).returned(team), Rates(shares[:subjects], shares[subjects:])
