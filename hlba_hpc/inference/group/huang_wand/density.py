"""The Huang–Wand prior on each block of Σ, as a density and as draws.

Densities of Σ are with respect to its free elements. The code holds the precision Ω = Σ⁻¹. A block of size D
is inverse Wishart with n = ν + D − 1 degrees of freedom and the scale 2ν·diag(1/a), where 1/a ~ Gamma(1/2,
rate 1/A²). The m coordinates of a term share one a. Integrating it out leaves each term the factor

    Γ((m·n + 1)/2) / (√π·A) · (ν·Σ_d Ω_dd + 1/A²)^(−(m·n + 1)/2)
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.mean_prior import log_gamma
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams


class CovariancePrior:
    """The prior on Σ. Each array has an entry for each parameter that varies."""

    def __init__(self, stated: Group) -> None:
        spreads, self.nu = stated.prior.spreads, stated.nu
        term, self.block = spreads.term[stated.varying], stated.prior.block[stated.varying]
        self.size, self.scale = len(term), spreads.width[term]
        self.same_block, self.same_term = self.block[:, None] == self.block, term[:, None] == term
        self.block_size = self.same_block.sum(axis=1)
        self.place_in_block = np.tril(self.same_block, -1).sum(axis=1)
        self.first_of_term = self.same_term.argmax(axis=1)
        self.dof = self.nu + self.block_size - 1
        self.auxiliary_shape = (self.same_term.sum(axis=1) * self.dof + 1) / 2  # It is that of 1/a, given Σ.
        self._is_first = self.first_of_term == np.arange(self.size)
        self._log_constant = np.sum(
            self.dof / 2 * math.log(self.nu)
            - self.log_multigamma(self.dof)
            + self._is_first * (log_gamma(self.auxiliary_shape) - np.log(math.sqrt(math.pi) * self.scale))
        )

    def log_multigamma(self, dof: Floats) -> Floats:
        """Give each parameter's term of log Γ_D(dof/2), for its block of size D."""
        return log_gamma((dof - self.place_in_block) / 2) + self.place_in_block / 2 * math.log(math.pi)

    def log_density(self, theta: Theta) -> Floats:
        """Give the log density of each draw's Σ, with the auxiliary variables integrated out."""
        terms = (self.dof + self.block_size + 1)[:, None] * np.log(algebra.diagonal(theta.roots[0]))
        terms -= (self.auxiliary_shape * self._is_first)[:, None] * np.log(self.auxiliary_rates(theta))
        return self._log_constant + algebra.total(terms)

    def auxiliary_rates(self, theta: Theta) -> Floats:
        """Give the rate of the gamma conditional of each coordinate's 1/a."""
        traces = algebra.multiply(1.0 * self.same_term[..., None], algebra.diagonal(theta.precisions[0]))
        return self.nu * traces + self.scale[:, None] ** -2.0

    def draw(self, streams: Streams) -> Floats:
        """Draw Ω from the prior."""
        auxiliary = streams.gamma(np.full(self.size, 0.5))[self.first_of_term] * self.scale[:, None] ** 2
        return self.draw_wishart(self.dof, 2 * self.nu * np.eye(self.size)[..., None] * auxiliary, streams)

    def draw_wishart(self, dof: Floats, scale: Floats, streams: Streams) -> Floats:
        """Draw Ω such that each block of Σ is inverse Wishart(dof, scale), by Bartlett's decomposition."""
        columns = streams.normal(self.size, self.size) * np.triu(self.same_block, 1)[..., None]
        steps = np.arange(self.size)
        columns[steps, steps] = np.sqrt(2 * streams.gamma((dof - self.place_in_block) / 2))
        root = algebra.cholesky(scale * self.same_block[..., None])
        return algebra.gram(algebra.colour(root, columns).swapaxes(0, 1))
