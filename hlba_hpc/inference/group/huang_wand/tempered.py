"""The factors in θ alone at a point of the path, q(θ)^(1 − c)·p(θ)^c, as kernels take them.

The Huang–Wand prior's factor for a term, as in `density`, is to any power a gamma integral over 1/a, and q's
like factors are gamma integrals over its g_d. Given those, Σ is inverse Wishart. Likewise each t in the prior
of β is a gamma integral over its λ, given which β is normal. So Gibbs steps are conjugate all along the path.
"""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints, Keys
from hlba_hpc.inference.group.contract import PathPoint
from hlba_hpc.inference.group.huang_wand.density import CovariancePrior
from hlba_hpc.inference.group.stated import StatedPrior
from hlba_hpc.inference.group.theta import CURRENT, PROPOSED, Means, ThetaTiles
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vector_maths import log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, store, widen


class HeavyTails(NamedTuple):
    """The t distributions of `MeanPrior`. Term g has the coordinates from first[g] to first[g + 1]."""

    first: Ints
    whitening: Floats
    offset: Floats
    dof: Floats
    shape: Floats  # It is that of the term's λ, tempered.


class TemperedMeans(NamedTuple):
    """The factors in β: the normal exp(shift·β − β·precision·β/2), times the t distributions."""

    precision: Floats
    shift: Floats
    heavy: HeavyTails
    shared: int
    means: Means
    cross: Floats  # These are the cross products of the predictors.


class TemperedCovariance(NamedTuple):
    """The factors in Σ. Each array has an entry for each parameter that varies."""

    nu: float
    block: Ints
    block_size: Ints
    first_of_term: Ints
    power: Floats  # It is the power on the diagonal of Ω's root.
    bartlett_shape: Floats  # It is the gamma shape in Bartlett's decomposition, given the subjects.
    least_rate: Floats  # 1/A²
    prior_shape: Floats
    start_shape: Floats  # It is 0 where q has no weight.
    start_basis: Floats  # Each row is a column of q's basis.


class Tempered(NamedTuple):
    """The factors in β and in Σ at one point of the path, with that point's weight."""

    weight: float  # c
    of_means: TemperedMeans
    of_covariance: TemperedCovariance


class GroupScratch(NamedTuple):
    """Tiles for the Gibbs step."""

    keys: Keys
    noise: Floats
    gamma: Floats
    vector: Floats
    root: Floats
    matrix: Floats


def tempered(group: StatedPrior, spread: CovariancePrior, point: PathPoint) -> Tempered:
    """Blend the prior with the start, by the weight at this point of the path."""
    prior, start, weight, rest = group.mean_prior, point.start, point.weight, 1 - point.weight
    precision, dof = weight * prior.precision(0.0), weight * spread.dof
    shift, start_shape = precision @ prior.centre, np.zeros(group.size)
    basis: Floats = np.zeros((group.size, group.size))
    if rest:
        precision, shift = precision + rest * start.precision, shift + rest * start.precision @ start.mean
        dof, start_shape, basis = dof + rest * start.dof, rest * (start.dof / 2 + start.shape), start.basis.T

    first, coordinates = np.r_[0, np.cumsum(prior.members.sum(axis=1))], np.nonzero(prior.members)[1]
    heavy = HeavyTails(
        first, prior.whitening[coordinates], prior.offset[coordinates], prior.dof, weight * prior.shape
    )
    cross = group.means.predictors.T @ group.means.predictors
    of_means = TemperedMeans(np.ascontiguousarray(precision), shift, heavy, group.shared, group.means, cross)
    of_covariance = TemperedCovariance(
        nu=float(spread.nu),
        block=spread.block.astype(np.int64),
        block_size=spread.block_size,
        first_of_term=spread.first_of_term,
        power=dof + spread.block_size + 1,
        bartlett_shape=(dof + weight * group.subjects - spread.place_in_block) / 2,
        least_rate=spread.scale**-2.0,
        prior_shape=weight * spread.auxiliary_shape,
        start_shape=start_shape,
        start_basis=np.ascontiguousarray(basis),
    )
    return Tempered(float(weight), of_means, of_covariance)


@inlined
def auxiliary_rate(prior: TemperedCovariance, d: int, precision: Floats) -> Vector:
    """Give the rate of 1/a for the term of coordinate d, which is 1/A² + ν·Σ Ω_ee over that term."""
    size, rate = len(prior.block), widen(prior.least_rate[d])
    for e in range(prior.first_of_term[d], size):
        if prior.first_of_term[e] == prior.first_of_term[d]:
            rate = fma(prior.nu, load(precision, (e * size + e) * WIDTH), rate)
    return rate


@inlined
def mixing_rate(heavy: HeavyTails, term: int, coefficients: Floats) -> Vector:
    """Give the rate of a term's λ, which is (κ + |z|²)/2."""
    squares = widen(heavy.dof[term])
    for k in range(heavy.first[term], heavy.first[term + 1]):
        z = tiles.dot(heavy.whitening[k], coefficients, 0, -heavy.offset[k])
        squares = fma(z, z, squares)
    return 0.5 * squares


@inlined
def start_rate(column: Floats, d: int, precision: Floats) -> Vector:
    """Give the rate of q's g_d, which is 1 + columnᵀ·Ω·column/2. The column is zero above row d."""
    value, size = widen(0.0), len(column)
    for r in range(d, size):
        value = fma(column[r], tiles.dot(column, precision[r * size * WIDTH :], d, 0.0), value)
    return fma(0.5, value, 1.0)


@subroutine
def _log_mean_factors(prior: TemperedMeans, coefficients: Floats) -> Vector:
    value = widen(0.0)
    for k in range(len(prior.shift)):
        slope = tiles.dot(prior.precision[k], coefficients, 0, -2 * prior.shift[k])
        value = fma(-0.5 * slope, load(coefficients, k * WIDTH), value)
    for term in range(len(prior.heavy.dof)):
        value = fma(-prior.heavy.shape[term], log(mixing_rate(prior.heavy, term, coefficients)), value)
    return value


@subroutine
def _log_covariance_factors(prior: TemperedCovariance, precision: Floats, root: Floats) -> Vector:
    size = len(prior.block)
    value = 0.0 * tiles.log_determinant(root, size)  # This is NaN unless Ω is positive.
    for d in range(size):
        value = fma(prior.power[d], log(load(root, tiles.column(size, d) + d * WIDTH)), value)
        if prior.first_of_term[d] == d:
            value = fma(-prior.prior_shape[d], log(auxiliary_rate(prior, d, precision)), value)
        if prior.start_shape[d] > 0:
            value = fma(-prior.start_shape[d], log(start_rate(prior.start_basis[d], d, precision)), value)
    return value


@kernel
def add_log_ratio(prior: Tempered, theta: ThetaTiles, changes_covariance: bool, ratio: Floats) -> None:
    """Add the log of these factors at the proposed θ over those at the current one to each block's ratio."""
    for block in range(len(ratio)):
        value = load(ratio[block], 0)
        for state, sign in ((CURRENT, -1.0), (PROPOSED, 1.0)):
            value = fma(sign, _log_mean_factors(prior.of_means, theta.coefficients[state, block]), value)
            if changes_covariance:
                precision, root = theta.precisions[state, block, 0], theta.roots[state, block, 0]
                value = fma(sign, _log_covariance_factors(prior.of_covariance, precision, root), value)
        store(ratio[block], 0, value)


@subroutine
def pack_coefficient_precision(
    prior: TemperedMeans, own: Floats, each: Floats, weight: float, size: int, packed: Floats
) -> None:
    """Pack β's precision: its `own`, plus that from seeing each subject with the precision weight·each."""
    count, means = len(prior.shift), prior.means
    for c in range(count):
        tiles.spread(own[c, c:], packed[tiles.column(count, c) + c * WIDTH :])
    for e in range(len(means.parameter)):
        for f in range(len(means.parameter)):
            if means.coefficient[f] >= means.coefficient[e]:
                entry = load(each, (means.parameter[e] * size + means.parameter[f]) * WIDTH)
                place = tiles.column(count, means.coefficient[e]) + means.coefficient[f] * WIDTH
                store(packed, place, fma(weight * prior.cross[e, f], entry, load(packed, place)))
