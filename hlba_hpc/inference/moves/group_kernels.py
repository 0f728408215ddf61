"""θ in tiles, and its Gibbs steps, which stay conjugate all along the path.

The target's factors in θ alone are q(θ)^(1 − c)·p(θ)^c. The Huang–Wand prior's factor for a term, as
in `model.group`, is to any power a gamma integral over 1/a, and q's like factors are over g_d. Given those, Σ
is inverse Wishart. Likewise each t in the prior of β is a gamma integral over its λ, given which β is normal.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats, Ints, Keys
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.streams import gammas, normals, substreams
from hlba_hpc.numerics.vector_maths import log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, sqrt, store, widen

CURRENT, PROPOSED = 0, 1


class Groups(NamedTuple):
    """Tiles of θ, with leading axes (CURRENT or PROPOSED, blocks)."""

    coefficients: Floats
    precision: Floats  # in full
    root: Floats
    log_density: Floats  # of the target's factors in θ alone, but for a constant


class Means(NamedTuple):
    """Entry e adds predictors[j, e]·β[coefficient[e]] to subject j's mean of parameter[e].

    The first entries are the group means, one for each parameter.
    """

    coefficient: Ints
    parameter: Ints
    predictors: Floats


class HeavyTails(NamedTuple):
    """The t distributions of `MeanPrior`. Term g has the coordinates from first[g] to first[g + 1]."""

    first: Ints
    whitening: Floats
    offset: Floats
    dof: Floats
    shape: Floats  # of the term's λ, tempered


class Level(NamedTuple):
    """The tempered group level."""

    weight: float  # c
    nu: float
    shared: int
    means: Means
    cross: Floats  # of the predictors
    precision: Floats  # of the normal factors in β alone
    shift: Floats
    heavy: HeavyTails
    rough_precision: Floats  # with a normal in place of each t
    # For each parameter that varies
    block: Ints
    power: Floats  # of its entry on the diagonal of Ω's root
    bartlett: Floats  # the gamma shape of its entry in Bartlett's decomposition, given the subjects
    first: Ints  # the first coordinate of its term
    least_rate: Floats  # 1/A_d²
    prior_shape: Floats
    start_shape: Floats
    basis: Floats  # its column of q's


class Work(NamedTuple):
    rows: Floats  # each has room for any tile
    keys: Keys


@inlined
def subject_mean(means: Means, j: int, size: int, coefficients: Floats, out: Floats) -> None:
    tiles.copy(coefficients, out, size)
    for e in range(size, len(means.parameter)):
        place, value = means.parameter[e] * WIDTH, load(coefficients, means.coefficient[e] * WIDTH)
        store(out, place, fma(means.predictors[j, e], value, load(out, place)))


@inlined
def _prior_rate(level: Level, d: int, precision: Floats) -> Vector:
    """Give the rate of 1/a for the term of coordinate d."""
    size, rate = len(level.block), widen(level.least_rate[d])
    for e in range(level.first[d], size):
        if level.first[e] == level.first[d]:
            rate = fma(level.nu, load(precision, (e * size + e) * WIDTH), rate)
    return rate


@inlined
def _mixing_rate(heavy: HeavyTails, term: int, coefficients: Floats) -> Vector:
    """Give the rate of a term's λ, which is (κ + |z|²)/2."""
    squares = widen(heavy.dof[term])
    for k in range(heavy.first[term], heavy.first[term + 1]):
        z = tiles.dot(heavy.whitening[k], coefficients, 0, -heavy.offset[k])
        squares = fma(z, z, squares)
    return 0.5 * squares


@inlined
def _start_rate(column: Floats, d: int, precision: Floats) -> Vector:
    """1 + columnᵀ·Ω·column/2, for a column that is zero above row d."""
    value, size = widen(0.0), len(column)
    for r in range(d, size):
        value = fma(column[r], tiles.dot(column, precision[r * size * WIDTH :], d, 0.0), value)
    return fma(0.5, value, 1.0)


@subroutine
def complete(level: Level, groups: Groups, state: int, block: int) -> None:
    """Work out the root and the log density, which is NaN unless Ω is positive."""
    size, root = len(level.block), groups.root[state, block]
    coefficients, precision = groups.coefficients[state, block], groups.precision[state, block]
    for c in range(size):
        tiles.copy(precision[(c * size + c) * WIDTH :], root[tiles.column(size, c) + c * WIDTH :], size - c)
    tiles.factor(root, size)
    value = 0.0 * tiles.log_determinant(root, size)
    for k in range(len(level.shift)):
        slope = tiles.dot(level.precision[k], coefficients, 0, -2 * level.shift[k])
        value = fma(-0.5 * slope, load(coefficients, k * WIDTH), value)
    for term in range(len(level.heavy.dof)):
        value = fma(-level.heavy.shape[term], log(_mixing_rate(level.heavy, term, coefficients)), value)
    for d in range(size):
        value = fma(level.power[d], log(load(root, tiles.column(size, d) + d * WIDTH)), value)
        if level.first[d] == d:
            value = fma(-level.prior_shape[d], log(_prior_rate(level, d, precision)), value)
        if level.weight < 1:
            value = fma(-level.start_shape[d], log(_start_rate(level.basis[d], d, precision)), value)
    store(groups.log_density[state, block], 0, value)


@kernel
def complete_all(level: Level, groups: Groups) -> None:
    for block in range(groups.root.shape[1]):
        complete(level, groups, CURRENT, block)


@subroutine
def adopt(groups: Groups, block: int, lane: int) -> None:
    for part in (groups.coefficients, groups.precision, groups.root, groups.log_density):
        tiles.take(part[PROPOSED, block], part[CURRENT, block], lane)


@kernel
def gibbs(level: Level, alpha: Floats, groups: Groups, branch: Keys, work: Work) -> None:
    """Σ and then β, given tiles of α as (blocks, subjects). Shared parameters stay as they are."""
    for block in range(len(alpha)):
        substreams(branch, block, 0, work.keys)
        used = _draw_precision(level, alpha[block], groups, block, work)
        _draw_coefficients(level, alpha[block], groups, block, used, work)
        complete(level, groups, PROPOSED, block)
        for lane in range(WIDTH):  # far out in the prior's tails, Σ can be singular to rounding
            if math.isfinite(groups.log_density[PROPOSED, block, lane]):
                adopt(groups, block, lane)


@inlined
def _draw_precision(level: Level, alpha: Floats, groups: Groups, block: int, work: Work) -> int:
    """By Bartlett's decomposition, in each block of Σ. Returns how much of the streams it used."""
    size, keys, old = len(level.block), work.keys, groups.precision[CURRENT, block]
    scale, new, x, drawn = work.rows[0], work.rows[1], work.rows[2], work.rows[3]
    tiles.clear(scale, tiles.past_root(size))
    tiles.clear(new, tiles.past_root(size))
    for j in range(len(alpha)):
        subject_mean(level.means, j, size, groups.coefficients[CURRENT, block], x)
        for r in range(0, size * WIDTH, WIDTH):
            store(x, r, load(alpha[j], r) - load(x, r))
        tiles.add_outer(x, size, level.weight, scale)
    for d in range(size):
        gammas(keys, level.first[d], level.prior_shape[d], drawn)  # A term's coordinates get the same draw.
        auxiliary, place = load(drawn, 0) / _prior_rate(level, d, old), tiles.column(size, d) + d * WIDTH
        store(scale, place, fma(2 * level.nu, auxiliary, load(scale, place)))
        if level.weight < 1:
            gammas(keys, size + d, level.start_shape[d], drawn)
            root = sqrt(load(drawn, 0) / _start_rate(level.basis[d], d, old))
            for r in range(size):
                store(x, r * WIDTH, level.basis[d, r] * root)
            tiles.add_outer(x, size, 1.0, scale)
    for c in range(size):
        for r in range(c, size):
            if level.block[r] != level.block[c]:
                store(scale, tiles.column(size, c) + r * WIDTH, 0.0)
    tiles.factor(scale, size)

    used = 3 * size
    for c in range(size):
        used = normals(keys, used, size - c - 1, x[(c + 1) * WIDTH :])
        for r in range(size):
            if r < c or level.block[r] != level.block[c]:
                store(x, r * WIDTH, 0.0)
        gammas(keys, 2 * size + c, level.bartlett[c], drawn)
        store(x, c * WIDTH, sqrt(2.0 * load(drawn, 0)))
        tiles.colour(scale, size, x)
        tiles.add_outer(x, size, 1.0, new)
    precision = groups.precision[PROPOSED, block]
    for c in range(size):
        for r in range(c, size):
            entry = load(new, tiles.column(size, c) + r * WIDTH)
            store(precision, (r * size + c) * WIDTH, entry)
            store(precision, (c * size + r) * WIDTH, entry)
    return used


@subroutine
def coefficient_precision(level: Level, prior: Floats, each: Floats, weight: float, packed: Floats) -> None:
    """Pack β's precision: the prior's, and that of one observation of each subject with weight·each."""
    size, count, means = len(level.block), len(level.shift), level.means
    for c in range(count):
        tiles.spread(prior[c, c:], packed[tiles.column(count, c) + c * WIDTH :])
    for e in range(len(means.parameter)):
        for f in range(len(means.parameter)):
            if means.coefficient[f] >= means.coefficient[e]:
                entry = load(each, (means.parameter[e] * size + means.parameter[f]) * WIDTH)
                place = tiles.column(count, means.coefficient[e]) + means.coefficient[f] * WIDTH
                store(packed, place, fma(weight * level.cross[e, f], entry, load(packed, place)))


@inlined
def _add_heavy_tails(
    heavy: HeavyTails, old: Floats, used: int, packed: Floats, pull: Floats, work: Work
) -> int:
    """Draw each λ given β, and add its normal to β's precision and pull. Returns the streams' use."""
    drawn, row = work.rows[3], work.rows[4]
    for term in range(len(heavy.dof)):
        gammas(work.keys, used + term, heavy.shape[term], drawn)
        mixing = load(drawn, 0) / _mixing_rate(heavy, term, old)
        for k in range(heavy.first[term], heavy.first[term + 1]):
            tiles.clear(row, heavy.whitening.shape[1] * WIDTH)
            tiles.add_along(heavy.whitening[k], sqrt(mixing), row)
            tiles.add_outer(row, heavy.whitening.shape[1], 1.0, packed)
            tiles.add_along(heavy.whitening[k], heavy.offset[k] * mixing, pull)
    return used + len(heavy.dof)


@inlined
def _draw_coefficients(
    level: Level, alpha: Floats, groups: Groups, block: int, used: int, work: Work
) -> None:
    """The shared ones come last, so holding them is holding the last whitened coordinates."""
    size, count, means = len(level.block), len(level.shift), level.means
    old, new = groups.coefficients[CURRENT, block], groups.coefficients[PROPOSED, block]
    precision, root, sums, noise = groups.precision[PROPOSED, block], work.rows[0], work.rows[1], work.rows[2]
    tiles.spread(level.shift, new)
    for e in range(len(means.parameter)):
        if e == 0 or e >= size:
            tiles.clear(sums, size * WIDTH)
            for j in range(len(alpha)):
                for r in range(0, size * WIDTH, WIDTH):
                    store(sums, r, fma(means.predictors[j, e], load(alpha[j], r), load(sums, r)))
        pull = tiles.inner(precision[means.parameter[e] * size * WIDTH :], sums, size)
        place = means.coefficient[e] * WIDTH
        store(new, place, fma(level.weight, pull, load(new, place)))
    coefficient_precision(level, level.precision, precision, level.weight, root)
    used = _add_heavy_tails(level.heavy, old, used, root, new, work)
    tiles.factor(root, count)
    tiles.solve(root, count, new)
    free = count - level.shared
    normals(work.keys, used, free, noise)
    for k in range(count):
        value = (
            load(new, k * WIDTH) + load(noise, k * WIDTH) if k < free else tiles.whitened(root, count, old, k)
        )
        store(new, k * WIDTH, value)
    tiles.colour(root, count, new)
    tiles.copy(old[free * WIDTH :], new[free * WIDTH :], level.shared)
