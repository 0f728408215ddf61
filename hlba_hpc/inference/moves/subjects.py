"""Moves of every subject's α_j given θ, each reversible, and carrying the subjects to a new θ.

One kernel fills layers of `Points` with proposals. The caller adds their likelihoods, and another chooses.
"""

import math

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.moves.conditional import (
    CENTRE,
    FITTED,
    HASTINGS,
    IS_PLAIN,
    MEAN,
    MIXED,
    OFFSET,
    STANDARD,
    Points,
    Subjects,
    find_centre,
    locate,
    log_target,
    place,
    put,
    set_up,
)
from hlba_hpc.inference.moves.group_kernels import CURRENT, PROPOSED, Groups, Work, adopt, subject_mean
from hlba_hpc.inference.moves.joint import RESCALE, SLIDE
from hlba_hpc.inference.moves.leaps import Leaps, leap
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.streams import chi_squares, normals, substreams, uniforms
from hlba_hpc.numerics.vector_maths import at_least, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store, widen

PLAIN_SHARE = 0.4  # of the local steps; the others are leaps
_OTHER, _DRAWN = 6, 7  # rows of `Work`


@kernel
def propose(
    subjects: Subjects,
    leaps: Leaps,
    first: int,
    groups: Groups,
    roots: Floats,
    sizes: Floats,
    steps: int,
    candidates: int,
    points: Points,
    branch: Keys,
    work: Work,
) -> None:
    """The layers after the current one get `steps` local steps, which is 0 or 1, and then the candidates."""
    size, rows, fitted = subjects.shift.shape[1], work.rows, subjects.fitted
    for block in range(len(roots)):
        coefficients, group_root = groups.coefficients[CURRENT, block], groups.root[CURRENT, block]
        for own in range(roots.shape[1]):
            j, root, used = first + own, roots[block, own], 0
            substreams(branch, block, j, work.keys)
            set_up(subjects.means, subjects.shear, j, coefficients, rows)
            tiles.copy(root[tiles.past_root(size) :], rows[CENTRE], size)
            current = points.record[CURRENT, block, own]
            for layer in range(1, 1 + steps + candidates):
                alpha, record = points.alpha[layer, block, own], points.record[layer, block, own]
                # A t is a normal with a random scale. A local step draws that given z (Cotter et al., 2013).
                is_step, z = layer <= steps, current[STANDARD:]
                used = chi_squares(work.keys, used, fitted.dof + size * is_step, rows[_DRAWN])
                squares = tiles.inner(z, z, size) if is_step else widen(0.0)
                scale = sqrt((fitted.dof - 2.0 + squares) / load(rows[_DRAWN], 0))
                used = normals(work.keys, used, size + 1, rows[_OTHER])
                used = uniforms(work.keys, used, 2, rows[_DRAWN])
                length = sizes[j] if is_step else 1.0
                for r in range(0, size * WIDTH, WIDTH):
                    kept = math.sqrt(1 - length * length) * load(z, r) if is_step else widen(0.0)
                    store(rows[0], r, fma(length * scale, load(rows[_OTHER], r), kept))
                place(fitted.maps, j, root, rows, rows[0])

                if is_step:
                    for r in range(0, size * WIDTH, WIDTH):
                        store(rows[1], r, load(points.alpha[CURRENT, block, own], r) - load(rows[OFFSET], r))
                    store(record, HASTINGS, leap(leaps, j, rows[_DRAWN], rows[1], rows[_OTHER]))
                else:  # the group's share among the candidates keeps their weights bounded
                    tiles.colour(group_root, size, rows[_OTHER])
                    for r in range(0, size * WIDTH, WIDTH):
                        store(rows[_OTHER], r, load(rows[_OTHER], r) + load(rows[MEAN], r))
                share, kind = (
                    PLAIN_SHARE if is_step else math.exp(fitted.log_shares[0]),
                    load(rows[_DRAWN], 0),
                )
                for r in range(0, size * WIDTH, WIDTH):
                    store(rows[0], r, if_above(share, kind, load(rows[0], r), load(rows[_OTHER], r)))
                put(rows[0], size, coefficients, rows, alpha)
                locate(fitted, j, root, group_root, alpha, rows, record)
                if is_step:  # a Crank–Nicolson step is reversible for the fitted t
                    new = load(record, FITTED)
                    hastings = if_above(new, -math.inf, load(current, FITTED) - new, -math.inf)
                    store(record, HASTINGS, if_above(share, kind, hastings, load(record, HASTINGS)))
                    store(record, IS_PLAIN, if_above(share, kind, 1.0, 0.0))


@subroutine
def _take(points: Points, block: int, own: int, layers: Floats) -> None:
    """Each particle's point in its own layer becomes the current one."""
    for lane in range(WIDTH):
        layer = int(layers[lane])
        if layer != CURRENT:
            for part in (points.alpha, points.record, points.log_likelihood):
                tiles.take(part[layer, block, own], part[CURRENT, block, own], lane)


@inlined
def _log_weight(points: Points, layer: int, block: int, own: int, temperature: float) -> Vector:
    value = log_target(points, layer, block, own, temperature) - load(points.record[layer, block, own], MIXED)
    return if_above(value, -math.inf, value, -math.inf)


@kernel
def choose(
    temperature: float,
    first: int,
    steps: int,
    candidates: int,
    points: Points,
    branch: Keys,
    moved: Floats,
    work: Work,
) -> None:
    """A Metropolis test of the local step, and then the paper's Algorithm 1: conditional Monte Carlo.

    Its index is drawn by Liu's Metropolised step: choose among the new candidates, then accept or stay. That
    has the same target as a draw among all of them, and moves more often. `moved` says where a candidate was
    taken, and where a plain local step was.
    """
    drawn, weights = work.rows[0], work.rows[1]
    for block in range(len(moved)):
        for own in range(moved.shape[1]):
            substreams(branch, block, first + own, work.keys)
            uniforms(work.keys, 0, 3, drawn)
            layers, old = widen(0.0), _log_weight(points, CURRENT, block, own, temperature)
            if steps:
                record = points.record[PROPOSED, block, own]
                ratio = log_target(points, PROPOSED, block, own, temperature) + load(record, HASTINGS)
                ratio = ratio - log_target(points, CURRENT, block, own, temperature)
                layers = if_above(ratio, log(load(drawn, 0)), 1.0, 0.0)
                old = if_above(layers, 0.0, _log_weight(points, PROPOSED, block, own, temperature), old)
                if candidates:
                    store(moved[block, own], WIDTH, layers * load(record, IS_PLAIN))
            if candidates:
                peak, total = at_least(old, -1e300), widen(0.0)
                for c in range(candidates):
                    store(weights, c * WIDTH, _log_weight(points, 1 + steps + c, block, own, temperature))
                    peak = at_least(peak, load(weights, c * WIDTH))
                for c in range(0, candidates * WIDTH, WIDTH):
                    store(weights, c, _share(load(weights, c) - peak))
                    total = total + load(weights, c)
                left, chosen, weight = load(drawn, WIDTH) * total, widen(0.0), widen(0.0)
                for c in range(candidates):
                    chosen = if_above(left, 0.0, float(1 + steps + c), chosen)
                    weight = if_above(left, 0.0, load(weights, c * WIDTH), weight)
                    left = left - load(weights, c * WIDTH)
                rest = at_least(total - weight, 0.0) + _share(old - peak)
                taken = if_above(total, load(drawn, 2 * WIDTH) * rest, if_above(weight, 0.0, 1.0, 0.0), 0.0)
                layers = if_above(taken, 0.0, chosen, layers)
                store(moved[block, own], 0, taken)
            store(drawn, 0, layers)
            _take(points, block, own, drawn)


@inlined
def _share(log_weight: Vector) -> Vector:
    return if_above(log_weight, -500.0, exp(log_weight), 0.0)


@kernel
def confirm(
    ratio: Floats, first: int, earlier: int, points: Points, branch: Keys, kept: Floats, work: Work
) -> None:
    """A Metropolis test of each subject's point. Where it fails, the `earlier` layer's comes back."""
    drawn = work.rows[0]
    for block in range(len(ratio)):
        for own in range(ratio.shape[1]):
            substreams(branch, block, first + own, work.keys)
            uniforms(work.keys, 0, 1, drawn)
            passed = if_above(load(ratio[block, own], 0), log(load(drawn, 0)), 1.0, 0.0)
            store(kept[block, own], 0, passed)
            store(drawn, 0, float(earlier) * (1.0 - passed))
            _take(points, block, own, drawn)


@kernel
def carry(
    move: int, subjects: Subjects, first: int, groups: Groups, roots: Floats, points: Points, work: Work
) -> None:
    """To the proposed θ. Each subject keeps its z, or in a SLIDE its distance from the group's mean.

    The unfolding reaches no subject outside its walls, so such a one stays where it is.
    """
    size, rows, fitted = subjects.shift.shape[1], work.rows, subjects.fitted
    for block in range(len(roots)):
        coefficients, precision = groups.coefficients[PROPOSED, block], groups.precision[PROPOSED, block]
        for own in range(roots.shape[1]):
            j, x, root = first + own, rows[0], rows[_OTHER] if move == RESCALE else roots[block, own]
            old, current = points.alpha[CURRENT, block, own], points.record[CURRENT, block, own]
            alpha, record = points.alpha[PROPOSED, block, own], points.record[PROPOSED, block, own]
            if move == RESCALE:
                tiles.pack(precision, fitted.weight, subjects.precision[j], root)
                tiles.factor(root, size)
            set_up(subjects.means, subjects.shear, j, coefficients, rows)
            find_centre(subjects, j, own == 0, precision, root, rows)
            if move == SLIDE:
                subject_mean(subjects.means, j, size, groups.coefficients[CURRENT, block], x)
                for r in range(0, size * WIDTH, WIDTH):
                    store(x, r, load(old, r) - load(x, r) + load(rows[MEAN], r))
            else:
                tiles.copy(current[STANDARD:], x, size)
                place(fitted.maps, j, root, rows, x)
                for r in range(0, size * WIDTH, WIDTH):
                    stays = load(old, r) - load(rows[OFFSET], r)
                    store(x, r, if_above(load(current, FITTED), -math.inf, load(x, r), stays))
            put(x, size, coefficients, rows, alpha)
            locate(fitted, j, root, groups.root[PROPOSED, block], alpha, rows, record)
            before, after = load(current, FITTED), load(record, FITTED)
            volume = if_above(before, -math.inf, before - after, if_above(after, -math.inf, -math.inf, 0.0))
            store(record, HASTINGS, widen(0.0) if move == SLIDE else volume)


@kernel
def carried_terms(temperature: float, points: Points, out: Floats) -> None:
    """Each subject's part in the log ratio of a joint move."""
    for block in range(len(out)):
        for own in range(out.shape[1]):
            value = log_target(points, PROPOSED, block, own, temperature)
            value = value - log_target(points, CURRENT, block, own, temperature)
            store(out[block, own], 0, value + load(points.record[PROPOSED, block, own], HASTINGS))


@kernel
def adopt_all(moved: Floats, groups: Groups, points: Points) -> None:
    """Where a joint move was accepted."""
    for block in range(len(moved)):
        for lane in range(WIDTH):
            if moved[block, lane]:
                adopt(groups, block, lane)
        for own in range(points.alpha.shape[2]):
            _take(points, block, own, moved[block])
