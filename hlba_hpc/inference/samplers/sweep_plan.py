"""How many sweeps each stage of tempering makes: enough for the particles to forget their ancestors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats

_MEMORY = 0.4  # Sweeps aim at this correlation across a stage. Below it, more particles gain more.
_MOST_SWEEPS = 16  # Deep in a funnel no number would reach the aim, and the next stages mend what is left.


@dataclass(frozen=True)
class SweepPlan:
    """The sweeps of the next stage."""

    stated: int | None  # The study's own number is obeyed.
    extra: int  # So many are made beyond those that the mixing asks for.
    asked: float = 2.0

    @property
    def sweeps(self) -> int:
        """The number of sweeps."""
        return self.stated or round(self.asked + self.extra)

    def after(self, memory: float) -> "SweepPlan":
        """Plan anew, given the correlation that the last stage left. That falls geometrically with sweeps."""
        needed = self.sweeps * math.log(_MEMORY) / math.log(min(max(memory, 0.01), 0.95))
        halfway = math.sqrt(self.asked * needed)  # The measure is noisy.
        return replace(self, asked=min(max(halfway, 1.0), _MOST_SWEEPS))


def rank_correlations(before: Floats, after: Floats) -> Floats:
    """Give Spearman's correlation of each column. It is 1 if all particles are copies of one."""
    both = np.concatenate([before.T, after.T])
    order = both.argsort(axis=1)
    ordered, ranks = np.take_along_axis(both, order, 1), np.zeros(both.shape)
    rises = (ordered[:, 1:] > ordered[:, :-1]) * np.arange(1, both.shape[1])  # Copies share a rank.
    np.put_along_axis(ranks, order[:, 1:], np.maximum.accumulate(rises, axis=1), 1)
    x, y = np.split(ranks - ranks.mean(axis=1, keepdims=True), 2)
    scale = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    return np.where(scale > 0, (x * y).sum(axis=1) / np.maximum(scale, 1e-300), before.any(axis=0))
