"""Normal approximations to one subject's likelihood and posterior, fitted to draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.conditionals import Conditionals
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.student import dof_for, log_student
from hlba_hpc.inference.likelihood.support import Walls

POOLED = 0.6
"""Once the group supplies this share of a subject's precision in some direction, funnels begin to matter."""

_BEND_MUST_GAIN = 0.02  # nats for each draw, where the group dominates
_MOST_REGRESSED = 12  # parameters; a regression's cost grows as their fourth power


@dataclass(frozen=True)
class Normals:
    """In the coordinates ψ. Subjects lie along the first axis."""

    # The likelihood, as exp(shift·ψ − ψ·precision·ψ/2). Times the group's normal, it gives p(α_j | θ, y_j).
    precision: Floats
    shift: Floats
    # The marginal posterior p(α_j | y).
    marginal_mean: Floats
    marginal_precision: Floats

    @cached_property
    def marginal_columns(self) -> Floats:
        """Lᵀ, for the root L of that precision."""
        return np.ascontiguousarray(np.linalg.cholesky(self.marginal_precision).mT)

    @cached_property
    def marginal_centre(self) -> Floats:
        """Lᵀ·mean"""
        return np.einsum("jde,je->jd", self.marginal_columns, self.marginal_mean)

    @cached_property
    def marginal_shift(self) -> Floats:
        return np.einsum("jde,je->jd", self.marginal_precision, self.marginal_mean)

    @cached_property
    def marginal_log_root(self) -> Floats:
        """log |L|"""
        return np.log(self.marginal_columns.diagonal(0, 1, 2)).sum(axis=1)

    @cached_property
    def mean_precisions(self) -> tuple[Floats, Floats]:
        """Over subjects: of the likelihood, and of the marginal posterior."""
        return self.precision.mean(axis=0), self.marginal_precision.mean(axis=0)

    @cached_property
    def marginal_colour(self) -> Floats:
        return np.linalg.inv(self.marginal_columns)


@dataclass(frozen=True)
class SubjectDraws:
    """With draws along the last axis, each with the group distribution that it came under."""

    alpha: Floats
    log_likelihood: Floats | None
    group_mean: Floats
    group_precision: Floats


def fit_subject(walls: Walls, draws: SubjectDraws) -> tuple[Coordinates, Normals]:
    """Where the subject's own data dominate, match moments in the unfolding that suits its posterior.

    Where the group does, a strong unfolding bends the thin directions of Σ, and moments say little of the
    likelihood. So try a slight unfolding and a regression as well, and keep what predicts the draws best.
    A bend can shut chains out of the funnel at small Σ, and lose its mass, so try none too.
    """
    fit = _Fit(Coordinates.fit(walls, draws.alpha), draws)
    size, count = draws.alpha.shape
    options = [(fit, fit.matched(fit.marginal, np.zeros(size), 3))]
    if draws.log_likelihood is not None and count > size * size and fit.pooling(options[0][1][0]) > POOLED:
        slight = Coordinates.fit(walls, draws.alpha, slight=True)
        for coordinates in (slight.unbent(), slight)[: 1 + slight.is_bent]:
            own = _Fit(coordinates, draws)
            if size <= _MOST_REGRESSED:
                regressed = own.regressed(draws.log_likelihood)
                options += [(own, regressed), (own, own.matched(*regressed, 2))]
            else:
                options.append((own, own.matched(*options[0][1], 2)))

    def merit(option: tuple["_Fit", tuple[Floats, Floats]]) -> float:
        return option[0].score(*option[1]) - _BEND_MUST_GAIN * option[0].coordinates.is_bent

    fit, (precision, shift) = max(options, key=merit) if options[1:] else options[0]
    parts = (precision, shift + precision @ fit.mean, fit.mean, fit.marginal)
    return fit.coordinates, Normals(*(part[None] for part in parts))


class _Fit:
    """An approximation here is a precision and a shift for ψ less its mean."""

    def __init__(self, coordinates: Coordinates, draws: SubjectDraws) -> None:
        psi, log_jacobian = coordinates.forward(draws.alpha[None])
        self.coordinates, self.log_jacobian, self.group = coordinates, log_jacobian[0], draws.group_precision
        self.mean = psi[0].mean(axis=1)
        self.psi = psi[0] - self.mean[:, None]
        self.marginal = precision_of(self.psi)
        self.conditionals = Conditionals(self.psi, draws.group_mean - self.mean[:, None], self.group)

    def score(self, precision: Floats, shift: Floats) -> float:
        """The draws' mean log density under their conditionals."""
        size, (z, log_root, _) = len(self.psi), self.conditionals.standardised(precision, shift)
        values = log_student((z * z).sum(axis=0), size, dof_for(size)) + log_root + self.log_jacobian
        return float(np.fmax(values.mean(), -np.inf))

    def pooling(self, precision: Floats) -> float:
        group = self.group[..., ::8].mean(axis=2)
        return float(np.linalg.eigvals(np.linalg.solve(precision + group, group)).real.max())

    def matched(self, precision: Floats, shift: Floats, steps: int) -> tuple[Floats, Floats]:
        """Tune it until the draws, standardised by their conditionals, have mean 0 and covariance I.

        This is moment matching as in expectation propagation (Minka, 2001). If draws standardised by a root
        L have the mean m and precision P, the conditional's precision should be L·P·Lᵀ. So ours rises
        by L·(P − I)·Lᵀ, and its shift by about L·m. L differs between draws, and a typical one stands in.
        """
        size = len(self.psi)
        for _step in range(steps):
            z, _, typical = self.conditionals.standardised(precision, shift)
            offset, back = z.mean(axis=1), np.linalg.inv(typical)
            change = precision_of(z - offset[:, None]) - np.eye(size)
            precision, shift = (
                _positive(back @ precision @ back.T + change, typical),
                shift + typical @ offset,
            )
        return precision, shift

    def regressed(self, log_likelihood: Floats) -> tuple[Floats, Floats]:
        """Fit a quadratic to the log likelihood, discounting the draws that it fits worst."""
        root = np.linalg.cholesky(self.marginal)
        z, values = root.T @ self.psi, log_likelihood - self.log_jacobian
        size, (rows, columns) = len(z), np.triu_indices(len(z))
        terms, weights = np.r_[np.ones_like(z[:1]), z, z[rows] * z[columns]], np.ones_like(values)
        for _ in range(2):
            weighted = terms * weights
            solution = np.linalg.solve(
                weighted @ terms.T + 1e-6 * np.eye(len(terms)), weighted @ (values - values.mean())
            )
            misfit = np.abs(values - values.mean() - solution @ terms)
            weights = 1 / np.maximum(1, misfit / (2 * np.median(misfit) + 1e-12))
        curvature = np.zeros((size, size))
        curvature[rows, columns] = -solution[size + 1 :]
        return _positive(curvature + curvature.T, root), root @ solution[1 : size + 1]


def _positive(standard: Floats, root: Floats) -> Floats:
    """root·standard·rootᵀ, with any negative curvature removed."""
    values, vectors = np.linalg.eigh(standard)
    factor = root @ vectors * np.sqrt(np.maximum(values, 1e-4))
    return factor @ factor.T


def precision_of(centred: Floats) -> Floats:
    """The inverse covariance of draws in columns, positive definite even if they are few or stuck."""
    covariance = centred @ centred.T / centred.shape[1]
    spread = np.sqrt(np.diag(covariance) + 1e-20)
    strengths, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    root = axes / np.sqrt(np.maximum(strengths, 1e-9)) / spread[:, None]
    return root @ root.T
