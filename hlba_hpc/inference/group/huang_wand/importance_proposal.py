"""A density for θ fitted to posterior draws, for IS² and bridge sampling.

A t distribution on the Cholesky factor of Ω degenerates when subjects are few or alike. Under the Huang–Wand
prior, Ω's scales and partial correlations are independent, so those are the coordinates here. β is
standardised by its spread given Σ, which straightens its funnel.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.huang_wand.density import CovariancePrior
from hlba_hpc.inference.group.stated import StatedPrior
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.student import dof_for, log_student

_SHRINKAGE = 0.1  # The correlations lose this share, since a few hundred effective draws overstate them.


class ImportanceProposal:
    """A multivariate t for θ. `information` is the precision of an average subject's likelihood."""

    def __init__(
        self, group: StatedPrior, spread: CovariancePrior, draws: Theta, information: Floats
    ) -> None:
        self._group, self._spread, self._information = group, spread, information
        self._rows, self._columns = np.nonzero(np.tril(spread.same_block, -1))
        self._mean = draws.coefficients.mean(axis=1, keepdims=True)
        x = self._to_coordinates(draws)[0]
        x = x[:, np.isfinite(x).all(axis=0)]
        self._centre, covariance = x.mean(axis=1, keepdims=True), np.atleast_2d(np.cov(x))
        covariance = (1 - _SHRINKAGE) * covariance + np.diag(_SHRINKAGE * np.diag(covariance) + 1e-12)
        self._root = np.linalg.cholesky(covariance) * (1 + 0.25 / math.sqrt(len(x)))
        self._dof = dof_for(len(x))

    def log_density(self, theta: Theta) -> Floats:
        """Give the log density of each draw, with respect to β and Σ's free elements."""
        x, log_jacobian = self._to_coordinates(theta)
        z = algebra.multiply(np.linalg.inv(self._root)[..., None], x - self._centre)
        of_standard = log_student(algebra.total(z * z), len(z), self._dof)
        return of_standard - np.log(np.diag(self._root)).sum() + log_jacobian

    def draw(self, streams: Streams) -> Theta:
        """Draw θ once from each stream."""
        z = streams.normal(len(self._root)) * np.sqrt((self._dof - 2) / streams.chi_square(self._dof, 1))
        x, size = self._centre + algebra.multiply(self._root[..., None], z), self._spread.size
        angles = np.zeros((size, size, x.shape[1]))
        angles[self._rows, self._columns] = x[size : size + len(self._rows)]
        sech = 1 / np.cosh(angles)
        lengths = np.exp(x[:size, None]) * np.cumprod(sech, axis=1) / sech
        precision = algebra.gram(lengths * (np.tanh(angles) + np.eye(size)[..., None]))
        deviations = algebra.colour(self._coefficient_root(precision), x[-len(self._mean) :])
        return Theta.of(self._mean + deviations, precision)

    def _to_coordinates(self, theta: Theta) -> tuple[Floats, Floats]:
        """Give Ω's log scales and transformed partial correlations, the standardised β, and log |∂x/∂θ|.

        Within a block of size D, |∂Σ/∂Ω| = |Ω|^−(D + 1). Writing a matrix by its log scales and correlations
        brings 2^D·Π scale^(D + 1). The partial correlation ρ = tanh(angle) in column k, from 0, brings
        (1 − ρ²)^((D − k − 2)/2) (Lewandowski, Kurowicka and Joe, 2009), and its transform another 1 − ρ².
        """
        spread, root, rows, columns = self._spread, theta.roots[0], self._rows, self._columns
        # These are the log lengths of the root's rows, from each column on.
        log_lengths = 0.5 * np.log(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-300)
        angles = np.arcsinh(root[rows, columns] / np.exp(log_lengths[rows, columns + 1]))
        log_sech = log_lengths[rows, columns + 1] - log_lengths[rows, columns]
        of_scales = (spread.block_size + 1)[:, None] * (
            log_lengths[:, 0] - 2 * np.log(algebra.diagonal(root))
        )
        of_angles = (spread.block_size - spread.place_in_block)[columns, None] * log_sech
        log_volume = spread.size * math.log(2) + algebra.total(np.concatenate([of_scales, of_angles]))

        of_means = self._coefficient_root(theta.precisions[0])
        standard = algebra.whiten(
            of_means, theta.coefficients, np.broadcast_to(self._mean, theta.coefficients.shape)
        )
        return np.r_[log_lengths[:, 0], angles, standard], algebra.log_determinant(of_means) - log_volume

    def _coefficient_root(self, precision: Floats) -> Floats:
        """Give the root of β's precision given Σ, with the subjects integrated out as if all were average."""
        (coefficient, parameter, predictors) = self._group.means
        both = algebra.cholesky(precision, self._information)
        each = algebra.multiply(
            self._information[..., None], algebra.colour(both, algebra.solve(both, precision))
        )
        whole = np.zeros((len(self._mean), len(self._mean), precision.shape[-1]))
        entries = each[parameter[:, None], parameter] * (predictors.T @ predictors)[..., None]
        np.add.at(whole, (coefficient[:, None], coefficient), entries)
        return algebra.cholesky(whole, self._group.mean_prior.precision())
