"""q(θ), the group level's part of the start of the pilot's path."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.huang_wand.density import CovariancePrior
from hlba_hpc.inference.group.mean_prior import LOG_2PI, log_gamma
from hlba_hpc.inference.group.shrinkage import group_share
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.moments import precision_of
from hlba_hpc.numerics.streams import Streams

_WIDENING = 1.25  # Its variances are this much over the pilot's, since a start that is too narrow loses mass.
_LEAST_SHAPE = 0.8  # This is about as heavy a tail at small Σ as the prior itself has.


@dataclass(frozen=True)
class GroupStart:
    """β ~ N(mean, precision⁻¹), and Σ ~ IW(dof, basis·diag(g)·basisᵀ) with g_d ~ Gamma(shape_d).

    The g_d give Σ polynomial tails, as the Huang–Wand prior has. Under a plain inverse Wishart the funnel
    at small Σ would stay shut until the path's last instant.
    """

    spread: CovariancePrior
    mean: Floats
    precision: Floats
    dof: Floats  # Each parameter has that of its block.
    shape: Floats
    basis: Floats  # It is lower triangular.
    group_share: float  # At a typical Σ, the group supplies at most this share of a subject's precision.

    @classmethod
    def fit(cls, spread: CovariancePrior, theta: Theta, information: Floats) -> "GroupStart":
        """Fit the basis to the draws' median regressions among parameters, and the dof and shapes on a grid.

        With the g_d integrated out, log q(Σ) is a sum over parameters d of

            c(dof, shape_d) + dof·log(L_dd·basis_dd) − (dof/2 + shape_d)·log(1 + s_d/2)

        and terms that neither number enters. L is Ω's root, s = diag(basisᵀ·Ω·basis), and c is
        `_log_constant`. A score is that term's mean over the draws, with s_d at 40 of its quantiles.
        """
        roots = algebra.cholesky(theta.covariances[0])
        basis = np.median(roots / algebra.diagonal(roots), axis=2)
        log_scales = np.log(_scales(basis, theta.precisions[0]))
        centre = log_scales.mean(axis=1)
        relative = np.exp(np.quantile(log_scales, (np.arange(40) + 0.5) / 40, axis=1) - centre)
        volume = np.log(algebra.diagonal(theta.roots[0])).mean(axis=1) + np.log(np.diag(basis)) - centre / 2

        # The axes are (dof, shape, parameter). The basis is rescaled to fit E log(basisᵀ·Ω·basis)_dd.
        dof = (spread.block_size + np.geomspace(1, 2 * len(information) + 20, 14)[:, None])[:, None]
        shape = np.geomspace(_LEAST_SHAPE, 200, 12)[:, None]
        stretch = (dof - 1) / (shape - 0.5)
        scores = _log_constant(spread, dof, shape) + dof * (volume + np.log(stretch) / 2)
        scores -= (dof / 2 + shape) * np.log1p(stretch * relative[:, None, None] / 2).mean(axis=0)
        row, columns = np.argmax(scores.max(axis=1) @ spread.same_block, axis=0), np.arange(spread.size)
        best_dof = spread.block_size + (dof[row, 0, columns] - spread.block_size) / math.sqrt(_WIDENING)
        best_shape = np.maximum(shape[scores[row, :, columns].argmax(axis=1), 0] / _WIDENING, _LEAST_SHAPE)
        basis = basis * np.sqrt((best_dof - 1) / (best_shape - 0.5) / np.exp(centre))

        mean = theta.coefficients.mean(axis=1)
        precision = precision_of(theta.coefficients - mean[:, None]) / _WIDENING
        inverse = np.linalg.inv(basis)
        typical = inverse.T * ((best_dof - 1) / (best_shape - 0.5)) @ inverse
        return cls(spread, mean, precision, best_dof, best_shape, basis, group_share(typical, information))

    def log_density(self, theta: Theta) -> Floats:
        """Give the log density of each draw, with the g_d integrated out."""
        z = algebra.multiply(self._root.T[..., None], theta.coefficients - self.mean[:, None])
        terms = (self.dof + self.spread.block_size + 1)[:, None] * np.log(algebra.diagonal(theta.roots[0]))
        terms -= (self.dof / 2 + self.shape)[:, None] * np.log1p(_scales(self.basis, theta.precisions[0]) / 2)
        return self._log_normaliser + algebra.total(np.concatenate([terms, -0.5 * z * z]))

    def draw(self, streams: Streams) -> Theta:
        """Draw θ once from each stream."""
        deviations = algebra.multiply(np.linalg.inv(self._root).T[..., None], streams.normal(len(self.mean)))
        scale = algebra.gram(self.basis[..., None] * np.sqrt(streams.gamma(self.shape)))
        return Theta.of(self.mean[:, None] + deviations, self.spread.draw_wishart(self.dof, scale, streams))

    @cached_property
    def _root(self) -> Floats:
        """The root of β's precision."""
        return np.linalg.cholesky(self.precision)

    @cached_property
    def _log_normaliser(self) -> float:
        of_basis = self.dof * np.log(np.diag(self.basis))
        of_covariance = _log_constant(self.spread, self.dof, self.shape) + of_basis
        return float(of_covariance.sum() + np.sum(np.log(np.diag(self._root)) - LOG_2PI / 2))


def _scales(basis: Floats, precision: Floats) -> Floats:
    """Give the diagonal of basisᵀ·Ω·basis, which is the precision along each vector of the basis."""
    return algebra.total((algebra.multiply(basis.T[..., None], precision) * basis[..., None]).swapaxes(0, 1))


def _log_constant(spread: CovariancePrior, dof: Floats, shape: Floats) -> Floats:
    """Give each parameter's term of the log of q(Σ)'s normalising constant, but for the basis."""
    return log_gamma(dof / 2 + shape) - log_gamma(shape) - dof / 2 * math.log(2) - spread.log_multigamma(dof)
