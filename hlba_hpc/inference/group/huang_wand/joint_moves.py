"""Proposals of θ for the joint moves, in which the subjects go with θ as far as their data let them.

Gibbs steps crawl where the group distribution is much narrower than a subject's likelihood, since each then
pins the other. They can't move a shared parameter at all. Each kernel here fills in the proposed θ, and
adds any Hastings term to the log `ratio`. Λ is the precision that an average subject has without the group.
"""

from typing import NamedTuple

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.huang_wand.tempered import Tempered, pack_coefficient_precision
from hlba_hpc.inference.group.theta import CURRENT, PROPOSED, ThetaTiles, factor_precisions
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.streams import normals, substreams
from hlba_hpc.numerics.vector_maths import at_least, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, sqrt, store, widen


class JointScratch(NamedTuple):
    """Tiles for the joint moves. With G = c·Ω, L is the root of G + Λ."""

    keys: Keys
    noise: Floats
    root: Floats  # L
    of_group: Floats  # It has the columns of L⁻¹G.
    of_subject: Floats  # It has the columns of L⁻¹Λ.
    matrix: Floats
    vector: Floats
    steps: Floats
    steps_back: Floats


@subroutine
def _begin_proposal(theta: ThetaTiles, block: int, keys: Keys, scratch: JointScratch) -> None:
    """Copy the current θ to the proposed one, and draw a normal number for each coefficient."""
    for part in (theta.precisions, theta.roots):
        tiles.copy(part[CURRENT, block, 0], part[PROPOSED, block, 0], part.shape[3] // WIDTH)
    count = theta.coefficients.shape[2] // WIDTH
    tiles.copy(theta.coefficients[CURRENT, block], theta.coefficients[PROPOSED, block], count)
    substreams(keys, block, 0, scratch.keys)
    normals(scratch.keys, 0, count, scratch.noise)


@kernel
def propose_along(
    directions: Floats, scratch: JointScratch, theta: ThetaTiles, size: float, keys: Keys, ratio: Floats
) -> None:
    """Propose a random step of the coefficients along these directions, one for each shared parameter."""
    for block in range(len(ratio)):
        _begin_proposal(theta, block, keys, scratch)
        for k in range(len(directions)):
            tiles.add_along(
                directions[k], size * load(scratch.noise, k * WIDTH), theta.coefficients[PROPOSED, block]
            )


@subroutine
def _split_precision(weight: float, precision: Floats, information: Floats, scratch: JointScratch) -> None:
    """Fill in the scratch's `root`, `of_group` and `of_subject`."""
    size = len(information)
    tiles.pack(precision, weight, information, scratch.root)
    tiles.factor(scratch.root, size)
    for d in range(size):
        first = d * size * WIDTH
        for r in range(first, first + size * WIDTH, WIDTH):
            store(scratch.of_group, r, weight * load(precision, r))
        tiles.spread(information[d], scratch.of_subject[first:])
        tiles.solve(scratch.root, size, scratch.of_group[first:])
        tiles.solve(scratch.root, size, scratch.of_subject[first:])


@kernel
def propose_shift(
    prior: Tempered,
    rough: Floats,
    information: Floats,
    scratch: JointScratch,
    theta: ThetaTiles,
    size: float,
    keys: Keys,
    ratio: Floats,
) -> None:
    """Propose a random step of the coefficients that aren't shared, as wide as they are given Σ.

    That width is from the prior's `rough` precision, with each subject integrated out as if they had the
    precision G·(G + Λ)⁻¹·Λ.
    """
    varying, count, each, noise = len(information), len(rough), scratch.matrix, scratch.noise
    for block in range(len(ratio)):
        _begin_proposal(theta, block, keys, scratch)
        _split_precision(prior.weight, theta.precisions[CURRENT, block, 0], information, scratch)
        for d in range(varying):
            for e in range(d + 1):
                entry = tiles.inner(
                    scratch.of_group[d * varying * WIDTH :],
                    scratch.of_subject[e * varying * WIDTH :],
                    varying,
                )
                store(each, (d * varying + e) * WIDTH, entry)
                store(each, (e * varying + d) * WIDTH, entry)
        pack_coefficient_precision(prior.of_means, rough, each, 1.0, varying, scratch.root)
        tiles.factor(scratch.root, count)
        tiles.clear(noise[(count - prior.of_means.shared) * WIDTH :], prior.of_means.shared * WIDTH)
        tiles.colour(scratch.root, count, noise)
        coefficients = theta.coefficients[PROPOSED, block]
        for k in range(0, count * WIDTH, WIDTH):
            store(coefficients, k, fma(size, load(noise, k), load(coefficients, k)))


@kernel
def propose_rescale(
    prior: Tempered,
    information: Floats,
    scratch: JointScratch,
    theta: ThetaTiles,
    size: float,
    keys: Keys,
    ratio: Floats,
) -> None:
    """Propose a random change of the group's SDs, which is largest for those that the data say least about.

    Deep in a funnel one SD can change freely. So the steps depend on Σ, and differ on the way back.
    """
    varying, spread, factors = len(information), prior.of_covariance, scratch.vector
    for block in range(len(ratio)):
        _begin_proposal(theta, block, keys, scratch)
        _find_steps(prior, information, theta, CURRENT, block, scratch, scratch.steps)
        value, precision = widen(0.0), theta.precisions[PROPOSED, block, 0]
        for d in range(varying):
            first = spread.first_of_term[d] * WIDTH
            change = size * load(scratch.steps, first) * load(scratch.noise, first)
            store(factors, d * WIDTH, exp(-change))
            value = fma(spread.block_size[d] + 1.0, change, value)  # This is the log Jacobian.
        for d in range(varying):
            for e in range(varying):
                place, factor = (d * varying + e) * WIDTH, load(factors, d * WIDTH) * load(factors, e * WIDTH)
                store(precision, place, load(precision, place) * factor)
        factor_precisions(theta, PROPOSED, block, varying)

        _find_steps(prior, information, theta, PROPOSED, block, scratch, scratch.steps_back)
        for d in range(0, varying * WIDTH, WIDTH):
            share, noise = load(scratch.steps, d) / load(scratch.steps_back, d), load(scratch.noise, d)
            value = value + fma(0.5 * noise * noise, 1.0 - share * share, log(share))
        store(ratio[block], 0, value)


@subroutine
def _find_steps(
    prior: Tempered,
    information: Floats,
    theta: ThetaTiles,
    state: int,
    block: int,
    scratch: JointScratch,
    out: Floats,
) -> None:
    """Write a step for each log SD, from its Fisher information as if all S subjects had the precision Λ.

    With M = (Σ + Λ⁻¹)⁻¹ and ∂Σ = E_d·Σ + Σ·E_d, that is S/2·tr (M·∂Σ)² = S·[(MΣ)_dd² + M_dd·(ΣMΣ)_dd]. It
    nears 2S where subjects are measured well. Gibbs steps serve there, so this move leaves those SDs alone.
    The prior holds the SDs of a term together, so they take one step, which is stored at its first place.
    """
    size, column = len(information), scratch.vector
    _split_precision(prior.weight, theta.precisions[state, block, 0], information, scratch)
    tiles.clear(out, size * WIDTH)
    for d in range(size):
        of_group, of_subject = scratch.of_group[d * size * WIDTH :], scratch.of_subject[d * size * WIDTH :]
        variance = _inverse_diagonal(theta.roots[state, block, 0], size, d, column) * (1 / prior.weight)
        explained = variance - _inverse_diagonal(scratch.root, size, d, column)  # ΣMΣ = Σ − (G + Λ)⁻¹
        share = tiles.inner(column, of_subject, size)
        each = fma(share, share, tiles.inner(of_group, of_subject, size) * explained)
        place = prior.of_covariance.first_of_term[d] * WIDTH
        store(out, place, load(out, place) + at_least(each, -each))
    for d in range(0, size * WIDTH, WIDTH):
        fisher = fma(float(len(prior.of_means.means.predictors)), load(out, d), 0.5)
        store(out, d, 1.0 / (sqrt(fisher) * fma(2.0, load(out, d), 1.0)))


@inlined
def _inverse_diagonal(root: Floats, size: int, d: int, column: Floats) -> Vector:
    """Give entry (d, d) of the inverse of L·Lᵀ, and write column d of L⁻¹ to `column`."""
    tiles.clear(column, size * WIDTH)
    store(column, d * WIDTH, 1.0)
    tiles.solve(root, size, column)
    return tiles.inner(column, column, size)
