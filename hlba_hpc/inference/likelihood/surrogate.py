"""The study's compressed likelihood, with each subject at a level that suits where its posterior lies."""

from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.loops.inputs import Nodes
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.coreset import reweighted, run_weights
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.parallel.world import World

STUDY_VARIANCE = 0.2  # aimed at for compression's error in the study's log likelihood, over the posterior
_SLACK = 2.0  # a variance over a few chains is noisy, and is measured again and again


@dataclass(frozen=True)
class Compression:
    levels: Ints  # of each subject
    weights: Floats  # of each run, for `reweighted`; empty if all are 1


def is_coarse(errors: Floats) -> Flags:
    """For each subject, whether its `errors`, as (draws, subjects), vary too much.

    Alike subjects move together, and then their errors' sum varies more than their variances add up to.
    """
    own, whole, limit = errors.var(axis=0), errors.sum(axis=1).var(), _SLACK * STUDY_VARIANCE
    together = whole / own.sum() if whole > max(limit, own.sum()) else 1.0
    return np.asarray(~(together * own < limit / errors.shape[1]))


class Surrogates:
    """Call `at` and `refined` on every rank. Each compresses a share of the subjects."""

    def __init__(self, exact: Likelihood, world: World) -> None:
        self._exact, self._world = exact, world
        self._subjects: dict[tuple[int, int], Likelihood] = {}
        self._latest = b"", exact

    def at(self, compression: Compression) -> Likelihood:
        levels, world = compression.levels, self._world
        if np.all(levels == EXACT):
            return self._exact
        if (key := levels.tobytes() + compression.weights.tobytes()) != self._latest[0]:
            own = [self.of(j, int(levels[j])).nodes for j in range(len(levels))[world.share(len(levels))]]
            sizes = world.collect(np.concatenate([np.empty(0, int), *(np.diff(n.first) for n in own)]))
            values = world.collect(
                np.concatenate(
                    [np.empty((0, len(Nodes._fields) - 1)), *(np.column_stack(n[1:]) for n in own)]
                )
            )
            whole = replace(self._exact, nodes=Nodes(np.r_[0, np.cumsum(sizes)], *values.T.copy()))
            self._latest = key, reweighted(whole, compression.weights) if len(compression.weights) else whole
        return self._latest[1]

    def refined(self, old: Compression, coarse: Flags, renewed: Flags, alpha: Floats) -> Compression:
        """One level finer for the `coarse` subjects. The `renewed` ones get a coreset from these draws."""
        levels, world, first = np.minimum(old.levels + coarse, EXACT), self._world, self._exact.runs.first
        kept = old.weights if len(old.weights) else np.ones((first[-1], 2))
        weights: list[Floats] = [np.empty((0, 2))]
        for j, draws in zip(
            range(len(levels))[world.share(len(levels))], world.transpose(alpha), strict=True
        ):
            own = (
                np.ones((first[j + 1] - first[j], 2)) if levels[j] == EXACT else kept[first[j] : first[j + 1]]
            )
            if renewed[j] and levels[j] < EXACT:
                limit = STUDY_VARIANCE / len(levels) * 0.7 ** levels[j]
                own = run_weights(self.of(j, int(levels[j])), draws.T, limit)
            weights.append(own)
        whole = world.collect(np.concatenate(weights))
        return Compression(levels, whole if np.any(whole != 1) else whole[:0])

    def of(self, subject: int, level: int) -> Likelihood:
        """That of one subject alone."""
        if (subject, level) not in self._subjects:
            own = self._exact.subject(subject)
            self._subjects[subject, level] = own if level == EXACT else own.compressed(np.array([level]))
        return self._subjects[subject, level]
