"""What every phase of one fit shares."""

from dataclasses import dataclass, field

from hlba_hpc.inference.group.contract import GroupPrior
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.likelihood.contract import SubjectLikelihood
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World


@dataclass(frozen=True)
class Context:
    """A model, the seed of its fit, the ranks that share the work, and the journal of its phases."""

    likelihood: SubjectLikelihood
    group: GroupPrior
    seed: int
    world: World = field(default_factory=World)
    journal: Journal = field(default_factory=Journal)
    is_part: bool = False  # The parts of a model must all use the same estimators, so that those add up.

    @property
    def subjects(self) -> range:
        """This rank's share of the subjects."""
        return range(self.group.subjects)[self.world.share(self.group.subjects)]

    def streams(self, count: int, *place: int | str) -> Streams:
        """Give the random streams of this rank's share of `count` particles, at this place in the run."""
        return Streams.at(self.world.share(count), self.seed, *place)
