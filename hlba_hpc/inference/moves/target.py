"""The tempered distributions that the moves leave invariant.

With L̃ a cheap surrogate for the likelihood L, temperature a and exactness e:

    π ∝ [q(θ)·Π q_j(α_j)]^(1 − c) · [p(θ)·Π N(α_j; θ)]^c · Π L̃_j^a · Π (L_j/L̃_j)^e

From the pilot's start c = a. From the prior c = 1, which is the paper's path. First a rises to 1, then e.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.fitted import Proposals
from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.normals import POOLED
from hlba_hpc.inference.adaptation.student import dof_for, log_student
from hlba_hpc.inference.group.hierarchy import Hierarchy, Theta
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.moves import conditional, joint
from hlba_hpc.inference.moves.gibbs import level_of
from hlba_hpc.inference.moves.group_kernels import Level
from hlba_hpc.inference.moves.leaps import JUMP_SHARE, Leaps, TailSteps
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams

_FEW_SUBJECTS = 10
_INFLATED = 2.5  # see `Proposals.inflation`
_COORDINATES_FROM = 0.05  # colder than this, the prior's path is too far from the posterior for ψ to help


@dataclass(frozen=True)
class Target:
    hierarchy: Hierarchy
    surrogate: Likelihood
    exact: Likelihood
    proposals: Proposals
    jumps: Jumps | None = None
    temperature: float = 1.0
    exactness: float = 0.0
    from_prior: bool = False

    @property
    def weight(self) -> float:
        """c, the power on the hierarchical model."""
        return 1.0 if self.from_prior else self.temperature

    @cached_property
    def coordinates(self) -> Coordinates:
        cold = self.from_prior and self.temperature < _COORDINATES_FROM
        return self.proposals.coordinates.flattened() if cold else self.proposals.coordinates

    @property
    def start_dof(self) -> int:
        """Where a likelihood is flat, as towards A = 0, only the other subjects bound α_j: few dof."""
        return dof_for(self.hierarchy.size, 1000 if self.hierarchy.fixed else max(self.hierarchy.subjects, 4))

    def _tempered(self, of_likelihood: Floats, of_start: Floats) -> Floats:
        """The precision or the shift of a normal stand-in for all of a subject's factors but N(α_j; θ)^c."""
        return self.temperature * of_likelihood + (1 - self.weight) * of_start

    @property
    def is_loose(self) -> bool:
        """Few subjects with a flat tail leave θ a long one, which draws that have missed it can't show."""
        is_small = self.hierarchy.subjects <= _FEW_SUBJECTS and not self.hierarchy.fixed
        return is_small and self.proposals.tails.any_flat

    @property
    def needed(self) -> Flags:
        """Which joint moves repay their cost. On the pilot's path the group's hold grows with temperature."""
        needed = np.full(len(joint.MOVES), not self.hierarchy.fixed)
        if needed.any() and not self.from_prior and not self.is_loose:
            means, variances = self.proposals.inflation > _INFLATED
            needed[[joint.SHIFT, joint.SLIDE, joint.RESCALE]] = means, means, variances
            needed &= self.temperature * self.proposals.pooling > POOLED
        needed[joint.SHARE] = self.hierarchy.shared > 0
        return needed

    @cached_property
    def level(self) -> Level:
        return level_of(self.hierarchy, self.weight, self.proposals.start)

    def subjects(self, mixture: float, own: slice) -> conditional.Subjects:
        """The kernels may ask for just these subjects."""
        normals, size = self.proposals.normals, self.hierarchy.size
        dof, start_dof = dof_for(size), self.start_dof
        fitted = conditional.Fitted(
            weight=float(self.weight),
            temperature=float(self.temperature),
            dof=dof,
            log_constant=float(log_student(np.zeros(1), size, dof)[0]),
            log_shares=(math.log(mixture), math.log1p(-mixture)),
            maps=self.coordinates.maps,
            start_dof=float(start_dof),
            start_columns=normals.marginal_columns,
            start_centre=normals.marginal_centre,
            start_constant=log_student(np.zeros(1), size, start_dof) + normals.marginal_log_root,
        )
        shear = conditional.Shear(self.proposals.shear.anchor, self.proposals.shear.slope)
        precision, shift = (
            np.empty(normals.precision.shape),
            self._tempered(normals.shift, normals.marginal_shift),
        )
        precision[own] = self._tempered(normals.precision[own], normals.marginal_precision[own])
        return conditional.Subjects(fitted, self.level.means, shear, precision, shift)

    @cached_property
    def leaps(self) -> Leaps:
        tails, size = self.proposals.tails, self.hierarchy.size
        jumps = self.jumps or Jumps.none(size)
        place = np.full(self.hierarchy.subjects, -1)
        place[jumps.subjects] = np.arange(len(jumps.subjects))
        return Leaps(TailSteps(**vars(tails)), JUMP_SHARE, place, jumps.mixtures)

    @cached_property
    def steps(self) -> joint.Steps:
        hierarchy, start, ridge = self.hierarchy, self.proposals.start, self.proposals.ridge
        assert start is not None
        assert ridge is not None
        directions: Floats = np.empty((0, len(start.mean)))
        if hierarchy.shared:
            precision = (
                hierarchy.prior_precision + (self.temperature if self.from_prior else 1.0) * start.precision
            )
            directions = hierarchy.shared_of(np.linalg.inv(np.linalg.cholesky(precision))).copy()
        sizes = hierarchy.block_size.astype(float)
        return joint.Steps(
            directions, self._tempered(*self.proposals.normals.mean_precisions), sizes, **vars(ridge)
        )

    def log_group_ratio(self, theta: Theta) -> Floats:
        """log p(θ) − log q(θ)."""
        start, log_prior = self.proposals.start, self.hierarchy.log_prior(theta)
        return log_prior if start is None else log_prior - start.log_density(self.hierarchy, theta)

    def correction(self, alpha: Floats, log_likelihood: Floats) -> Floats:
        """log L − log L̃."""
        return (
            np.zeros_like(log_likelihood)
            if self.exact is self.surrogate
            else self.exact(alpha) - log_likelihood
        )

    def draw_start(self, streams: Streams) -> tuple[Theta, Floats]:
        """Independent draws of θ and α at temperature 0."""
        hierarchy, start, normals = self.hierarchy, self.proposals.start, self.proposals.normals
        noise = streams.normal(hierarchy.subjects, hierarchy.size)
        theta = (
            hierarchy.draw_prior(streams)
            if self.from_prior or start is None
            else start.draw(hierarchy, streams)
        )
        if self.from_prior:
            return theta, hierarchy.draw_subjects(theta, noise)
        noise *= np.sqrt((self.start_dof - 2) / streams.chi_square(self.start_dof, hierarchy.subjects, 1))
        psi = algebra.multiply(normals.marginal_colour[..., None], noise) + normals.marginal_mean[..., None]
        offset = self.proposals.shear.offset(hierarchy.shared_of(theta.coefficients))
        return theta, hierarchy.completed(self.coordinates.backward(psi) + offset, theta.coefficients)
