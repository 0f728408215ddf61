"""A design's trials as a `SubjectLikelihood`, with compression for its surrogates."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.loops.inputs import Nodes
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.contract import (
    Compression,
    LogDensity,
    LogLikelihood,
    SubjectLikelihood,
    Support,
)
from hlba_hpc.inference.likelihood.coreset import reweighted, run_weights
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.support import support_of
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.parallel.world import World


class DesignLikelihood(SubjectLikelihood):
    """The likelihood of independent trials. α has the parameters in this `order`, and `size` vary."""

    exact_level = EXACT

    def __init__(self, design: Design, order: Ints, size: int) -> None:
        self.subjects, self.whole = design.trials.subjects, Likelihood.of(design, order)
        limit = f"{design.family.limit}, and " if design.family.limit else ""
        self.advice = (
            f"Check that the model's fixed values allow {limit}a t0 below this subject's fastest RT."
        )
        self._design, self._order, self._size = design, order, size
        self._supports: dict[int | None, Support] = {}
        self._compressed: dict[tuple[int, int], Likelihood] = {}
        self._latest: tuple[bytes, LogLikelihood] = b"", self

    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        """Add up the log densities of each subject's trials."""
        self.whole.evaluate(alpha, first, out)

    def softened(self) -> LogLikelihood:
        """Give the form that floors each trial's density."""
        return self.whole.softened()

    def support(self, subject: int | None) -> Support:
        """Guess from the RTs where the likelihood lives."""
        if subject not in self._supports:
            self._supports[subject] = support_of(self._design, subject, self._order, self._size)
        return self._supports[subject]

    def of_subject(self, subject: int, level: int, soft: bool = False) -> LogDensity:
        """Give one subject's log likelihood at a level of compression, or its softened form."""
        own = self._alone(subject, level).softened() if soft else self._alone(subject, level)
        return lambda alpha: own(alpha[None])[0]

    def coreset(self, subject: int, level: int, alpha: Floats, variance: float) -> Floats:
        """Weigh the subject's runs of trials, unless that would save little."""
        weights = run_weights(self._alone(subject, level), alpha, variance)
        return weights if np.any(weights != 1) else np.empty(0)

    def surrogate(self, compression: Compression, world: World) -> LogLikelihood:
        """Give all subjects' compressed likelihoods. The latest is kept, since the choice seldom changes."""
        if np.all(compression.levels == EXACT):
            return self
        key = b"".join(part.tobytes() for part in (compression.levels, *compression.coresets))
        if key != self._latest[0]:
            self._latest = key, self._joined(compression, world)
        return self._latest[1]

    def _joined(self, compression: Compression, world: World) -> Likelihood:
        """Compress this rank's share of the subjects, and join all ranks' into one likelihood."""
        share = range(len(self.subjects))[world.share(len(self.subjects))]
        each = world.collect_objects([self._alone(j, int(compression.levels[j])).nodes for j in share])
        first = np.cumsum(np.concatenate([[0], *(np.diff(nodes.first) for nodes in each)]))
        columns = [np.concatenate(column) for column in zip(*each, strict=True)]
        whole = replace(self.whole, nodes=Nodes(first, *columns[1:]))
        if not any(map(len, compression.coresets)):
            return whole
        runs = zip(compression.coresets, np.diff(whole.runs.first), strict=True)
        return reweighted(whole, np.concatenate([own if len(own) else np.ones((n, 2)) for own, n in runs]))

    def _alone(self, subject: int, level: int) -> Likelihood:
        """Give the likelihood of one subject, compressed to this level."""
        if (subject, level) not in self._compressed:
            own = self.whole.subject(subject)
            self._compressed[subject, level] = own if level == EXACT else own.compressed(np.array([level]))
        return self._compressed[subject, level]
