"""The tempered distributions that the moves leave invariant.

With L̃ a cheap surrogate for the likelihood L, temperature a and exactness e:

    π ∝ [q(θ)·Π q_j(α_j)]^(1 − c) · [p(θ)·Π N(α_j; θ)]^c · Π L̃_j^a · Π (L_j/L̃_j)^e

From the pilot's start c = a. From the prior c = 1, which is the paper's path. First a rises to 1, then e.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.proposals import Proposals
from hlba_hpc.inference.group.contract import GroupMoves, GroupPrior, PathPoint
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.likelihood.contract import LogLikelihood
from hlba_hpc.inference.moves.subject_density import Conditionals, Densities
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.student import dof_for, log_student

_COORDINATES_FROM = 0.05  # Colder than this on the prior's path, the pilot's coordinates lose mass.


@dataclass(frozen=True)
class Target:
    """One distribution on the path, with the proposals that guide its moves. By default, L̃'s posterior."""

    group: GroupPrior
    surrogate: LogLikelihood
    exact: LogLikelihood
    proposals: Proposals
    temperature: float = 1.0
    exactness: float = 0.0
    from_prior: bool = False

    @property
    def weight(self) -> float:
        """The power c on the hierarchical model, at this point of the path."""
        return 1.0 if self.from_prior else self.temperature

    @property
    def needs_exact(self) -> bool:
        """Whether a move must also be tested under the exact likelihood."""
        return self.exactness > 0 and self.exact is not self.surrogate

    @cached_property
    def group_moves(self) -> GroupMoves:
        """The moves of θ at this point of the path."""
        point = PathPoint(self.weight, self.proposals.group_start, self.temperature)
        return self.group.moves(point, self._blended(*self.proposals.mean_precisions))

    def conditionals(self, fitted_share: float, own: slice) -> Conditionals:
        """Describe the subjects given θ for the kernels, which may ask for just these subjects."""
        group, proposals, normals = self.group, self.proposals, self.proposals.subjects.normals
        coordinates, dof = proposals.subjects.coordinates, dof_for(group.size)
        if self.from_prior and self.temperature < _COORDINATES_FROM:
            coordinates = coordinates.identity()
        constant = float(log_student(np.zeros(1), group.size, dof)[0])
        densities = Densities(
            float(self.weight), dof, constant, fitted_share, coordinates, proposals.subject_start
        )
        precision = np.empty(normals.precision.shape)
        precision[own] = self._blended(normals.precision[own], normals.marginal_precision[own])
        shift = self._blended(normals.shift, normals.marginal_shift)
        is_alike = len(group.names) == group.size and not group.covariance_of.any()
        return Conditionals(
            densities, group.means, group.covariance_of, is_alike, proposals.subjects.offset, precision, shift
        )

    def draw_start(self, streams: Streams) -> tuple[Theta, Floats]:
        """Draw θ and α independently at temperature 0."""
        group, proposals = self.group, self.proposals
        if self.from_prior:
            theta = group.draw(streams)
            return theta, group.draw_subjects(theta, streams)
        theta, subjects = proposals.group_start.draw(streams), proposals.subjects
        varying = subjects.coordinates.to_alpha(proposals.subject_start.draw(streams))
        offsets = subjects.offset.at(group.shared_of(theta.coefficients))
        return theta, group.with_shared(varying + offsets, theta)

    def correction(self, alpha: Floats, log_likelihood: Floats) -> Floats:
        """Give log L − log L̃, from α and its log L̃."""
        if self.exact is self.surrogate:
            return np.zeros_like(log_likelihood)
        return self.exact(alpha) - log_likelihood

    def _blended(self, of_likelihood: Floats, of_start: Floats) -> Floats:
        """Give the precision or the shift of a normal that stands for L̃_j^a·q_j^(1 − c)."""
        return self.temperature * of_likelihood + (1 - self.weight) * of_start
