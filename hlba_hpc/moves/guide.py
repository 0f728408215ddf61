"""What a pilot run has learned of the posterior: the moves' proposals, and the start of the path.

A guide is always fitted on other particles than those it later moves. Fitting it on the same ones biases
the evidence upward, by more than replicates reveal.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.lanes import algebra
from hlba_hpc.lanes.streams import Streams
from hlba_hpc.model.group import LOG_2PI, Hierarchy, Theta
from hlba_hpc.model.support import nearest_walls
from hlba_hpc.moves.cloud import Cloud
from hlba_hpc.moves.warp import Warp
from hlba_hpc.parallel.world import World
from hlba_hpc.study.design import Design


@dataclass(frozen=True)
class Sites:
    """Two normal approximations per subject, in the coordinates ψ. Subjects lie along the first axis."""

    # To the likelihood: exp(shift·ψ − ψ·precision·ψ/2). Times the group's normal, it gives p(α_j | θ, y_j).
    precision: Floats
    shift: Floats
    # To the marginal posterior p(α_j | y).
    marginal_mean: Floats
    marginal_precision: Floats


@dataclass(frozen=True)
class GroupStart:
    """q(θ) = N(β; mean, precision⁻¹) · IW(Σ; dof, scale), a little wider than the posterior."""

    mean: Floats
    precision: Floats
    dof: Floats  # for each parameter, that of its block
    scale: Floats

    @classmethod
    def fit(cls, hierarchy: Hierarchy, theta: Theta) -> "GroupStart":
        """The dof match the spread of log |Ω|'s terms, and the scale their centre; means would follow outliers."""
        spread = hierarchy.mask @ (2 * theta.log_diagonal).var(axis=1) / hierarchy.block_size
        dof = np.maximum(2 / (1.3 * spread) + (hierarchy.block_size + 1) / 2, hierarchy.block_size + 1)
        diagonal = np.exp(theta.log_diagonal.mean(axis=1))
        unit = np.median(theta.root / algebra.diagonal(theta.root), axis=2)
        root = unit * diagonal / np.sqrt(dof - hierarchy.position - 1)
        covariance = 1.3 * np.atleast_2d(np.cov(theta.coefficients))
        return cls(theta.coefficients.mean(axis=1), _precision(covariance), dof, _precision(root @ root.T))

    def log_density(self, hierarchy: Hierarchy, theta: Theta) -> Floats:
        lanes = theta.precision.shape[-1]
        root, scale_root = np.linalg.cholesky(self.precision), np.linalg.cholesky(self.scale)
        constant = np.sum(
            self.dof * np.log(np.diag(scale_root) / np.sqrt(2)) - hierarchy.log_multigamma(self.dof)
        )
        constant += np.sum(np.log(np.diag(root)) - LOG_2PI / 2)
        distance = algebra.distance(
            algebra.spread(root, lanes), theta.coefficients, algebra.spread(self.mean, lanes)
        )
        trace = algebra.total(algebra.total(theta.precision * self.scale[..., None]))
        powers = (self.dof + hierarchy.block_size + 1)[:, None]
        return constant + algebra.total(powers * theta.log_diagonal) - 0.5 * (trace + distance)

    def draw(self, hierarchy: Hierarchy, streams: Streams) -> Theta:
        lanes = len(streams.keys)
        root = algebra.spread(np.linalg.cholesky(self.precision), lanes)
        coefficients = self.mean[:, None] + algebra.colour(root, streams.normal(len(self.mean)))
        return Theta(
            coefficients, hierarchy.draw_precision(self.dof, algebra.spread(self.scale, lanes), streams)
        )


@dataclass(frozen=True)
class Guide:
    warp: Warp
    sites: Sites
    start: GroupStart

    @property
    def pooling(self) -> float:
        """The group's share of a subject's precision, in the direction where that is largest on average."""
        typical = np.linalg.inv(self.start.scale) * self.start.dof
        shares = np.linalg.solve(self.sites.precision + typical, typical).mean(axis=0)
        return float(np.linalg.eigvals(shares).real.max())


def fit_guide(design: Design, hierarchy: Hierarchy, draws: Cloud, world: World) -> Guide:
    """From every rank's share of posterior draws. Each rank fits a share of the subjects."""
    theta = group_draws(draws, world)
    own = range(hierarchy.subjects)[world.share(hierarchy.subjects)]
    means = hierarchy.subject_means(theta.coefficients)
    fits = [
        fit_subject(design, j, np.ascontiguousarray(alpha.T), means[j % len(means)], theta.precision)
        for j, alpha in zip(own, world.transpose(draws.alpha), strict=True)
    ]
    warp, sites = (
        world.collect_records([fit[0] for fit in fits]),
        world.collect_records([fit[1] for fit in fits]),
    )
    return Guide(warp, sites, GroupStart.fit(hierarchy, theta))


def group_draws(draws: Cloud, world: World) -> Theta:
    """Every rank's, on every rank."""
    parts = (world.collect(part) for part in (draws.coefficients, draws.precision))
    return Theta(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in parts))


def fit_subject(
    design: Design, subject: int, alpha: Floats, means: Floats, group: Floats
) -> tuple[Warp, Sites]:
    """From draws of α, each with the mean and the precision of the group distribution that it came under.

    The site is tuned until the draws, standardised by their own conditionals, have mean 0 and covariance I.
    """
    warp = Warp.fit(nearest_walls(design, subject, alpha.mean(axis=1)), alpha)
    psi = warp.forward(alpha[None])[0][0]
    size, count = psi.shape
    mean, marginal = psi.mean(axis=1), _precision(np.atleast_2d(np.cov(psi)))
    pull = algebra.multiply(group, means - mean[:, None])
    precision, shift = marginal, np.zeros(size)  # about `mean`
    for _ in range(4):
        root = algebra.cholesky(group + precision[..., None])
        z = algebra.whiten(root, psi, algebra.spread(mean, count)) - algebra.solve(
            root, pull + shift[:, None]
        )
        typical = 1 / np.mean(1 / algebra.diagonal(root), axis=1)
        typical = np.mean(root / algebra.diagonal(root), axis=2) * typical
        standard = np.linalg.solve(typical, np.linalg.solve(typical, precision).T)
        values, vectors = np.linalg.eigh(standard + _precision(np.atleast_2d(np.cov(z))) - np.eye(size))
        factor = typical @ vectors * np.sqrt(np.maximum(values, 1e-4))
        precision, shift = factor @ factor.T, shift + typical @ z.mean(axis=1)
    return warp, Sites(*(part[None] for part in (precision, shift + precision @ mean, mean, marginal)))


def _precision(covariance: Floats) -> Floats:
    """The inverse, kept positive definite when the draws are too few or have stopped moving."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-24))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    factor = vectors / np.sqrt(np.maximum(values, 1e-9)) / sd[:, None]
    return np.where(covariance == 0, 0, factor @ factor.T) + np.diag((np.diag(covariance) == 0) * 1e24)
