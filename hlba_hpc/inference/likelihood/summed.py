"""Adding up the log densities of each subject's independent trials, for many particles at once."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import NON_DECISION, Compiled, Family
from hlba_hpc.families.loops.inputs import Limits, Nodes, Rows, Runs, Summands
from hlba_hpc.families.loops.summation import scratch_for
from hlba_hpc.inference.likelihood import interpreted
from hlba_hpc.inference.likelihood.compression import compress
from hlba_hpc.inference.likelihood.contract import LogLikelihood
from hlba_hpc.inference.likelihood.runs import lay_out
from hlba_hpc.inference.likelihood.segments import segments_of
from hlba_hpc.inputs.design.model_arrays import Design


@dataclass(frozen=True)
class Likelihood(LogLikelihood):
    """A design's trials as the kernels take them: sorted into runs, each with its weighted times."""

    rows: Rows
    runs: Runs
    nodes: Nodes
    family: Family
    # A soft likelihood floors each trial, and has a steep slope where the exact one is zero.
    # That keeps particles alive far from the posterior. It is never the one that results come from.
    soft: bool = False
    divisors: Ints | None = None  # For each run, how far after it lies its chance of being kept, or 0.

    @classmethod
    def of(cls, design: Design, order: Ints | None = None) -> "Likelihood":
        """Lay a design out. `order` has the design's place for each row of α, if they differ."""
        rows, runs, nodes, divisors = lay_out(design)
        if order is not None:
            place = np.r_[np.argsort(order), -1]
            rows = rows._replace(column=place[rows.column], rate=place[rows.rate])
        return cls(rows, runs, nodes, design.family, divisors=divisors)

    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        """Add up the log densities of each subject's trials."""
        if isinstance(family := self.family, Compiled):
            scratch = scratch_for(threading.get_ident(), *self.runs.race.shape[1:], alpha.shape[-2])
            family.kernel.sum_over_trials(alpha, first, self._summands, family.switches, scratch, out)
        else:
            interpreted.sum_over_trials(family, alpha, first, self._summands, out)

    @cached_property
    def _summands(self) -> Summands:
        place, limit = {q.name: k for k, q in enumerate(self.family.quantities)}, self.family.limit
        upper, lower = (place[limit.upper], place[limit.lower]) if limit else (-1, -1)
        limits = Limits(place.get(NON_DECISION, -1), upper, lower)
        return Summands(
            self.rows, self.runs, self.nodes, segments_of(self.runs, self.nodes), limits, self.soft
        )

    def subject(self, index: int) -> "Likelihood":
        """Give the likelihood of one subject alone."""
        low, high = self.runs.first[index : index + 2]
        first = self.nodes.first[low : high + 1]
        runs = Runs._make([np.array([0, high - low]), *(part[low:high] for part in self.runs[1:])])
        nodes = Nodes(first - first[0], *(part[first[0] : first[-1]] for part in self.nodes[1:]))
        divisors = None if self.divisors is None else self.divisors[low:high]
        return replace(self, runs=runs, nodes=nodes, divisors=divisors)

    def compressed(self, levels: Ints) -> "Likelihood":
        """Give a surrogate, with one level of `compression.LEVELS` for each subject."""
        of_runs = np.repeat(levels, np.diff(self.runs.first))
        return replace(self, nodes=compress(self.nodes, of_runs, self.runs.until > 0))

    def softened(self) -> "Likelihood":
        """Give the form that floors each trial's density."""
        return replace(self, soft=True)
