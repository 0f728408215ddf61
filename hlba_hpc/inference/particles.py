"""The particles of an SMC run or the chains of an MCMC run, and the record of their states over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.numerics import algebra
from hlba_hpc.parallel.world import World, in_one_message

_LEAST_PIVOT = 1e-12  # Below this share of Ω's diagonal, a pivot of its Cholesky factor is rounding error.


@dataclass(frozen=True)
class States:
    """The arrays that `Particles` and `Trace` have in common. A rank holds a share of their first axis."""

    coefficients: Floats
    precisions: Floats
    latent: Floats
    alpha: Floats  # (..., subjects, parameters)
    log_likelihood: Floats  # (..., subjects), under the surrogate
    correction: Floats  # It is the exact log likelihood less that, and is kept up only where it is needed.

    def __len__(self) -> int:
        return len(self.alpha)

    @property
    def arrays(self) -> list[Floats]:
        """The fields, in order."""
        return list(vars(self).values())

    def map(self, function: Callable[[Floats], Floats]) -> Self:
        """Apply a function to each array."""
        return type(self)(*map(function, self.arrays))

    def part(self, index: slice | tuple[slice | np.ndarray, ...] | np.ndarray) -> Self:
        """Index each array alike."""
        return self.map(lambda array: array[index])

    def collected(self, world: World) -> Self:
        """Give all ranks' shares, on every rank."""
        return type(self)(*in_one_message(world.collect, self.arrays))

    @classmethod
    def join(cls, parts: Sequence[Self], axis: int = 0) -> Self:
        """Concatenate each array."""
        return cls(*(np.concatenate(own, axis) for own in zip(*(part.arrays for part in parts), strict=True)))


class Particles(States):
    """The state of some particles, which lie along the first axis: θ, and every subject's α."""

    @classmethod
    def of(cls, theta: Theta, alpha: Floats) -> "Particles":
        """Make particles from arrays whose draws are last. The caller fills in their likelihoods."""
        arrays = (
            theta.coefficients,
            theta.precisions,
            theta.latent,
            alpha,
            *np.zeros((2, *alpha.shape[::2])),
        )
        return cls(*(np.ascontiguousarray(np.moveaxis(array, -1, 0)) for array in arrays))

    def theta(self) -> Theta:
        """Give θ with its draws last, as a group prior takes it."""
        return Theta(*(np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in self.arrays[:3]))

    def subjects(self) -> Floats:
        """Give α with its draws last, as a likelihood takes it."""
        return np.ascontiguousarray(np.moveaxis(self.alpha, 0, -1))

    def collected_theta(self, world: World) -> Theta:
        """Give all ranks' θ, on every rank."""
        arrays = in_one_message(world.collect, self.arrays[:3])
        return Theta(*(np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in arrays))

    def resampled(self, ancestors: Ints, world: World) -> "Particles":
        """Give this rank's share of the particles with these sorted numbers."""
        return Particles(*in_one_message(lambda rows: world.fetch(rows, ancestors), self.arrays))

    def sound(self, world: World) -> "Particles":
        """Keep the draws that proposals can be fitted to, if any rank has such.

        Deep in a funnel, the moves accept a Σ that is singular to rounding.
        """
        theta = self.theta()
        pivots = algebra.diagonal(theta.roots) ** 2 / algebra.diagonal(theta.precisions)
        is_finite = np.isfinite(self.coefficients).all(axis=1) & np.isfinite(self.alpha).all(axis=(1, 2))
        is_sound = np.asarray((pivots > _LEAST_PIVOT).all(axis=(0, 1)) & is_finite)
        return self.part(is_sound) if world.sizes(int(is_sound.sum())).any() else self


class Trace(States):
    """Successive states of the same particles. The leading axes are (particles, snapshots)."""

    @classmethod
    def of(cls, *snapshots: Particles) -> "Trace":
        """Stack states of the same particles."""
        return cls(*(np.stack(own, 1) for own in zip(*(state.arrays for state in snapshots), strict=True)))

    @property
    def snapshots(self) -> int:
        """How many states each particle has."""
        return self.alpha.shape[1]

    def extended(self, later: "Trace") -> "Trace":
        """Give this trace followed by another."""
        return Trace.join([self, later], 1)

    def last(self) -> Particles:
        """Give the final state."""
        return Particles(*(array[:, -1] for array in self.arrays))

    def flat(self) -> Particles:
        """Give all states as particles, one particle's after another's."""
        count = len(self) * self.snapshots
        return Particles(*(array.reshape(count, *array.shape[2:]) for array in self.arrays))
