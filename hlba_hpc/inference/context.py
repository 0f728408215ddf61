"""What every phase of one fit shares."""

from dataclasses import dataclass, replace
from functools import cached_property

from hlba_hpc.inference.group.hierarchy import Hierarchy
from hlba_hpc.inference.group.recoding import recoded
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.likelihood.support import Support
from hlba_hpc.inference.likelihood.surrogate import Surrogates
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World


@dataclass(frozen=True)
class Context:
    design: Design
    seed: int
    world: World
    journal: Journal

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.design.group)

    @cached_property
    def recoded(self) -> Design:
        return recoded(self.design)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The exact one. With no hierarchy it also carries the prior's heavy tails, which θ can't."""
        hierarchy, exact = self.hierarchy, Likelihood.of(self.recoded, self.hierarchy.order)
        has_tails = hierarchy.fixed and len(hierarchy.mean_prior.dof) > 0
        return replace(exact, log_factor=hierarchy.log_heavy_tails) if has_tails else exact

    @cached_property
    def surrogates(self) -> Surrogates:
        return Surrogates(self.likelihood, self.world)

    @property
    def subjects(self) -> range:
        """This rank's share of them."""
        return range(self.hierarchy.subjects)[self.world.share(self.hierarchy.subjects)]

    @cached_property
    def supports(self) -> dict[int, Support]:
        """Of this rank's subjects."""
        return {j: Support(self.recoded, j, self.hierarchy.order, self.hierarchy.size) for j in self.subjects}

    def streams(self, count: int, *place: int | str) -> Streams:
        """For this rank's share of `count` particles, at this place in the run."""
        return Streams.at(self.world.share(count), self.seed, *place)
