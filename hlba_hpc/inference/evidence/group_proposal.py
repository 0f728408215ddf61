"""A density for θ fitted to posterior draws, for IS² and bridge sampling.

A t distribution on the Cholesky factor of Ω degenerates when subjects are few or alike. Under a Wishart,
and under the Huang–Wand prior, Ω's scales and partial correlations are independent, so those are the
coordinates here. The first holds in the basis that whitens the typical Ω, the second in the parameters'
own, and the proposal mixes the two. β is standardised by its spread given Σ, which straightens its funnel.
"""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.student import log_student
from hlba_hpc.inference.group.hierarchy import Theta
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.numerics import algebra


@dataclass(frozen=True)
class SkewedStudent:
    """A multivariate t for y = x + skew·√(1 + x²), where x is standardised. Draws are columns."""

    location: Floats
    scale: Floats
    skew: Floats
    centre: Floats
    root: Floats  # of y's covariance
    dof: int

    @classmethod
    def fit(cls, draws: Floats) -> "SkewedStudent":
        draws = draws[:, np.isfinite(draws).all(axis=0)]  # Deep in a funnel, Σ can be singular to rounding.
        location, scale = draws.mean(axis=1, keepdims=True), draws.std(axis=1, keepdims=True) + 1e-12
        x = (draws - location) / scale
        skews = np.linspace(-0.6, 0.6, 13)
        scores = [
            np.mean(log_slope, 1) - np.log(y.std(1) + 1e-12)
            for y, log_slope in (_skewed(x, s) for s in skews)
        ]
        skew = skews[np.argmax(scores, axis=0)][:, None]
        y = _skewed(x, skew)[0]
        centre = y.mean(axis=1, keepdims=True)
        y -= centre
        # Choose the tails and the correlations' shrinkage that best predict one half from the other.
        fitted, held = np.array_split(y, 2, axis=1)
        options = []
        for shrink in (0.02, 0.15, 0.4, 0.7, 0.95):
            root = _shrunk_root(fitted, shrink)
            distance, volume = np.sum((np.linalg.inv(root) @ held) ** 2, axis=0), np.log(np.diag(root)).sum()
            options += [
                (log_student(distance, len(y), dof).mean() - volume, shrink, dof)
                for dof in (6, 12, 25, 50, 200)
            ]
        _, shrink, dof = max(options)
        return cls(
            location,
            scale,
            skew,
            centre,
            _shrunk_root(y, 0.75 * shrink) * (1 + 0.25 / math.sqrt(len(y))),
            dof,
        )

    def log_density(self, points: Floats) -> Floats:
        y, log_slope = _skewed((points - self.location) / self.scale, self.skew)
        distance = np.sum((np.linalg.inv(self.root) @ (y - self.centre)) ** 2, axis=0)
        volume = np.log(np.diag(self.root)).sum() + np.log(self.scale).sum()
        return log_student(distance, len(y), self.dof) + log_slope.sum(axis=0) - volume

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(self.root), count)) * np.sqrt(
            (self.dof - 2) / rng.chisquare(self.dof, count)
        )
        y = self.centre + self.root @ noise
        rest = 1 - self.skew**2
        return self.location + self.scale * (y - self.skew * np.sqrt(y * y + rest)) / rest


def _skewed(x: Floats, skew: Floats) -> tuple[Floats, Floats]:
    radius = np.sqrt(1 + x * x)
    return x + skew * radius, np.log(1 + skew * x / radius)


def _shrunk_root(y: Floats, shrink: float) -> Floats:
    covariance = y @ y.T / y.shape[1]
    return np.linalg.cholesky((1 - shrink) * covariance + shrink * np.diag(np.diag(covariance) + 1e-12))


class GroupProposal:
    def __init__(self, target: Target, draws: Theta) -> None:
        self.target, hierarchy = target, target.hierarchy
        self.rows, self.columns = np.nonzero(np.tril(hierarchy.mask, -1))
        draws = draws.part(np.flatnonzero(np.isfinite(draws.coefficients).all(axis=0)))
        self.mean = draws.coefficients.mean(axis=1, keepdims=True)
        self.bases: list[Floats] = [np.eye(hierarchy.size)]
        if len(self.rows) and target.proposals.start is not None:
            self.bases.append(target.proposals.start.basis)
        standard = self._standardise(draws)[0]
        self.parts = [
            SkewedStudent.fit(np.r_[self._split(draws, basis)[0], standard]) for basis in self.bases
        ]

    def log_density(self, theta: Theta) -> Floats:
        standard, log_jacobian = self._standardise(theta)
        parts = []
        for basis, part in zip(self.bases, self.parts, strict=True):
            x, own = self._split(theta, basis)
            parts.append(part.log_density(np.r_[x, standard]) + own)
        return np.logaddexp.reduce(parts) - math.log(len(parts)) + log_jacobian

    def draw(self, count: int, rng: np.random.Generator) -> Theta:
        """Equally many from each basis, so `count` is even."""
        points = [part.draw(count // len(self.parts), rng) for part in self.parts]
        precision = np.concatenate(
            [self._join(x, basis) for x, basis in zip(points, self.bases, strict=True)], -1
        )
        standard = np.concatenate([x[-len(self.mean) :] for x in points], axis=-1)
        return Theta(self.mean + algebra.colour(self._coefficient_root(precision), standard), precision)

    def _coefficient_root(self, precision: Floats) -> Floats:
        """Of β's precision given Σ, roughly, with the subjects integrated out as if all were average."""
        hierarchy, average = self.target.hierarchy, self.target.proposals.normals.mean_precisions[0]
        both = algebra.cholesky(precision, average)
        through = algebra.colour(both, algebra.solve(both, precision))  # Ω·(Ω + Λ)⁻¹
        information = hierarchy.information(algebra.multiply(average[..., None], through))
        return algebra.cholesky(information, hierarchy.prior_precision)

    def _standardise(self, theta: Theta) -> tuple[Floats, Floats]:
        root = self._coefficient_root(theta.precision)
        centre = np.broadcast_to(self.mean, theta.coefficients.shape)
        return algebra.whiten(root, theta.coefficients, centre), algebra.log_determinant(root)

    def _split(self, theta: Theta, basis: Floats) -> tuple[Floats, Floats]:
        """The log scales and Fisher-transformed partial correlations of basisᵀ·Ω·basis, and log |∂x/∂Σ|.

        Within a block of size D, |∂Σ/∂Ω| = |Ω|^−(D + 1). Writing a matrix by its log scales and correlations
        brings 2^D·Π scale^(D + 1). The partial correlation ρ = tanh(angle) in column k, from 0, brings
        (1 − ρ²)^((D − k − 2)/2) (Lewandowski, Kurowicka and Joe, 2009), and its transform another 1 − ρ².
        """
        hierarchy = self.target.hierarchy
        root = algebra.cholesky(_congruent(basis.T, theta.precision))
        log_lengths = 0.5 * np.log(
            np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-300
        )  # from each column on
        after = log_lengths[self.rows, self.columns + 1]
        angles = np.arcsinh(root[self.rows, self.columns] / np.exp(after))
        log_sech = after - log_lengths[self.rows, self.columns]
        powers = hierarchy.block_size + 1.0
        log_volume = (
            hierarchy.size * math.log(2)
            + powers
            @ (log_lengths[:, 0] - 2 * np.log(algebra.diagonal(root)) + np.log(np.diag(basis))[:, None])
            + (hierarchy.block_size - hierarchy.position)[self.columns] @ log_sech
        )
        return np.r_[log_lengths[:, 0], angles], -log_volume

    def _join(self, x: Floats, basis: Floats) -> Floats:
        size = len(basis)
        angles = np.zeros((size, size, x.shape[1]))
        angles[self.rows, self.columns] = x[size : size + len(self.rows)]
        sech = 1 / np.cosh(angles)
        lengths = np.exp(x[:size, None]) * np.cumprod(sech, axis=1) / sech
        root = lengths * (np.tanh(angles) + np.eye(size)[..., None])
        return _congruent(np.linalg.inv(basis).T, algebra.gram(root)) * self.target.hierarchy.mask[..., None]


class FixedGroup(GroupProposal):
    """With no hierarchy there is no θ to propose."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def log_density(self, theta: Theta) -> Floats:
        return np.zeros(theta.coefficients.shape[1])

    def draw(self, count: int, rng: np.random.Generator) -> Theta:
        return self.target.hierarchy.constant(count)


def _congruent(matrix: Floats, symmetric: Floats) -> Floats:
    """M·S·Mᵀ."""
    return matrix @ (matrix @ symmetric).swapaxes(0, 1)
