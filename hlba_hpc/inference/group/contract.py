"""The contract of a group prior, which is all that the samplers know of the group level.

Given θ, subject j's parameters are α_j ~ N(design_j·β, Σ_j), followed by any that all subjects share, which
are the last of β. A prior says how θ is distributed, and how it is drawn given the subjects. Arrays have
their draws along the last axis, and α is (subjects, parameters, draws).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from hlba_hpc.arrays import Floats, Ints, Keys
from hlba_hpc.inference.group.theta import CURRENT, Means, Theta, ThetaTiles, draws_last, from_tiles, in_tiles
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

SHARED = "shared"  # This names the joint move of the shared parameters.
_FIRST_GIBBS_STEPS = 4  # From the subjects' own moments, a few steps reach θ's conditional.


class GroupDensity(Protocol):
    """A normalised distribution of θ."""

    def draw(self, streams: Streams) -> Theta:
        """Draw θ once from each stream."""

    def log_density(self, theta: Theta) -> Floats:
        """Give the log density of each draw."""


class PathPoint(NamedTuple):
    """A point on the path of tempering, where θ's factors are q(θ)^(1 − weight)·[p(θ)·Π N(α_j; θ)]^weight."""

    weight: float = 1.0
    start: Any = None  # It is q, as the prior's `fit_start` gave it, and may be missing at a weight of 1.
    temperature: float = 1.0  # It is the power on the likelihood.


POSTERIOR = PathPoint()


class JointMove(NamedTuple):
    """A Metropolis–Hastings step of θ, in which the subjects are carried along.

    `propose` takes θ's tiles, a step size and random keys. It fills in the proposed state, and returns tiles
    of the log of θ's own part in the acceptance ratio.
    """

    propose: Callable[[ThetaTiles, float, Keys], Floats]
    changes_covariance: bool = False


class GroupMoves(NamedTuple):
    """The moves of θ at one point on the path. `gibbs` takes θ's tiles, α's tiles and random keys."""

    gibbs: Callable[[ThetaTiles, Floats, Keys], None]
    joint: dict[str, JointMove]


class GroupPrior(ABC):
    """A prior on θ. A new one needs only the four abstract methods.

    Args:
        names: Those of the coefficients. The first are the parameters' group means, whose design is 1.
        design: As (subjects, parameters that vary, coefficients).
        shared: How many parameters all subjects share. A prior that has any needs the joint move SHARED.
        covariance_of: Which Σ each subject has, if there are several.
    """

    suits_is2 = False  # IS² draws all of θ at once, so it runs by default only where θ is small.

    def __init__(
        self, names: tuple[str, ...], design: Floats, shared: int = 0, covariance_of: Ints | None = None
    ) -> None:
        self.names, self.design, self.shared = names, design, shared
        self.subjects, self.size = design.shape[:2]
        self.covariance_of = np.zeros(self.subjects, np.int64) if covariance_of is None else covariance_of
        coefficient, parameter = (index.copy() for index in np.nonzero(design.any(axis=0).T))
        self.means = Means(coefficient, parameter, np.ascontiguousarray(design[:, parameter, coefficient]))

    @abstractmethod
    def draw(self, streams: Streams) -> Theta:
        """Draw θ from the prior, once from each stream."""

    @abstractmethod
    def log_density(self, theta: Theta) -> Floats:
        """Give the prior's normalised log density of each draw."""

    @abstractmethod
    def fit_start(self, draws: Theta, information: Floats) -> GroupDensity:
        """Fit q(θ), where tempering starts, to rough posterior draws. It must keep `gibbs` possible.

        `information` has the precision of each subject's likelihood, as (subjects, parameters, parameters).
        """

    @abstractmethod
    def gibbs(self, theta: Theta, alpha: Floats, streams: Streams, point: PathPoint = POSTERIOR) -> Theta:
        """Draw θ given the subjects, in a step that leaves this point of the path invariant."""

    def moves(self, point: PathPoint, information: Floats) -> GroupMoves:
        """Give the moves of θ on tiles. By default that is `gibbs` alone.

        `information` is the precision that an average subject has at this point from all but the group.
        """

        def step(tiled: ThetaTiles, alpha: Floats, keys: Keys) -> None:
            theta, streams = from_tiles(tiled, self.size, len(keys)), Streams(Streams(keys).fork())
            drawn = self.gibbs(theta, draws_last(alpha, len(keys)), streams, point)
            for old, new in zip(tiled, in_tiles(drawn), strict=True):
                old[CURRENT] = new[CURRENT]

        return GroupMoves(step, {})

    def fit_importance_proposal(self, draws: Theta, information: Floats) -> GroupDensity:
        """Fit the proposal of IS² and bridge sampling to posterior draws. By default it is the start."""
        return self.fit_start(draws, information)

    def log_predictive(self, subject: int, residuals: Floats, scatter: Floats, theta: Theta) -> Floats:
        """Give a subject's log density given the others, up to a constant, at residuals from their mean.

        It ranks the subject's rival peaks. `scatter` sums the others' squared residuals, and θ is drawn given
        everyone. By default that θ is held, though its Σ has stretched to the subject's present peak.
        """
        precision = np.linalg.inv(theta.covariances[self.covariance_of[subject]].mean(axis=-1))
        return -0.5 * (residuals * (precision @ residuals)).sum(axis=0)

    def as_reported(self, theta: Theta, alpha: Floats) -> tuple[Floats, Floats, Floats]:
        """Give β, Σ and α as users see them, with the draws along the first axis."""
        return theta.coefficients.T, theta.covariances[0].T, np.moveaxis(alpha, -1, 0)

    def summaries(self, theta: Theta) -> Floats:
        """Give the numbers of θ that mix most slowly, in a row for each draw: β, log Σ_dd and ½ log |Ω|."""
        variances = np.concatenate(algebra.diagonal(theta.covariances))
        return np.concatenate([theta.coefficients, np.log(variances), algebra.log_determinant(theta.roots)]).T

    @property
    def summary_names(self) -> list[str]:
        """What a message calls each of the `summaries`."""
        covariances = self.covariance_of.max() + 1
        return [
            *(f"the group's {name}" for name in self.names),
            *[f"the variance of {name}" for name in self.names[: self.size]] * covariances,
            *["the covariance between subjects"] * covariances,
        ]

    def normal_of(self, theta: Theta, subject: int) -> tuple[Floats, Floats]:
        """Give the mean and the precision of one subject's parameters under each draw."""
        return self.design[subject] @ theta.coefficients, theta.precisions[self.covariance_of[subject]]

    def log_subjects(self, theta: Theta, alpha: Floats) -> Floats:
        """Give log N(α_j; θ) as (..., subjects, draws)."""
        roots = theta.roots[self.covariance_of] if len(theta.roots) > 1 else theta.roots
        z = algebra.whiten(roots, alpha[..., : self.size, :], self._subject_means(theta))
        return (
            algebra.log_determinant(roots) - self.size * math.log(2 * math.pi) / 2 - algebra.total(z * z) / 2
        )

    def draw_subjects(self, theta: Theta, streams: Streams) -> Floats:
        """Draw α given each θ."""
        deviations = algebra.colour(theta.roots[self.covariance_of], streams.normal(self.subjects, self.size))
        return self.with_shared(self._subject_means(theta) + deviations, theta)

    def draw_given(self, alpha: Floats, streams: Streams) -> Theta:
        """Draw a first θ for each draw of the subjects, by Gibbs steps from their moments."""
        theta, varying = self.draw(streams), alpha[:, : self.size]
        theta.coefficients[:] = 0
        theta.coefficients[: self.size] = varying.mean(axis=0)
        self.shared_of(theta.coefficients)[:] = alpha[0, self.size :]
        theta.precisions[:] = np.diag(1 / (varying.var(axis=(0, 2)) + 1e-12))[..., None]
        for _ in range(_FIRST_GIBBS_STEPS):
            theta = self.gibbs(theta, alpha, streams)
        return theta

    def shared_of(self, coefficients: Floats) -> Floats:
        """Give a view of the shared parameters' rows."""
        return coefficients[len(coefficients) - self.shared :]

    def with_shared(self, varying: Floats, theta: Theta) -> Floats:
        """Make α from the parameters that vary, by adding those that are shared."""
        shared = self.shared_of(theta.coefficients)
        return np.concatenate([varying, np.broadcast_to(shared, (self.subjects, *shared.shape))], axis=1)

    def _subject_means(self, theta: Theta) -> Floats:
        everyone = np.broadcast_to(theta.coefficients, (self.subjects, *theta.coefficients.shape))
        return algebra.multiply(self.design[..., None], everyone)
