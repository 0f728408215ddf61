"""The conjugate Gibbs steps for Σ and β, at any point of the path. `tempered` says why they are conjugate."""

import math

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.huang_wand.tempered import (
    GroupScratch,
    HeavyTails,
    Tempered,
    auxiliary_rate,
    mixing_rate,
    pack_coefficient_precision,
    start_rate,
)
from hlba_hpc.inference.group.theta import (
    CURRENT,
    PROPOSED,
    ThetaTiles,
    accept_theta,
    factor_precisions,
    subject_mean,
)
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel
from hlba_hpc.numerics.streams import gammas, normals, substreams
from hlba_hpc.numerics.vectors import WIDTH, fma, load, sqrt, store


@kernel
def gibbs_step(prior: Tempered, scratch: GroupScratch, theta: ThetaTiles, alpha: Floats, keys: Keys) -> None:
    """Draw Σ and then β, given tiles of α as (blocks, subjects). Shared parameters stay as they are."""
    size, count = len(prior.of_covariance.block), len(prior.of_means.shift)
    for block in range(len(alpha)):
        old, new = theta.coefficients[CURRENT, block], theta.coefficients[PROPOSED, block]
        precision = theta.precisions[PROPOSED, block, 0]
        substreams(keys, block, 0, scratch.keys)
        _draw_wishart_scale(prior, alpha[block], old, theta.precisions[CURRENT, block, 0], scratch)
        substreams(keys, block, 1, scratch.keys)
        _draw_precision(prior, scratch, precision)
        substreams(keys, block, 2, scratch.keys)
        _draw_coefficients(prior, alpha[block], precision, old, scratch, new)

        # Far out in the prior's tails, Σ can be singular to rounding. Such a particle keeps its θ.
        factor_precisions(theta, PROPOSED, block, size)
        check = tiles.log_determinant(theta.roots[PROPOSED, block, 0], size) + tiles.inner(new, new, count)
        store(scratch.vector, 0, check)
        for lane in range(WIDTH):
            if math.isfinite(scratch.vector[lane]):
                accept_theta(theta, block, lane)


@inlined
def _draw_wishart_scale(
    prior: Tempered, alpha: Floats, coefficients: Floats, precision: Floats, scratch: GroupScratch
) -> None:
    """Draw the auxiliary variables, and write the root of the scale of Σ's conditional to `scratch.root`."""
    spread, scale, x, gamma = prior.of_covariance, scratch.root, scratch.vector, scratch.gamma
    size = len(spread.block)
    tiles.clear(scale, tiles.past_root(size))
    for j in range(len(alpha)):
        subject_mean(prior.of_means.means, j, size, coefficients, x)
        for r in range(0, size * WIDTH, WIDTH):
            store(x, r, load(alpha[j], r) - load(x, r))
        tiles.add_outer(x, size, prior.weight, scale)
    for d in range(size):
        gammas(scratch.keys, spread.first_of_term[d], spread.prior_shape[d], gamma)  # A term has one draw.
        auxiliary = load(gamma, 0) / auxiliary_rate(spread, d, precision)
        place = tiles.column(size, d) + d * WIDTH
        store(scale, place, fma(2 * spread.nu, auxiliary, load(scale, place)))
        if spread.start_shape[d] > 0:
            gammas(scratch.keys, size + d, spread.start_shape[d], gamma)
            length = sqrt(load(gamma, 0) / start_rate(spread.start_basis[d], d, precision))
            for r in range(size):
                store(x, r * WIDTH, spread.start_basis[d, r] * length)
            tiles.add_outer(x, size, 1.0, scale)
    for c in range(size):
        for r in range(c, size):
            if spread.block[r] != spread.block[c]:
                store(scale, tiles.column(size, c) + r * WIDTH, 0.0)
    tiles.factor(scale, size)


@inlined
def _draw_precision(prior: Tempered, scratch: GroupScratch, precision: Floats) -> None:
    """Draw Ω by Bartlett's decomposition in each block, given the root of its scale in `scratch.root`."""
    spread, packed, column = prior.of_covariance, scratch.matrix, scratch.vector
    size = used = len(spread.block)
    tiles.clear(packed, tiles.past_root(size))
    for c in range(size):
        used = normals(scratch.keys, used, size - c - 1, column[(c + 1) * WIDTH :])
        for r in range(size):
            if r < c or spread.block[r] != spread.block[c]:
                store(column, r * WIDTH, 0.0)
        gammas(scratch.keys, c, spread.bartlett_shape[c], scratch.gamma)
        store(column, c * WIDTH, sqrt(2.0 * load(scratch.gamma, 0)))
        tiles.colour(scratch.root, size, column)
        tiles.add_outer(column, size, 1.0, packed)
    for c in range(size):
        for r in range(c, size):
            entry = load(packed, tiles.column(size, c) + r * WIDTH)
            store(precision, (r * size + c) * WIDTH, entry)
            store(precision, (c * size + r) * WIDTH, entry)


@inlined
def _draw_coefficients(
    prior: Tempered, alpha: Floats, precision: Floats, old: Floats, scratch: GroupScratch, new: Floats
) -> None:
    """Draw β from its normal conditional into `new`, which first holds that normal's shift."""
    own, means, root, sums = prior.of_means, prior.of_means.means, scratch.root, scratch.vector
    size, count = len(prior.of_covariance.block), len(own.shift)
    tiles.spread(own.shift, new)
    for e in range(len(means.parameter)):
        if e == 0 or e >= size:  # The group means all have the predictor 1, and so the same sums.
            tiles.clear(sums, size * WIDTH)
            for j in range(len(alpha)):
                for r in range(0, size * WIDTH, WIDTH):
                    store(sums, r, fma(means.predictors[j, e], load(alpha[j], r), load(sums, r)))
        pull = tiles.inner(precision[means.parameter[e] * size * WIDTH :], sums, size)
        place = means.coefficient[e] * WIDTH
        store(new, place, fma(prior.weight, pull, load(new, place)))
    pack_coefficient_precision(own, own.precision, precision, prior.weight, size, root)
    _add_heavy_tails(own.heavy, old, scratch, root, new)
    tiles.factor(root, count)
    tiles.solve(root, count, new)

    # The shared parameters come last, so holding them is holding the last whitened coordinates.
    free = count - own.shared
    normals(scratch.keys, len(own.heavy.dof), free, scratch.noise)
    for k in range(free):
        store(new, k * WIDTH, load(new, k * WIDTH) + load(scratch.noise, k * WIDTH))
    for k in range(free, count):
        store(new, k * WIDTH, tiles.whitened(root, count, old, k))
    tiles.colour(root, count, new)
    tiles.copy(old[free * WIDTH :], new[free * WIDTH :], own.shared)


@inlined
def _add_heavy_tails(
    heavy: HeavyTails, coefficients: Floats, scratch: GroupScratch, packed: Floats, shift: Floats
) -> None:
    """Draw each λ given β, and add the normal that it gives to β's packed precision and its shift."""
    row, count = scratch.vector, heavy.whitening.shape[1]
    for term in range(len(heavy.dof)):
        gammas(scratch.keys, term, heavy.shape[term], scratch.gamma)
        mixing = load(scratch.gamma, 0) / mixing_rate(heavy, term, coefficients)
        for k in range(heavy.first[term], heavy.first[term + 1]):
            tiles.clear(row, count * WIDTH)
            tiles.add_along(heavy.whitening[k], sqrt(mixing), row)
            tiles.add_outer(row, count, 1.0, packed)
            tiles.add_along(heavy.whitening[k], heavy.offset[k] * mixing, shift)
