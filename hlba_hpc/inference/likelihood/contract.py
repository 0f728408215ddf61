"""The contract of a subject's likelihood, which is all that the samplers know of the data.

A subject's likelihood is any function of their parameters α. It may depend on the order of their trials, add
up several tasks, or solve an equation once for each cell. Arrays have their draws along the last axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.parallel.world import World

LogDensity = Callable[[Floats], Floats]
"""A function from points in columns to their log densities."""


class Guess(NamedTuple):
    """A place to look for a peak, with a generous SD for each parameter."""

    centre: Floats
    spread: Floats


@dataclass(frozen=True)
class LinearLimits:
    """Limits beyond which the likelihood is zero. Each holds where its slack, normal·α + offset, is positive.

    Along its `direction`, which moves no shared parameter, a limit's slack grows at the rate 1.
    """

    normal: Floats  # (limits, parameters)
    offset: Floats  # (limits,)
    direction: Floats  # (limits, parameters that vary)

    def slacks(self, alpha: Floats) -> Floats:
        """Give each limit's slack at points in columns."""
        return self.normal @ alpha + self.offset[:, None]

    def given(self, shared: Floats) -> "LinearLimits":
        """Give the limits on the parameters that vary, at these values of the shared ones."""
        size = self.direction.shape[1]
        own = LinearLimits(
            self.normal[:, :size], self.offset + self.normal[:, size:] @ shared, self.direction
        )
        return own.only(np.asarray(self.direction.any(axis=1)))

    def only(self, kept: Flags) -> "LinearLimits":
        """Switch the other limits off, by giving them a slack of 1 everywhere."""
        rows = kept[:, None]
        return LinearLimits(self.normal * rows, np.where(kept, self.offset, 1.0), self.direction * rows)


@dataclass(frozen=True)
class Support:
    """Where one subject's likelihood lives. It only guides the samplers, so rough values will do."""

    guess: Guess
    is_log: Flags  # These parameters are logs of positive quantities, in which trade-offs are about linear.
    # Other peaks may lie here. A search holds the parameters whose spread is less than in `guess`.
    rival_guesses: tuple[Guess, ...] = ()
    # It gives the limits that are nearest to a point. All subjects must have equally many.
    nearest_limits: Callable[[Floats], LinearLimits] | None = None

    def limits(self, point: Floats, size: int) -> LinearLimits:
        """Give the limits that are nearest to a point, whose first `size` parameters vary."""
        if self.nearest_limits is None:
            return LinearLimits(np.empty((0, len(point))), np.empty(0), np.empty((0, size)))
        return self.nearest_limits(point)


@dataclass(frozen=True)
class Compression:
    """The choice of a surrogate for each subject."""

    levels: Ints
    coresets: tuple[Floats, ...]  # Each is what `SubjectLikelihood.coreset` gave, and is empty if none.


class LogLikelihood(ABC):
    """Subjects' log likelihoods, or a surrogate for them, at many draws of α at once."""

    @abstractmethod
    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        """Fill `out`, (stack, subjects, draws), from α as (stack, subjects, parameters, draws).

        The subjects are consecutive, from number `first` on. A draw's value must not depend on its place or
        on the other draws, or the number of ranks would change a result. Outside the support it is −inf.
        """

    def __call__(self, alpha: Floats, first: int = 0) -> Floats:
        """Give the values as (..., subjects, draws), for α with any leading axes."""
        stacked = np.ascontiguousarray(alpha, float).reshape(math.prod(alpha.shape[:-3]), *alpha.shape[-3:])
        out = np.empty((*stacked.shape[:2], alpha.shape[-1]))
        self.evaluate(stacked, first, out)
        return out.reshape(*alpha.shape[:-2], alpha.shape[-1])

    def softened(self) -> "LogLikelihood":
        """Give a form with steep slopes where this one is zero, to keep particles from the prior alive."""
        return self


class SubjectLikelihood(LogLikelihood):
    """The exact likelihood of each subject. A new one needs only `subjects`, `evaluate` and `support`.

    A costly one can also offer surrogates, numbered from the coarsest, 0, up to its `exact_level`. They only
    guide the samplers, which correct every result to the exact likelihood.
    """

    subjects: tuple[str, ...]
    exact_level = 0
    advice = "Check that the model's fixed values and priors allow these data."  # It follows a failed search.

    @abstractmethod
    def support(self, subject: int | None) -> Support:
        """Say where this subject's likelihood lives, or with None that of all trials together."""

    def of_subject(self, subject: int, level: int, soft: bool = False) -> LogDensity:
        """Give one subject's log likelihood at a level of surrogate, or its softened form."""
        own = self.softened() if soft else self
        return lambda alpha: own(alpha[None], subject)[0]

    def coreset(self, subject: int, level: int, alpha: Floats, variance: float) -> Floats:
        """Fit a subject's surrogate to their posterior draws, so that its error has about this variance."""
        return np.empty(0)

    def surrogate(self, compression: Compression, world: World) -> LogLikelihood:
        """Give all subjects' surrogates, or `self` if all are exact. All ranks call it together."""
        return self
