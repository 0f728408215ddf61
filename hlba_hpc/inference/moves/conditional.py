"""One subject's distribution given θ, and the proposal that is fitted to it, for a tile of particles.

The fitted proposal is a t that follows θ into funnels. It has the moments of the group's normal times a
normal approximation to the subject's other factors. With L the root of that precision, and u = L⁻¹·shift,
the standard coordinates of ψ are z = Lᵀψ − u. In them it has the mean 0 and the covariance I.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.coordinates import Maps, backward, forward
from hlba_hpc.inference.group.mean_prior import LOG_2PI
from hlba_hpc.inference.moves.group_kernels import CURRENT, Groups, Means, Work, subject_mean
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, widen

# A point's record has these logs, and then z. REST is the subject's factors of π but for its likelihood.
# MIXED is the density of a candidate. A proposal has a HASTINGS ratio, and a local step says if it IS_PLAIN.
FITTED, REST, MIXED, HASTINGS, IS_PLAIN, STANDARD = range(0, 6 * WIDTH, WIDTH)

# Rows of `Work` that `set_up` fills, and the others keep. The first two are anyone's.
OFFSET, MEAN, PULL, CENTRE = 2, 3, 4, 5


class Points(NamedTuple):
    """Tiles with leading axes (layers, blocks, subjects). The first layer is the CURRENT state."""

    alpha: Floats
    record: Floats
    log_likelihood: Floats


class Shear(NamedTuple):
    """As in `proposals.shear`. The proposals are all for α less this offset."""

    anchor: Floats
    slope: Floats


class Fitted(NamedTuple):
    """What the target and the pilot say of each subject."""

    weight: float  # c
    temperature: float
    dof: int
    log_constant: float  # of the t
    log_shares: tuple[float, float]  # of the fitted proposal and the group's normal, among candidates
    maps: Maps
    # The t distribution at the start of the path
    start_dof: float
    start_columns: Floats  # (subjects, column, row) of its root
    start_centre: Floats  # whitened by that root
    start_constant: Floats


class Subjects(NamedTuple):
    fitted: Fitted
    means: Means
    shear: Shear
    precision: Floats  # of the normal approximation
    shift: Floats


@subroutine
def set_up(means: Means, shear: Shear, j: int, coefficients: Floats, rows: Floats) -> None:
    """The shear's OFFSET, and the group's MEAN less that."""
    _, shared, size = shear.slope.shape
    subject_mean(means, j, size, coefficients, rows[MEAN])
    tiles.clear(rows[OFFSET], size * WIDTH)
    for k in range(shared):
        distance = load(coefficients, len(coefficients) - (shared - k) * WIDTH) - shear.anchor[k]
        tiles.add_along(shear.slope[j, k], distance, rows[OFFSET])
        tiles.add_along(shear.slope[j, k], -distance, rows[MEAN])


@inlined
def find_centre(
    subjects: Subjects, j: int, fresh: bool, precision: Floats, root: Floats, rows: Floats
) -> None:
    """PULL is c·Ω·MEAN. Unless it is `fresh`, the last subject's serves where all have one MEAN."""
    _, shared, size = subjects.shear.slope.shape
    for r in range(size if fresh or shared > 0 or len(subjects.means.parameter) > size else 0):
        pull = tiles.inner(precision[r * size * WIDTH :], rows[MEAN], size)
        store(rows[PULL], r * WIDTH, subjects.fitted.weight * pull)
    for r in range(size):
        store(rows[CENTRE], r * WIDTH, load(rows[PULL], r * WIDTH) + subjects.shift[j, r])
    tiles.solve(root, size, rows[CENTRE])


@inlined
def place(maps: Maps, j: int, root: Floats, rows: Floats, x: Floats) -> None:
    """From z to α less the offset."""
    size = maps.normal.shape[2]
    for r in range(0, size * WIDTH, WIDTH):
        store(x, r, load(x, r) + load(rows[CENTRE], r))
    tiles.colour(root, size, x)
    backward(maps, j, x)


@inlined
def put(x: Floats, size: int, coefficients: Floats, rows: Floats, alpha: Floats) -> None:
    """α, from x and the offset, with the shared parameters last."""
    for r in range(0, size * WIDTH, WIDTH):
        store(alpha, r, load(x, r) + load(rows[OFFSET], r))
    for r in range(size * WIDTH, len(alpha), WIDTH):
        store(alpha, r, load(coefficients, len(coefficients) - len(alpha) + r))


@inlined
def _log_group(root: Floats, size: int, alpha: Floats, rows: Floats) -> Vector:
    """It leaves α less the offset in rows[0]."""
    x, y, squares = rows[0], rows[1], widen(0.0)
    for r in range(0, size * WIDTH, WIDTH):
        value = load(alpha, r) - load(rows[OFFSET], r)
        store(x, r, value)
        store(y, r, value - load(rows[MEAN], r))
    for c in range(size):
        value = tiles.whitened(root, size, y, c)
        squares = fma(value, value, squares)
    return fma(-0.5, squares, tiles.log_determinant(root, size) - size * LOG_2PI / 2)


@inlined
def _log_tail(distance: Vector, size: int, dof: float) -> Vector:
    """A t's log density, but for its constant. NaN stays NaN."""
    return fma(-(dof + size) / 2, log(fma(distance, 1 / (dof - 2), 1.0)), 0.0 * distance)


@inlined
def _log_start(fitted: Fitted, j: int, psi: Floats) -> Vector:
    squares, size = widen(0.0), fitted.start_centre.shape[1]
    for c in range(size):
        value = tiles.dot(fitted.start_columns[j, c], psi, c, -fitted.start_centre[j, c])
        squares = fma(value, value, squares)
    return fitted.start_constant[j] + _log_tail(squares, size, fitted.start_dof)


@subroutine
def locate(
    fitted: Fitted, j: int, root: Floats, group_root: Floats, alpha: Floats, rows: Floats, record: Floats
) -> None:
    """Fill in the record of this α. Outside the unfolding's walls, FITTED is −inf."""
    size, psi = fitted.start_centre.shape[1], rows[0]
    log_group = _log_group(group_root, size, alpha, rows)
    log_jacobian, distance = forward(fitted.maps, j, psi), widen(0.0)
    for c in range(size):
        value = tiles.whitened(root, size, psi, c) - load(rows[CENTRE], c * WIDTH)
        store(record, STANDARD + c * WIDTH, value)
        distance = fma(value, value, distance)
    own = fitted.log_constant + tiles.log_determinant(root, size) + log_jacobian
    own = own + _log_tail(distance, size, float(fitted.dof))
    rest = fitted.weight * log_group
    if fitted.weight < 1:
        rest = fma(1 - fitted.weight, _log_start(fitted, j, psi) + log_jacobian, rest)
    one, other = own + fitted.log_shares[0], log_group + fitted.log_shares[1]
    store(record, FITTED, own)
    store(record, REST, rest)
    store(record, MIXED, at_least(one, other) + log(1.0 + exp(at_most(one - other, other - one))))


@inlined
def log_target(points: Points, layer: int, block: int, j: int, temperature: float) -> Vector:
    """The subject's factors of π, but for L/L̃."""
    value = fma(
        temperature,
        load(points.log_likelihood[layer, block, j], 0),
        load(points.record[layer, block, j], REST),
    )
    return if_above(value, -math.inf, value, -math.inf)


@kernel
def condition(
    subjects: Subjects, first: int, groups: Groups, points: Points, roots: Floats, work: Work
) -> None:
    """Under the current θ, and from subject `first` on: the roots, and the records of the current points.

    After each root come u, and log ∫ N(ψ; θ)·approximation(ψ) dψ but for a constant.
    """
    size, rows, fitted = subjects.shift.shape[1], work.rows, subjects.fitted
    for block in range(len(roots)):
        precision, group_root = groups.precision[CURRENT, block], groups.root[CURRENT, block]
        for own in range(roots.shape[1]):
            j, root = first + own, roots[block, own]
            tiles.pack(precision, fitted.weight, subjects.precision[j], root)
            tiles.factor(root, size)
            set_up(subjects.means, subjects.shear, j, groups.coefficients[CURRENT, block], rows)
            find_centre(subjects, j, own == 0, precision, root, rows)
            tiles.copy(rows[CENTRE], root[tiles.past_root(size) :], size)
            height = tiles.inner(rows[CENTRE], rows[CENTRE], size) - tiles.inner(rows[PULL], rows[MEAN], size)
            volume = tiles.log_determinant(group_root, size) - tiles.log_determinant(root, size)
            store(root, len(root) - WIDTH, fma(0.5, height, volume))
            alpha, record = points.alpha[CURRENT, block, own], points.record[CURRENT, block, own]
            locate(fitted, j, root, group_root, alpha, rows, record)


@kernel
def against_start(
    subjects: Subjects, first: int, groups: Groups, alpha: Floats, out: Floats, work: Work
) -> None:
    """log N(α_j; θ) − log q_j(α_j)."""
    size, rows, fitted = subjects.shift.shape[1], work.rows, subjects.fitted
    for block in range(len(alpha)):
        for own in range(alpha.shape[1]):
            j = first + own
            set_up(subjects.means, subjects.shear, j, groups.coefficients[CURRENT, block], rows)
            value = _log_group(groups.root[CURRENT, block], size, alpha[block, own], rows)
            value = value - forward(fitted.maps, j, rows[0])
            store(out[block, own], 0, value - _log_start(fitted, j, rows[0]))
