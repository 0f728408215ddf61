"""θ, the group-level parameters: as arrays for NumPy, and as tiles for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.numerics import algebra, tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vectors import WIDTH, fma, load, store

CURRENT, PROPOSED = 0, 1


@dataclass(frozen=True)
class Theta:
    """Draws of the group-level parameters, which lie along the last axis."""

    coefficients: Floats  # (coefficients, draws): β
    precisions: Floats  # (covariances, parameters, parameters, draws): each Ω = Σ⁻¹
    latent: Floats  # (numbers, draws): any other variables that the prior keeps

    @classmethod
    def of(cls, coefficients: Floats, precision: Floats) -> "Theta":
        """Make θ for a prior with one Σ and no latent variables."""
        return cls(coefficients, precision[None], coefficients[:0])

    def __len__(self) -> int:
        return self.coefficients.shape[1]

    def part(self, draws: slice | Ints) -> "Theta":
        """Select some of the draws."""
        arrays = (self.coefficients, self.precisions, self.latent)
        return Theta(*(np.ascontiguousarray(array[..., draws]) for array in arrays))

    @cached_property
    def roots(self) -> Floats:
        """The lower Cholesky factor of each Ω."""
        return algebra.cholesky(self.precisions)

    @cached_property
    def covariances(self) -> Floats:
        """Each Σ, in the shape of the precisions."""
        return np.stack([algebra.inverse(root) for root in self.roots])


class ThetaTiles(NamedTuple):
    """θ as kernels take it. Each array has the leading axes (CURRENT or PROPOSED, blocks of particles)."""

    coefficients: Floats
    precisions: Floats  # (..., covariances, tile): the full matrices
    latent: Floats
    roots: Floats  # (..., covariances, tile)


class Means(NamedTuple):
    """The subjects' means as kernels take them, which is as a sparse linear function of β.

    Entry e adds predictors[j, e]·β[coefficient[e]] to subject j's mean of parameter[e]. The first entries are
    the group means, one for each parameter.
    """

    coefficient: Ints
    parameter: Ints
    predictors: Floats


def in_tiles(theta: Theta) -> ThetaTiles:
    """Lay draws of θ out as the current state, with room for a proposed one."""
    blocks, (covariances, size) = -(-len(theta) // WIDTH), theta.precisions.shape[:2]
    tiled = ThetaTiles(
        tiles.empty(2, blocks, len(theta.coefficients) * WIDTH),
        tiles.empty(2, blocks, covariances, size * size * WIDTH),
        tiles.empty(2, blocks, len(theta.latent) * WIDTH),
        tiles.empty(2, blocks, covariances, tiles.root_length(size)),
    )
    for part, array in zip(tiled, (theta.coefficients, theta.precisions, theta.latent), strict=False):
        part[CURRENT] = tiles.in_blocks(np.moveaxis(array, -1, 0)).reshape(part.shape[1:])
    _factor_current(tiled, size)
    return tiled


def from_tiles(tiled: ThetaTiles, size: int, count: int) -> Theta:
    """Read the current state of the first `count` particles, whose subjects have `size` parameters."""
    coefficients, precisions, latent = (draws_last(part[CURRENT], count) for part in tiled[:3])
    return Theta(coefficients, precisions.reshape(len(precisions), size, size, count), latent)


def draws_last(blocks: Floats, count: int) -> Floats:
    """Turn flat tiles, as (blocks, ..., tile), into an array with the first `count` particles last."""
    entries = blocks.reshape(*blocks.shape[:-1], blocks.shape[-1] // WIDTH, WIDTH)
    return np.ascontiguousarray(np.moveaxis(tiles.in_rows(entries, count), 0, -1))


@kernel
def _factor_current(theta: ThetaTiles, size: int) -> None:
    for block in range(theta.roots.shape[1]):
        factor_precisions(theta, CURRENT, block, size)


@subroutine
def factor_precisions(theta: ThetaTiles, state: int, block: int, size: int) -> None:
    """Work out the roots of one block's precisions. A root is NaN where its precision isn't positive."""
    for k in range(theta.roots.shape[2]):
        precision, root = theta.precisions[state, block, k], theta.roots[state, block, k]
        for c in range(size):
            tiles.copy(
                precision[(c * size + c) * WIDTH :], root[tiles.column(size, c) + c * WIDTH :], size - c
            )
        tiles.factor(root, size)


@subroutine
def accept_theta(theta: ThetaTiles, block: int, lane: int) -> None:
    """Make one particle's proposed θ its current one."""
    for part in (theta.coefficients, theta.latent):
        tiles.take(part[PROPOSED, block], part[CURRENT, block], lane)
    for part in (theta.precisions, theta.roots):
        for k in range(part.shape[2]):
            tiles.take(part[PROPOSED, block, k], part[CURRENT, block, k], lane)


@inlined
def subject_mean(means: Means, j: int, size: int, coefficients: Floats, out: Floats) -> None:
    """Write the mean of subject j's parameters to `out`."""
    tiles.copy(coefficients, out, size)
    for e in range(size, len(means.parameter)):
        place, value = means.parameter[e] * WIDTH, load(coefficients, means.coefficient[e] * WIDTH)
        store(out, place, fma(means.predictors[j, e], value, load(out, place)))
