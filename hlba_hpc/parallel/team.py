"""Where each rank has few particles, neighbouring ranks pool theirs and split the subjects instead.

The kernels work on whole vectors of particles, so a rank with two of them would waste most of its time.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics.compiled import kernel
from hlba_hpc.numerics.vector_maths import ROUNDER
from hlba_hpc.numerics.vectors import WIDTH, fma, load, store, widen
from hlba_hpc.parallel.world import Array, World

# These costs choose the team's size. Their unit is a sweep of one vector of particles for one subject.
_SET_UP = 0.6  # Each subject costs this much before its first vector.
_GROUP = 2.0  # Each vector costs this much for θ's part of the joint moves, which every member makes.
_TALK, _TRANSFER = 25.0, 0.004  # A team pays for its collectives, and for each subject's values in them.
_GRAIN = 2.0**-26  # Multiples of it add up exactly while they stay below 10⁸.


@dataclass(frozen=True)
class Team:
    """A team is some neighbouring ranks that pool their particles, and each take a share of the subjects."""

    ranks: World
    particles_of: tuple[int, ...]  # Each member brought this many.
    subjects_of: tuple[int, ...]  # Each member takes this many.

    @classmethod
    def of(cls, world: World, particles: int, subjects: int) -> "Team":
        """Form the team that this rank belongs to. Call it on every rank, with its number of particles."""
        counts = tuple(world.sizes(particles).tolist())
        size = _best_size(counts, subjects)
        ranks = world.split(size) if size > 1 else World()
        return cls(ranks, counts[world.rank - ranks.rank :][: ranks.size], ranks.shares(subjects))

    @property
    def is_alone(self) -> bool:
        return self.ranks.size == 1

    @property
    def subjects(self) -> slice:
        """Return the subjects that this rank takes."""
        return self.ranks.share(sum(self.subjects_of))

    @property
    def own(self) -> slice:
        """Return the places of this rank's particles among the team's."""
        before = sum(self.particles_of[: self.ranks.rank])
        return slice(before, before + self.particles_of[self.ranks.rank])

    def by_subject(self, rows: Array) -> Array:
        """Exchange (own particles, all subjects, ...) for (the team's particles, own subjects, ...)."""
        return self.ranks.transpose(rows, self.particles_of).swapaxes(0, 1)

    def by_particle(self, rows: Array) -> Array:
        """Exchange (the team's particles, own subjects, ...) for (own particles, all subjects, ...)."""
        return self.ranks.transpose(rows.swapaxes(0, 1), self.subjects_of, self.particles_of)

    def summed(self, terms: Floats) -> Floats:
        """Add up (blocks, own subjects, WIDTH) over the team's subjects, to give (blocks, 1, WIDTH).

        The terms are rounded to multiples of a grain, so the sum doesn't depend on who holds which.
        """
        own = np.empty((len(terms), 1, WIDTH))
        _count_grains(np.ascontiguousarray(terms), own)
        return self.ranks.total(own) * _GRAIN


@kernel
def _count_grains(terms: Floats, out: Floats) -> None:
    """Round each term to a whole number of grains, and put the sum over subjects in `out`."""
    for block in range(len(terms)):
        count = widen(0.0)
        for j in range(terms.shape[1]):
            count = count + (fma(load(terms[block, j], 0), 1 / _GRAIN, ROUNDER) - ROUNDER)
        store(out[block, 0], 0, count)


@lru_cache(maxsize=256)
def _best_size(counts: tuple[int, ...], subjects: int) -> int:
    """Choose the size of team at which the busiest rank has the least work."""

    def busiest_ranks_cost(size: int) -> float:
        starts = np.arange(0, len(counts), size)
        vectors = np.ceil(np.add.reduceat(counts, starts) / WIDTH)
        members = np.diff(np.r_[starts, len(counts)])
        work = (vectors + _SET_UP) * np.ceil(subjects / members) + _GROUP * vectors
        return float(np.max((work + (size > 1) * (_TALK + _TRANSFER * subjects * vectors)) * (vectors > 0)))

    return min(range(1, min(len(counts), subjects) + 1), key=busiest_ranks_cost)
