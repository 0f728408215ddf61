"""The particles of an SMC run, or the chains of an MCMC run: at rest, and on the move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.numerics import algebra
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World, in_one_message


@dataclass(frozen=True)
class Particles:
    """With draws along the last axis, as the algebra takes them."""

    theta: Theta
    alpha: Floats  # (subjects, parameters, particles)
    log_likelihood: Floats  # (subjects, particles), under the surrogate
    correction: Floats  # the exact log likelihood less the surrogate; kept up only while the target needs it

    @classmethod
    def of(cls, theta: Theta, alpha: Floats) -> "Particles":
        """With likelihoods of 1, for the caller to replace."""
        return cls(theta, alpha, *np.zeros((2, *alpha.shape[::2])))

    def replaced(self, subjects: Flags, new: "Particles") -> "Particles":
        """With the new θ, and the new values of these (subjects, particles)."""
        return Particles(
            new.theta,
            np.where(subjects[:, None], new.alpha, self.alpha),
            np.where(subjects, new.log_likelihood, self.log_likelihood),
            np.where(subjects, new.correction, self.correction),
        )

    def cloud(self) -> "Cloud":
        parts = {"coefficients": self.theta.coefficients, "precision": self.theta.precision} | vars(self)
        return Cloud(**{name: np.ascontiguousarray(np.moveaxis(parts[name], -1, 0)) for name in _ARRAYS})


@dataclass(frozen=True)
class Cloud:
    """One rank's share, along the first axis, as ranks and files exchange it."""

    coefficients: Floats
    precision: Floats
    alpha: Floats
    log_likelihood: Floats
    correction: Floats

    def __len__(self) -> int:
        return len(self.alpha)

    def map(self, function: Callable[[Floats], Floats]) -> "Cloud":
        return Cloud(**{name: function(getattr(self, name)) for name in _ARRAYS})

    def resampled(self, ancestors: Ints, world: World) -> "Cloud":
        """This rank's share of the particles with these sorted numbers. All arrays go in one message."""
        if world.size == 1:
            return self.part(ancestors)
        arrays = [getattr(self, name) for name in _ARRAYS]
        return Cloud(*in_one_message(lambda rows: world.fetch(rows, ancestors), arrays))

    def pooled(self, team: Team) -> "Cloud":
        """All the team's particles, with this member's subjects."""
        if team.is_alone:
            return self
        return Cloud(
            *in_one_message(team.ranks.collect, [self.coefficients, self.precision]),
            *in_one_message(team.by_subject, [self.alpha, self.log_likelihood, self.correction], 2),
        )

    def returned(self, team: Team) -> "Cloud":
        """The other way, for a trace."""
        if team.is_alone:
            return self
        own = [part.swapaxes(1, 2) for part in (self.alpha, self.log_likelihood, self.correction)]
        own = [part.swapaxes(1, 2) for part in in_one_message(team.by_particle, own, 2)]
        return Cloud(self.coefficients[team.own], self.precision[team.own], *own).map(np.ndarray.copy)

    def part(self, rows: slice | tuple[slice, ...] | np.ndarray) -> "Cloud":
        return self.map(lambda array: array[rows])

    def summaries(self) -> Floats:
        """β, the log of Σ's diagonal and ½ log |Ω|: the numbers of a particle that mix most slowly."""
        root = algebra.cholesky(self.precision.T)
        variances = algebra.diagonal(algebra.inverse(root))
        return np.column_stack([self.coefficients, np.log(variances).T, algebra.log_determinant(root)])

    def theta(self) -> Theta:
        return Theta(self.coefficients.T.copy(), self.precision.transpose(1, 2, 0).copy())

    def particles(self) -> Particles:
        own = self.map(lambda array: np.ascontiguousarray(np.moveaxis(array, 0, -1)))
        return Particles(
            Theta(own.coefficients, own.precision), own.alpha, own.log_likelihood, own.correction
        )

    @staticmethod
    def join(clouds: Sequence["Cloud"], axis: int = 0) -> "Cloud":
        return Cloud(**{name: np.concatenate([getattr(c, name) for c in clouds], axis) for name in _ARRAYS})

    @staticmethod
    def trace(clouds: Sequence["Cloud"]) -> "Cloud":
        """Successive states of the same particles, along a new second axis."""
        return Cloud.join([cloud.map(lambda array: array[:, None]) for cloud in clouds], 1)

    def extended(self, trace: "Cloud") -> "Cloud":
        """This trace, followed by another."""
        return Cloud.join([self, trace], 1)

    def last(self) -> "Cloud":
        """A trace's final state."""
        return self.map(lambda array: array[:, -1])

    def flat(self) -> "Cloud":
        """A trace's states as particles, one particle's after another's."""
        return self.map(lambda array: array.reshape(len(array) * array.shape[1], *array.shape[2:]))


_ARRAYS = [field.name for field in fields(Cloud)]
