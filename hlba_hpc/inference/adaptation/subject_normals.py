"""Normal approximations to one subject's likelihood and posterior, and the coordinates that suit them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.limit_map import LimitMap
from hlba_hpc.inference.adaptation.standardising import Standardiser
from hlba_hpc.inference.adaptation.straightening import PRICE, Straightening
from hlba_hpc.inference.group.shrinkage import POOLED, group_share
from hlba_hpc.inference.likelihood.contract import LinearLimits
from hlba_hpc.numerics.moments import precision_of
from hlba_hpc.numerics.student import dof_for, log_student

_MATCHING_STEPS = 2  # The pilot refits every round, so each fit need only come near.
_MOST_REGRESSED = 12  # A regression's cost grows as the fourth power of the parameters.


class Normals(NamedTuple):
    """Normal approximations to each subject's likelihood and posterior in ψ, with subjects first."""

    # The likelihood is about exp(shift·ψ − ψ·precision·ψ/2). Times the group's normal, it is p(α_j | θ, y_j).
    precision: Floats
    shift: Floats
    # The marginal posterior p(α_j | y) has these moments, and the shift precision·mean.
    marginal_mean: Floats
    marginal_precision: Floats
    marginal_shift: Floats


@dataclass(frozen=True)
class SubjectDraws:
    """One subject's draws along the last axis, each with the group distribution that it came under."""

    alpha: Floats
    log_likelihood: Floats
    group_mean: Floats
    group_precision: Floats


class _Normal(NamedTuple):
    """An approximation to the likelihood, for ψ less its mean."""

    precision: Floats
    shift: Floats


def fit_normals(limits: LinearLimits, draws: SubjectDraws) -> tuple[Coordinates, Normals]:
    """Fit one subject's coordinates and normals, choosing those that predict their draws best.

    Where the subject's own data dominate, matching moments in strong coordinates serves. Where the group
    does, those bend the thin directions of Σ, which can shut chains out of its funnel, and moments say
    little of the likelihood. So then slight coordinates, with and without bends, and a regression are tried.
    """
    size, count = draws.alpha.shape
    strong = _InCoordinates(limits, draws, slight=False, bent=True)
    first = strong.matched(_Normal(strong.marginal, np.zeros(size)), _MATCHING_STEPS + 1)
    options = [(strong, first)]
    if (
        count > size * size
        and group_share(draws.group_precision[..., ::8].mean(axis=2), first.precision) > POOLED
    ):
        bent = _InCoordinates(limits, draws, slight=True, bent=True)
        for own in (bent, _InCoordinates(limits, draws, slight=True, bent=False))[: 1 + bent.is_bent]:
            if size <= _MOST_REGRESSED:
                options.append((own, own.regressed(draws.log_likelihood)))
            options.append(
                (own, own.matched(options[-1][1] if size <= _MOST_REGRESSED else first, _MATCHING_STEPS))
            )
    own, normal = max(options, key=lambda option: option[0].score(option[1])) if options[1:] else options[0]
    shift = normal.shift + normal.precision @ own.mean
    parts = (normal.precision, shift, own.mean, own.marginal, own.marginal @ own.mean)
    return own.coordinates, Normals._make(part[None] for part in parts)


class _InCoordinates:
    """A subject's draws in one choice of coordinates, and the ways to fit a normal to them there."""

    def __init__(self, limits: LinearLimits, draws: SubjectDraws, slight: bool, bent: bool) -> None:
        limit_map, bends = LimitMap.fit(limits, draws.alpha, slight), Straightening.none(len(draws.alpha))
        if bent:
            mapped = Coordinates.of_one(limit_map, bends).to_psi(draws.alpha[None])[0][0]
            bends = Straightening.fit(mapped, skewed=not slight)
        self.coordinates, self.is_bent = Coordinates.of_one(limit_map, bends), bool(bends.lead[0] >= 0)
        (psi,), (self._log_jacobian,) = self.coordinates.to_psi(draws.alpha[None])
        self.mean = psi.mean(axis=1)
        self._psi = psi - self.mean[:, None]
        self.marginal = precision_of(self._psi)
        self._standardiser = Standardiser(
            self._psi, draws.group_mean - self.mean[:, None], draws.group_precision
        )

    def score(self, normal: _Normal) -> float:
        """Give the draws' mean log density under the proposals that follow, less the price of a bend."""
        size, (z, log_determinant, _) = len(self._psi), self._standardiser.standardised(*normal)
        values = log_student((z * z).sum(axis=0), size, dof_for(size)) + log_determinant + self._log_jacobian
        return float(np.fmax(values.mean(), -np.inf)) - self.is_bent * PRICE * size / len(values)

    def matched(self, normal: _Normal, steps: int) -> _Normal:
        """Tune a normal until the draws, standardised by their conditionals, have mean 0 and covariance I.

        This is moment matching as in expectation propagation (Minka, 2001). If draws standardised by a root
        L have the mean m and precision P, the conditional's precision should be L·P·Lᵀ. So ours rises
        by L·(P − I)·Lᵀ, and its shift by about L·m. L differs between draws, and a typical one stands in.
        """
        for _step in range(steps):
            z, _, root = self._standardiser.standardised(*normal)
            offset, inverse = z.mean(axis=1), np.linalg.inv(root)
            standard = (
                inverse @ normal.precision @ inverse.T + precision_of(z - offset[:, None]) - np.eye(len(z))
            )
            normal = _Normal(_made_positive(standard, root), normal.shift + root @ offset)
        return normal

    def regressed(self, log_likelihood: Floats) -> _Normal:
        """Fit a quadratic to the log likelihood, with less weight on the draws that it fits worst."""
        root = np.linalg.cholesky(self.marginal)
        z, values = root.T @ self._psi, log_likelihood - self._log_jacobian
        size, (rows, columns), values = len(z), np.triu_indices(len(z)), values - values.mean()
        terms, weights = np.r_[np.ones_like(z[:1]), z, z[rows] * z[columns]], np.ones_like(values)
        for _ in range(2):
            weighted = terms * weights
            solution = np.linalg.solve(weighted @ terms.T + 1e-6 * np.eye(len(terms)), weighted @ values)
            misfit = np.abs(values - solution @ terms)
            weights = 1 / np.maximum(1, misfit / (2 * np.median(misfit) + 1e-12))
        curvature = np.zeros((size, size))
        curvature[rows, columns] = -solution[size + 1 :]
        return _Normal(_made_positive(curvature + curvature.T, root), root @ solution[1 : size + 1])


def _made_positive(standard: Floats, root: Floats) -> Floats:
    """Give root·standard·rootᵀ, with any negative curvature removed."""
    values, vectors = np.linalg.eigh(standard)
    factor = root @ vectors * np.sqrt(np.maximum(values, 1e-4))
    return factor @ factor.T
