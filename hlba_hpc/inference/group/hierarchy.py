"""The group level: α_j ~ N(m_j(β), Σ), `MeanPrior` on β, and the Huang–Wand prior on each block of Σ.

Densities of Σ are with respect to its free elements. The code holds the precision Ω = Σ⁻¹. A block of size D
is inverse Wishart with n = ν + D − 1 degrees of freedom and the scale 2ν·diag(1/a), where 1/a ~ Gamma(1/2,
rate 1/A²). The m coordinates of a term share one a. Integrating it out leaves each term the factor

    Γ((m·n + 1)/2) / (√π·A) · (ν·Σ_d Ω_dd + 1/A²)^(−(m·n + 1)/2)
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.group.mean_prior import LOG_2PI, MeanPrior, log_gamma
from hlba_hpc.inference.group.recoding import coefficient_coding, transformed
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

_COVERING = 1 / 9  # With no hierarchy, a normal that is three times as wide stands in for each t.


@dataclass(frozen=True)
class Theta:
    """The group-level parameters, with particles along the last axis."""

    coefficients: Floats
    precision: Floats

    def part(self, particles: slice | Ints) -> "Theta":
        return Theta(
            *(np.ascontiguousarray(array[..., particles]) for array in (self.coefficients, self.precision))
        )

    @cached_property
    def root(self) -> Floats:
        return algebra.cholesky(self.precision)

    @cached_property
    def log_diagonal(self) -> Floats:
        """Over a block, these sum to ½ log |Ω|."""
        return np.log(algebra.diagonal(self.root))

    @cached_property
    def log_determinant(self) -> Floats:
        """½ log |Ω|."""
        return algebra.total(self.log_diagonal)


class Hierarchy:
    """The group level as samplers see it: in the coordinates of `recoding`, with shared parameters last.

    Σ is of the others alone, and `size` counts those. With no hierarchy, θ is `fixed` at a normal prior, and
    `log_heavy_tails` turns that into the stated one.
    """

    def __init__(self, stated: Group) -> None:
        varying, shared = np.flatnonzero(stated.varying), np.flatnonzero(~stated.varying)
        self.shared, self.order = len(shared), np.r_[varying, shared]  # the stated place of each of α's rows
        self.fixed, self.nu = not stated.hierarchical, stated.nu
        self.subjects, self.size = len(stated.predictors), len(varying)
        order, prior = np.r_[varying, len(stated.block) : len(stated.names), shared], stated.prior
        coding, loadings = coefficient_coding(stated)
        self._coding, self._basis = coding[:, order], prior.spreads.basis[:, self.order]
        own_names = [
            *(prior.spreads.names[k] for k in prior.spreads.term),
            *stated.names[len(stated.block) :],
        ]
        self.names = tuple(own_names[k] for k in order)
        self.mean_prior = MeanPrior.of(prior, self._coding)
        self.prior_precision = self.mean_prior.precision(_COVERING if self.fixed else 1.0)

        # design[j, d, k] = ∂m_j[d]/∂β[k], whose entries that aren't zero are listed by coefficient.
        self.design = loadings[np.ix_(varying, order)] * stated.predictors[:, None, order]
        self.coefficient, self.parameter = np.nonzero(loadings[np.ix_(varying, order)].T)
        self.predictors = np.ascontiguousarray(self.design[:, self.parameter, self.coefficient])
        self.cross = self.predictors.T @ self.predictors

        term = prior.spreads.term[varying]
        self.block, self.scale = prior.block[varying], prior.spreads.width[term]
        self.mask, self.same_term = self.block[:, None] == self.block, term[:, None] == term
        self.block_size = self.mask.sum(axis=1)  # of each parameter's block
        self.position = np.tril(self.mask, -1).sum(axis=1)  # within it
        self.first = self.same_term.argmax(axis=1)  # the first coordinate of each one's term
        self.prior_dof = self.nu + self.block_size - 1
        self.prior_shape = (self.same_term.sum(axis=1) * self.prior_dof + 1) / 2  # of 1/a, given Σ
        self._is_first = self.first == np.arange(self.size)
        self._log_constant = np.sum(
            self.prior_dof / 2 * math.log(self.nu)
            - self.log_multigamma(self.prior_dof)
            + self._is_first * (log_gamma(self.prior_shape) - np.log(math.sqrt(math.pi) * self.scale))
        )

    def log_multigamma(self, dof: Floats) -> Floats:
        """Over a block of size D, these sum to log Γ_D(dof/2)."""
        return log_gamma((dof - self.position) / 2) + self.position / 2 * math.log(math.pi)

    def subject_means(self, coefficients: Floats) -> Floats:
        """(subjects, parameters, particles). The first axis has size 1 where all subjects share the mean."""
        if len(coefficients) == self.size:
            return coefficients[None]
        everyone = np.broadcast_to(coefficients, (self.subjects, *coefficients.shape))
        return algebra.multiply(self.design[..., None], everyone)

    def log_prior(self, theta: Theta) -> Floats:
        """With the Huang–Wand prior's auxiliary variables integrated out."""
        if self.fixed:
            return np.zeros(theta.coefficients.shape[1])
        return self.log_covariance_prior(theta) + self.mean_prior.log_density(theta.coefficients)

    def log_covariance_prior(self, theta: Theta) -> Floats:
        powers, shapes = self.prior_dof + self.block_size + 1, self.prior_shape * self._is_first
        terms = powers[:, None] * theta.log_diagonal - shapes[:, None] * np.log(self.rates(theta))
        return self._log_constant + algebra.total(terms)

    def rates(self, theta: Theta) -> Floats:
        """Of the gamma conditionals of the auxiliary variables 1/a_d."""
        traces = algebra.multiply(1.0 * self.same_term[..., None], algebra.diagonal(theta.precision))
        return self.nu * traces + self.scale[:, None] ** -2.0

    def log_heavy_tails(self, alpha: Floats) -> Floats:
        """With no hierarchy, give the log of the stated prior over θ's normal. α is (parameters, items)."""
        theta = self.constant(alpha.shape[-1])
        return self.mean_prior.log_density(alpha) - self.log_subjects(theta, alpha[None])[0]

    def log_subjects(self, theta: Theta, alpha: Floats) -> Floats:
        """log N(α_j; m_j, Σ), as (..., subjects, particles)."""
        distance = algebra.distance(
            theta.root, alpha[..., : self.size, :], self.subject_means(theta.coefficients)
        )
        return algebra.total(theta.log_diagonal) - self.size * LOG_2PI / 2 - 0.5 * distance

    def draw_subjects(self, theta: Theta, noise: Floats) -> Floats:
        """From standard normal noise of shape (..., subjects, parameters, particles)."""
        varying = algebra.colour(theta.root, noise) + self.subject_means(theta.coefficients)
        return self.completed(varying, theta.coefficients)

    def shared_of(self, coefficients: Floats) -> Floats:
        return coefficients[len(coefficients) - self.shared :]

    def completed(self, varying: Floats, coefficients: Floats) -> Floats:
        """α, from its first `size` rows as (..., parameters, particles)."""
        shared = self.shared_of(coefficients)
        return np.concatenate([varying, np.broadcast_to(shared, varying.shape[:-2] + shared.shape)], axis=-2)

    def information(self, precision: Floats) -> Floats:
        """The precision of β given by one observation of each subject with this precision."""
        whole = np.zeros((len(self.names), len(self.names), precision.shape[-1]))
        entries = precision[self.parameter[:, None], self.parameter] * self.cross[..., None]
        np.add.at(whole, (self.coefficient[:, None], self.coefficient), entries)
        return whole

    def draw_precision(self, dof: Floats, scale: Floats, streams: Streams) -> Floats:
        """Ω for Σ ~ IW(dof, scale) in each block, by Bartlett's decomposition."""
        columns = streams.normal(self.size, self.size) * np.triu(self.mask, 1)[..., None]
        steps = np.arange(self.size)
        columns[steps, steps] = np.sqrt(2 * streams.gamma((dof - self.position) / 2))
        root = algebra.cholesky(scale * self.mask[..., None])
        return algebra.gram(algebra.transposed(algebra.colour(root, columns)))

    def prior_scale(self, auxiliary: Floats) -> Floats:
        """The inverse Wishart's scale, 2ν·diag(1/a)."""
        return 2 * self.nu * np.eye(self.size)[..., None] * auxiliary

    def draw_prior(self, streams: Streams) -> Theta:
        if self.fixed:
            return self.constant(len(streams.keys))
        auxiliary = streams.gamma(np.full(self.size, 0.5))[self.first] * self.scale[:, None] ** 2
        precision = self.draw_precision(self.prior_dof, self.prior_scale(auxiliary), streams)
        return Theta(self.mean_prior.draw(streams), precision)

    def constant(self, count: int) -> Theta:
        """The θ of a fit with no hierarchy."""
        return Theta(
            algebra.spread(self.mean_prior.centre, count), algebra.spread(self.prior_precision, count)
        )

    def sample_prior(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Draw coefficients and covariances as they are stated, with the draws along the first axis.

        With no hierarchy, the coefficients are a subject's own, and the covariance is zero.
        """
        streams = Streams(rng.integers(2**64, size=count, dtype=np.uint64))
        if self.fixed:
            return self.as_stated(self.mean_prior.draw(streams).T, np.zeros((count, self.size, self.size)))
        theta = self.draw_prior(streams)
        return self.as_stated(theta.coefficients.T, algebra.inverse(theta.root).T)

    def as_stated(self, coefficients: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Turn β and Σ into the design's, along their last axes. A shared parameter has no variance."""
        basis = self._basis[:, : self.size]
        whole = transformed(basis, transformed(basis, covariance).mT)
        return transformed(self._coding, coefficients), (whole + whole.mT) / 2

    def parameters(self, alpha: Floats) -> Floats:
        """Turn α into the design's, along its last axis."""
        return transformed(self._basis, alpha)


def means_of(group: Group, coefficients: Floats) -> Floats:
    """The m_j as (draws, subjects, parameters), from stated coefficients as (draws, coefficients)."""
    owner = group.parameter[:, None] == np.arange(len(group.block))
    return np.einsum("jk,kd,nk->njd", group.predictors, owner, coefficients, optimize=True)
