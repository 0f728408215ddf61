"""The prior on the group's coefficients β: an independent normal or multivariate t for each term.

With z = whitening·β − offset, a term of m coordinates and κ degrees of freedom has the density

    Γ((κ + m)/2) / (Γ(κ/2)·(κπ)^(m/2)) · (1 + |z|²/κ)^(−(κ + m)/2)

That is a normal with the precision λ, where λ ~ Gamma(κ/2, rate κ/2). Given β, λ is Gamma((κ + m)/2, rate
(κ + |z|²)/2), and given λ the prior is normal, so Gibbs steps stay conjugate.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.design.model_arrays import PriorTerms
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

LOG_2PI = math.log(2 * math.pi)
log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True)
class MeanPrior:
    """The prior on β, whose draws lie along the last axis."""

    whitening: Floats  # (coordinates, coefficients)
    offset: Floats
    members: Flags  # (terms with heavy tails, coordinates)
    dof: Floats  # (terms with heavy tails,)

    @classmethod
    def of(cls, prior: PriorTerms, coding: Floats | None = None) -> "MeanPrior":
        """Make the prior for the stated coefficients, or for others that `coding` turns into those."""
        means, heavy = prior.means, np.isfinite(prior.dof)
        width = means.width[means.term]
        whitening = (
            np.linalg.solve(means.basis, np.eye(len(width)) if coding is None else coding) / width[:, None]
        )
        return cls(whitening, prior.centre / width, means.members[heavy], prior.dof[heavy])

    @cached_property
    def is_normal(self) -> Flags:
        """Which coordinates have a normal prior."""
        return np.asarray(~self.members.any(axis=0))

    @cached_property
    def shape(self) -> Floats:
        """The shape of each λ's gamma distribution given β."""
        return (self.dof + self.members.sum(axis=1)) / 2

    @cached_property
    def centre(self) -> Floats:
        return np.linalg.solve(self.whitening, self.offset)

    def precision(self, mixing: Floats | float = 1.0) -> Floats:
        """Give β's precision where the heavy terms have these λ, as (..., terms)."""
        each = self.is_normal + (mixing * np.ones(len(self.dof))) @ self.members
        return (self.whitening.T * each[..., None, :]) @ self.whitening

    def standardised(self, coefficients: Floats) -> Floats:
        """Give z = whitening·β − offset for each draw of β."""
        return algebra.multiply(self.whitening[..., None], coefficients) - self.offset[:, None]

    def log_density(self, coefficients: Floats) -> Floats:
        squares = self.standardised(coefficients) ** 2
        value = self._log_constant - 0.5 * algebra.total(squares * self.is_normal[:, None])
        for own, dof, shape in zip(self.members, self.dof, self.shape, strict=True):
            value -= shape * np.log1p(algebra.total(squares[own]) / dof)
        return value

    def draw(self, streams: Streams) -> Floats:
        noise = streams.normal(len(self.offset))
        for own, dof, gamma in zip(self.members, self.dof, streams.gamma(self.dof / 2), strict=True):
            noise[own] *= np.sqrt(dof / 2 / gamma)
        return self.centre[:, None] + algebra.multiply(np.linalg.inv(self.whitening)[..., None], noise)

    def draw_mixing(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Draw λ given each draw of β, as (draws, terms)."""
        squares = (self.members @ self.standardised(coefficients) ** 2).T
        return rng.gamma(self.shape, 2 / (self.dof + squares))

    @cached_property
    def _log_constant(self) -> float:
        sizes = self.members.sum(axis=1)
        heavy = log_gamma(self.shape) - log_gamma(self.dof / 2) - sizes / 2 * np.log(self.dof * math.pi)
        return float(np.linalg.slogdet(self.whitening)[1] + heavy.sum() - self.is_normal.sum() * LOG_2PI / 2)
