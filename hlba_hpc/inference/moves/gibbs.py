"""The group level as its kernels take it, and Gibbs steps for draws that aren't in a batch."""

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.start import GroupStart
from hlba_hpc.inference.group.hierarchy import Hierarchy, Theta
from hlba_hpc.inference.moves import group_kernels as kernels
from hlba_hpc.inference.moves.group_kernels import CURRENT, Groups, HeavyTails, Level, Means, Work
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.vectors import WIDTH


def level_of(hierarchy: Hierarchy, weight: float = 1.0, start: GroupStart | None = None) -> Level:
    """For q(θ)^(1 − weight)·[p(θ)·Π N(α_j; θ)]^weight."""
    prior, rest, dof = hierarchy.mean_prior, 1 - weight, weight * hierarchy.prior_dof
    precision = weight * prior.precision(0.0)
    shift, (_, coordinates) = precision @ prior.centre, np.nonzero(prior.members)
    first = np.r_[0, np.cumsum(prior.members.sum(axis=1))]
    heavy = HeavyTails(
        first, prior.whitening[coordinates], prior.offset[coordinates], prior.dof, weight * prior.shape
    )
    basis: Floats = np.zeros((hierarchy.size, hierarchy.size))
    start_shape = np.zeros(hierarchy.size)
    if start is not None:
        precision, shift = precision + rest * start.precision, shift + rest * start.precision @ start.mean
        dof, start_shape, basis = dof + rest * start.dof, rest * (start.dof / 2 + start.shape), start.basis.T
    return Level(
        weight=float(weight),
        nu=float(hierarchy.nu),
        shared=hierarchy.shared,
        means=Means(hierarchy.coefficient.copy(), hierarchy.parameter.copy(), hierarchy.predictors),
        cross=hierarchy.cross,
        precision=np.ascontiguousarray(precision),
        shift=shift,
        heavy=heavy,
        rough_precision=precision + weight * (prior.precision() - prior.precision(0.0)),
        block=hierarchy.block.astype(np.int64),
        power=dof + hierarchy.block_size + 1,
        bartlett=(dof + weight * hierarchy.subjects - hierarchy.position) / 2,
        first=hierarchy.first,
        least_rate=hierarchy.scale**-2.0,
        prior_shape=weight * hierarchy.prior_shape,
        start_shape=start_shape,
        basis=np.ascontiguousarray(basis),
    )


def groups_of(level: Level, coefficients: Floats, precision: Floats) -> Groups:
    """From arrays with the particles along the first axis."""
    size, blocks = len(level.block), -(-len(coefficients) // WIDTH)
    lengths = (len(level.shift) * WIDTH, size * size * WIDTH, tiles.root_length(size), WIDTH)
    groups = Groups(*(tiles.empty(2, blocks, length) for length in lengths))
    for part, rows in zip(groups, (coefficients, precision), strict=False):
        part[CURRENT] = tiles.in_blocks(rows).reshape(part.shape[1:])
    kernels.complete_all(level, groups)
    return groups


def work_for(hierarchy: Hierarchy, candidates: int = 0) -> Work:
    longest = max(
        tiles.root_length(len(hierarchy.names)),
        (max(hierarchy.size, 5) * hierarchy.size + candidates + 2) * WIDTH,
    )
    return Work(tiles.empty(8, longest + WIDTH), np.empty(WIDTH, np.uint64))


def gibbs(hierarchy: Hierarchy, theta: Theta, alpha: Floats, streams: Streams, steps: int = 1) -> Theta:
    """Under the untempered model, for arrays with the particles along the last axis."""
    if hierarchy.fixed:
        return theta
    level, work, count = level_of(hierarchy), work_for(hierarchy), alpha.shape[-1]
    groups = groups_of(level, theta.coefficients.T, theta.precision.T)
    own = tiles.in_blocks(np.moveaxis(alpha, -1, 0)).copy()
    own = own.reshape(*own.shape[:2], own.shape[2] * WIDTH)
    for _ in range(steps):
        kernels.gibbs(level, own, groups, tiles.in_blocks(streams.branch()).ravel(), work)
    coefficients, precision = (
        tiles.in_rows(part[CURRENT].reshape(len(own), *old.shape[:-1], WIDTH), count).T.copy()
        for part, old in zip(groups, (theta.coefficients, theta.precision), strict=False)
    )
    return Theta(coefficients, precision)
