"""q(θ), the group level's part of the start of the pilot's path."""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.normals import precision_of
from hlba_hpc.inference.group.hierarchy import Hierarchy, Theta
from hlba_hpc.inference.group.mean_prior import LOG_2PI, log_gamma
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

_WIDENING = 1.25  # of variances, over the pilot's


@dataclass(frozen=True)
class GroupStart:
    """β ~ N(mean, precision⁻¹), and Σ ~ IW(dof, basis·diag(g)·basisᵀ) with g_d ~ Gamma(shape_d).

    The g_d give Σ polynomial tails, as the Huang–Wand prior has. Under a plain inverse Wishart the funnel
    at small Σ would stay shut until the path's last instant.
    """

    mean: Floats
    precision: Floats
    dof: Floats  # for each parameter, that of its block
    shape: Floats
    basis: Floats  # lower triangular
    root: Floats  # of β's precision
    log_constant: float  # of the density

    @classmethod
    def fit(cls, hierarchy: Hierarchy, theta: Theta) -> "GroupStart":
        """The basis holds the median regressions among parameters. Dof and shapes are fitted on a grid.

        With the g_d integrated out, log q(Σ) is a sum over parameters d of

            c(dof, shape_d) + dof·log(L_dd·basis_dd) − (dof/2 + shape_d)·log(1 + s_d/2)

        and terms that neither number enters. L is Ω's root, s = diag(basisᵀ·Ω·basis), and c is
        `_log_constant`. A score is that term's mean over the draws, with s_d at 40 of its quantiles.
        """
        roots = algebra.cholesky(algebra.inverse(theta.root))
        basis = np.median(roots / algebra.diagonal(roots), axis=2)
        log_scales = np.log(_scales(basis, theta.precision))
        centre = log_scales.mean(axis=1)
        relative = np.exp(np.quantile(log_scales, (np.arange(40) + 0.5) / 40, axis=1) - centre)
        volume = theta.log_diagonal.mean(axis=1) + np.log(np.diag(basis)) - centre / 2

        # Axes (dof, shape, parameter). The basis is rescaled so that E log(basisᵀ·Ω·basis)_dd is about right.
        dof = (hierarchy.block_size + np.geomspace(1, 2 * hierarchy.subjects + 20, 14)[:, None])[:, None]
        shape = np.geomspace(0.8, 200, 12)[:, None]
        stretch = (dof - 1) / (shape - 0.5)
        scores = _log_constant(hierarchy, dof, shape) + dof * (volume + np.log(stretch) / 2)
        scores -= (dof / 2 + shape) * np.log1p(stretch * relative[:, None, None] / 2).mean(axis=0)
        row, columns = np.argmax(scores.max(axis=1) @ hierarchy.mask, axis=0), np.arange(hierarchy.size)
        best_dof = hierarchy.block_size + (dof[row, 0, columns] - hierarchy.block_size) / math.sqrt(_WIDENING)
        best_shape = np.maximum(shape[scores[row, :, columns].argmax(axis=1), 0] / _WIDENING, 0.8)
        basis = basis * np.sqrt((best_dof - 1) / (best_shape - 0.5) / np.exp(centre))

        mean = theta.coefficients.mean(axis=1)
        precision = precision_of(theta.coefficients - mean[:, None]) / _WIDENING
        root = np.linalg.cholesky(precision)
        constant = np.sum(_log_constant(hierarchy, best_dof, best_shape) + best_dof * np.log(np.diag(basis)))
        constant += np.sum(np.log(np.diag(root)) - LOG_2PI / 2)
        return cls(mean, precision, best_dof, best_shape, basis, root, float(constant))

    @property
    def typical_precision(self) -> Floats:
        back = np.linalg.inv(self.basis)
        return back.T * ((self.dof - 1) / (self.shape - 0.5)) @ back

    def rates(self, precision: Floats) -> Floats:
        """Of the gamma conditionals of g."""
        return 1 + _scales(self.basis, precision) / 2

    def scale(self, g: Floats) -> Floats:
        return algebra.gram(self.basis[..., None] * np.sqrt(g))

    def log_density(self, hierarchy: Hierarchy, theta: Theta) -> Floats:
        z = algebra.multiply(self.root.T[..., None], theta.coefficients - self.mean[:, None])
        terms = (self.dof + hierarchy.block_size + 1)[:, None] * theta.log_diagonal
        terms -= (self.dof / 2 + self.shape)[:, None] * np.log(self.rates(theta.precision))
        return self.log_constant + algebra.total(np.concatenate([terms, -0.5 * z * z]))

    def draw(self, hierarchy: Hierarchy, streams: Streams) -> Theta:
        root = algebra.spread(self.root, len(streams.keys))
        coefficients = self.mean[:, None] + algebra.colour(root, streams.normal(len(self.mean)))
        return Theta(
            coefficients, hierarchy.draw_precision(self.dof, self.scale(streams.gamma(self.shape)), streams)
        )


def _scales(basis: Floats, precision: Floats) -> Floats:
    """The diagonal of basisᵀ·Ω·basis."""
    return algebra.total(
        algebra.transposed(algebra.multiply(basis.T[..., None], precision) * basis[..., None])
    )


def _log_constant(hierarchy: Hierarchy, dof: Floats, shape: Floats) -> Floats:
    return (
        log_gamma(dof / 2 + shape) - log_gamma(shape) - dof / 2 * math.log(2) - hierarchy.log_multigamma(dof)
    )
