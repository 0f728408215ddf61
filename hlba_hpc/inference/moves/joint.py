"""Non-centred moves: θ changes, and the subjects go with it as far as their data let them.

Gibbs steps crawl where the group distribution is much narrower than a subject's likelihood, since each
then pins the other. They can't move a shared parameter at all. Here θ is proposed, and the move is judged.

    SHARE     a random step of the shared parameters, which the other coefficients follow
    SHIFT     a random step of the other coefficients
    SLIDE     a step along the ridge, on which every subject keeps its place in the group
    RESCALE   a random change of the group's SDs, which is largest for those that the data say least about
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.adaptation.ridge import LARGEST_EXPONENT
from hlba_hpc.inference.moves.group_kernels import (
    CURRENT,
    PROPOSED,
    Groups,
    Level,
    Work,
    coefficient_precision,
    complete,
)
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.streams import normals, substreams, uniforms
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store, widen

MOVES = SHARE, SHIFT, SLIDE, RESCALE = range(4)  # only the last changes Σ: the others share its factors


class Steps(NamedTuple):
    directions: Floats  # (shared parameters, coefficients): of SHARE, each as long as the posterior is wide
    average: Floats  # Λ: the precision of a subject's other factors, on average
    block_size: Floats
    # Those of a `Ridge`
    lead: int
    centre: float
    spread: float
    powers: Floats
    slopes: Floats


@kernel
def propose(
    move: int,
    size: float,
    level: Level,
    steps: Steps,
    groups: Groups,
    branch: Keys,
    ratio: Floats,
    work: Work,
) -> None:
    """`ratio` gets the log of θ's own part in the Metropolis–Hastings ratio."""
    count, varying, noise = len(level.shift), len(level.block), work.rows[0]
    for block in range(len(ratio)):
        coefficients, value = groups.coefficients[PROPOSED, block], widen(0.0)
        tiles.copy(groups.coefficients[CURRENT, block], coefficients, count)
        tiles.copy(groups.precision[CURRENT, block], groups.precision[PROPOSED, block], varying * varying)
        substreams(branch, block, 0, work.keys)
        normals(work.keys, 0, count, noise)
        if move == SHARE:
            for k in range(level.shared):
                tiles.add_along(steps.directions[k], size * load(noise, k * WIDTH), coefficients)
        elif move == SHIFT:
            _shift(size, level, steps.average, groups.precision[CURRENT, block], coefficients, work.rows)
        elif move == SLIDE:
            _slide(size * steps.spread * load(noise, 0), steps, coefficients)
        else:
            value = _rescale(size, level, steps, groups, block, work.rows)
        complete(level, groups, PROPOSED, block)
        if move == RESCALE:
            value = value + _hastings(level, steps.average, groups, block, work.rows)
        change = load(groups.log_density[PROPOSED, block], 0) - load(groups.log_density[CURRENT, block], 0)
        store(ratio[block], 0, value + change)


@subroutine
def _halves(weight: float, precision: Floats, average: Floats, rows: Floats) -> None:
    """With G = weight·Ω, put the root L of G + Λ in rows[1], and the columns of L⁻¹G and L⁻¹Λ in the next."""
    size, both = len(average), rows[1]
    tiles.pack(precision, weight, average, both)
    tiles.factor(both, size)
    for d in range(size):
        first = d * size * WIDTH
        for r in range(first, first + size * WIDTH, WIDTH):
            store(rows[2], r, weight * load(precision, r))
        tiles.spread(average[d], rows[3, first:])
        tiles.solve(both, size, rows[2, first:])
        tiles.solve(both, size, rows[3, first:])


@inlined
def _shift(
    size: float, level: Level, average: Floats, precision: Floats, coefficients: Floats, rows: Floats
) -> None:
    """As wide as β given Σ, with each subject integrated out as if it had the precision G·(G + Λ)⁻¹·Λ."""
    varying, count, noise, each = len(average), len(level.shift), rows[0], rows[4]
    _halves(level.weight, precision, average, rows)
    for d in range(varying):
        for e in range(d + 1):
            entry = tiles.inner(rows[2, d * varying * WIDTH :], rows[3, e * varying * WIDTH :], varying)
            store(each, (d * varying + e) * WIDTH, entry)
            store(each, (e * varying + d) * WIDTH, entry)
    coefficient_precision(level, level.rough_precision, each, 1.0, rows[1])
    tiles.factor(rows[1], count)
    tiles.clear(noise[(count - level.shared) * WIDTH :], level.shared * WIDTH)
    tiles.colour(rows[1], count, noise)
    for k in range(0, count * WIDTH, WIDTH):
        store(coefficients, k, fma(size, load(noise, k), load(coefficients, k)))


@inlined
def _slide(distance: Vector, steps: Steps, coefficients: Floats) -> None:
    """Going back undoes it, and volume is preserved."""
    x = load(coefficients, steps.lead * WIDTH) - steps.centre
    for k in range(len(steps.powers)):
        power = steps.powers[k]
        rise = exp(at_most(power * (x + distance), LARGEST_EXPONENT)) - exp(
            at_most(power * x, LARGEST_EXPONENT)
        )
        change = distance if k == steps.lead else steps.slopes[k] / power * rise
        store(coefficients, k * WIDTH, load(coefficients, k * WIDTH) + change)


@subroutine
def _scale_steps(
    level: Level, average: Floats, groups: Groups, state: int, block: int, rows: Floats, out: Floats
) -> None:
    """A step for each log SD, from its Fisher information as if all S subjects had the average precision Λ.

    With M = (Σ + Λ⁻¹)⁻¹ and ∂Σ = E_d·Σ + Σ·E_d, that is S/2·tr (M·∂Σ)² = S·[(MΣ)_dd² + M_dd·(ΣMΣ)_dd]. It
    nears 2S where subjects are measured well. Gibbs steps serve there, so this move leaves those SDs alone.
    The prior holds the SDs of a term together, so they take one step, which is stored at its first
    coordinate.
    """
    size, unit = len(average), rows[4]
    _halves(level.weight, groups.precision[state, block], average, rows)
    tiles.clear(out, size * WIDTH)
    for d in range(size):
        of_group, of_subject = rows[2, d * size * WIDTH :], rows[3, d * size * WIDTH :]
        variance = _inverse_diagonal(groups.root[state, block], size, d, unit) * (1 / level.weight)
        explained = variance - _inverse_diagonal(rows[1], size, d, unit)  # ΣMΣ = Σ − (G + Λ)⁻¹
        share = tiles.inner(unit, of_subject, size)
        each = fma(share, share, tiles.inner(of_group, of_subject, size) * explained)
        place = level.first[d] * WIDTH
        store(out, place, load(out, place) + at_least(each, -each))
    for d in range(0, size * WIDTH, WIDTH):
        information = fma(float(len(level.means.predictors)), load(out, d), 0.5)
        store(out, d, 1.0 / (sqrt(information) * fma(2.0, load(out, d), 1.0)))


@inlined
def _inverse_diagonal(root: Floats, size: int, d: int, unit: Floats) -> Vector:
    """It leaves column d of L⁻¹ in `unit`."""
    tiles.clear(unit, size * WIDTH)
    store(unit, d * WIDTH, 1.0)
    tiles.solve(root, size, unit)
    return tiles.inner(unit, unit, size)


@inlined
def _rescale(size: float, level: Level, steps: Steps, groups: Groups, block: int, rows: Floats) -> Vector:
    """Returns the log Jacobian, and leaves the steps in rows[5]."""
    varying, factors, precision = len(level.block), rows[4], groups.precision[PROPOSED, block]
    _scale_steps(level, steps.average, groups, CURRENT, block, rows, rows[5])
    log_jacobian = widen(0.0)
    for d in range(varying):
        change = size * load(rows[5], level.first[d] * WIDTH) * load(rows[0], level.first[d] * WIDTH)
        store(factors, d * WIDTH, exp(-change))
        log_jacobian = fma(steps.block_size[d] + 1, change, log_jacobian)
    for d in range(varying):
        for e in range(varying):
            place = (d * varying + e) * WIDTH
            store(
                precision,
                place,
                load(precision, place) * (load(factors, d * WIDTH) * load(factors, e * WIDTH)),
            )
    return log_jacobian


@inlined
def _hastings(level: Level, average: Floats, groups: Groups, block: int, rows: Floats) -> Vector:
    """Deep in a funnel one SD can change freely. So the steps depend on Σ, and differ on the way back."""
    _scale_steps(level, average, groups, PROPOSED, block, rows, rows[6])
    value = widen(0.0)
    for d in range(0, len(average) * WIDTH, WIDTH):
        ratio, noise = load(rows[5], d) / load(rows[6], d), load(rows[0], d)
        value = value + fma(0.5 * noise * noise, 1.0 - ratio * ratio, log(ratio))
    return value


@kernel
def judge(ratio: Floats, terms: Floats, branch: Keys, moved: Floats, work: Work) -> None:
    """A Metropolis test of `ratio` plus every subject's term. `moved` becomes 0 where it fails."""
    for block in range(len(ratio)):
        value = load(ratio[block], 0)
        for j in range(terms.shape[1]):
            value = value + load(terms[block, j], 0)
        substreams(branch, block, 0, work.keys)
        uniforms(work.keys, 0, 1, work.rows[0])
        passed = if_above(value, log(load(work.rows[0], 0)), load(moved[block], 0), 0.0)
        store(moved[block], 0, if_above(math.inf, value, passed, 0.0))
