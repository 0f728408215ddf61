"""One subject's distribution given θ, and the proposal that is fitted to it, for a tile of particles.

The fitted proposal is a t that follows θ into funnels. It has the moments of the group's normal times a
normal approximation to the subject's other factors. With L the root of that precision, and u = L⁻¹·shift,
the standard coordinates of ψ are z = Lᵀψ − u. In them it has the mean 0 and the covariance I.
"""

import math
from typing import NamedTuple

from hlba_hpc.arrays import Floats, Ints, Keys
from hlba_hpc.inference.adaptation.coordinates import Coordinates, backward, forward
from hlba_hpc.inference.adaptation.shared_offset import SharedOffset
from hlba_hpc.inference.adaptation.subject_start import SubjectStart
from hlba_hpc.inference.group.theta import CURRENT, Means, ThetaTiles, subject_mean
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, store, widen

# These are the places in a point's record. It has three log densities: under the fitted proposal, of the
# target's factors other than the likelihood, and as a candidate. A proposed point also has the log of its
# Hastings ratio, and says whether it came by a plain step. Its standard coordinates z come last.
LOG_FITTED, LOG_PRIOR, LOG_CANDIDATE, LOG_HASTINGS, IS_PLAIN, STANDARD = range(0, 6 * WIDTH, WIDTH)


class Points(NamedTuple):
    """Values of α, as tiles with the leading axes (layers, blocks, subjects). The first layer is CURRENT."""

    alpha: Floats
    record: Floats
    log_likelihood: Floats


class Densities(NamedTuple):
    """The constants from which a point's log densities, under the target and the proposals, follow."""

    weight: float  # c
    dof: int  # It is that of the fitted t, which has this constant.
    log_constant: float
    fitted_share: float  # The other candidates come from the group's normal.
    coordinates: Coordinates
    start: SubjectStart


class Conditionals(NamedTuple):
    """Each subject's distribution given θ, at one point of the path."""

    densities: Densities
    means: Means
    covariance_of: Ints
    is_alike: bool  # All subjects have the same mean and the same Σ.
    offset: SharedOffset
    precision: Floats  # This and the shift approximate a subject's factors other than the group's normal.
    shift: Floats


class SubjectScratch(NamedTuple):
    """Tiles for the kernels that move α."""

    keys: Keys
    offset: Floats  # It is the part of α that follows the shared parameters.
    mean: Floats  # It is the group's mean, less the offset.
    pull: Floats  # c·Ω·mean
    centre: Floats  # u
    point: Floats
    other_point: Floats
    drawn: Floats
    root: Floats


class Workspace(NamedTuple):
    """All that the subjects' kernels work on."""

    given: Conditionals
    first: int  # The tiles are of the subjects from this one on.
    scratch: SubjectScratch
    theta: ThetaTiles
    points: Points
    # A tile of fits has the root L, then u, and last log ∫ N(ψ; θ)·approximation(ψ) dψ but for a constant.
    fits: Floats


@subroutine
def find_mean(
    means: Means, own: SharedOffset, j: int, coefficients: Floats, offset: Floats, mean: Floats
) -> None:
    """Write subject j's `offset`, and their group's `mean` less that."""
    _, shared, size = own.slope.shape
    subject_mean(means, j, size, coefficients, mean)
    tiles.clear(offset, size * WIDTH)
    for k in range(shared):
        distance = load(coefficients, len(coefficients) - (shared - k) * WIDTH) - own.anchor[j, k]
        tiles.add_along(own.slope[j, k], distance, offset)
        tiles.add_along(own.slope[j, k], -distance, mean)


@inlined
def find_centre(
    given: Conditionals, j: int, is_first: bool, precision: Floats, root: Floats, scratch: SubjectScratch
) -> None:
    """Write the fitted proposal's whitened centre, from `scratch.mean`. Alike subjects share one pull."""
    size = given.shift.shape[1]
    if is_first or not given.is_alike:
        for r in range(size):
            pull = tiles.inner(precision[r * size * WIDTH :], scratch.mean, size)
            store(scratch.pull, r * WIDTH, given.densities.weight * pull)
    for r in range(size):
        store(scratch.centre, r * WIDTH, load(scratch.pull, r * WIDTH) + given.shift[j, r])
    tiles.solve(root, size, scratch.centre)


@inlined
def unstandardise(given: Conditionals, j: int, root: Floats, centre: Floats, x: Floats) -> None:
    """Turn x from standard coordinates z into α less the offset."""
    size = given.shift.shape[1]
    for r in range(0, size * WIDTH, WIDTH):
        store(x, r, load(x, r) + load(centre, r))
    tiles.colour(root, size, x)
    backward(given.densities.coordinates, j, x)


@inlined
def write_alpha(x: Floats, size: int, offset: Floats, coefficients: Floats, alpha: Floats) -> None:
    """Write α as x plus the offset, followed by the shared parameters."""
    for r in range(0, size * WIDTH, WIDTH):
        store(alpha, r, load(x, r) + load(offset, r))
    for r in range(size * WIDTH, len(alpha), WIDTH):
        store(alpha, r, load(coefficients, len(coefficients) - len(alpha) + r))


@inlined
def _log_group_normal(root: Floats, size: int, alpha: Floats, scratch: SubjectScratch) -> Vector:
    """Give log N(α; θ), and write α less the offset to `scratch.point`."""
    residual, squares = scratch.other_point, widen(0.0)
    for r in range(0, size * WIDTH, WIDTH):
        value = load(alpha, r) - load(scratch.offset, r)
        store(scratch.point, r, value)
        store(residual, r, value - load(scratch.mean, r))
    for c in range(size):
        value = tiles.whitened(root, size, residual, c)
        squares = fma(value, value, squares)
    return fma(-0.5, squares, tiles.log_determinant(root, size) - size * math.log(2 * math.pi) / 2)


@inlined
def _log_student_kernel(squares: Vector, size: int, dof: float) -> Vector:
    """Give a t's log density but for its constant, at this squared distance. NaN stays NaN."""
    return fma(-(dof + size) / 2, log(fma(squares, 1 / (dof - 2), 1.0)), 0.0 * squares)


@inlined
def _log_start(start: SubjectStart, j: int, psi: Floats) -> Vector:
    """Give log q_j(ψ)."""
    squares, size = widen(0.0), start.whitened_mean.shape[1]
    for c in range(size):
        value = tiles.dot(start.whitening[j, c], psi, c, -start.whitened_mean[j, c])
        squares = fma(value, value, squares)
    return start.log_constant[j] + _log_student_kernel(squares, size, float(start.dof))


@subroutine
def write_record(
    own: Densities,
    j: int,
    root: Floats,
    group_root: Floats,
    alpha: Floats,
    scratch: SubjectScratch,
    record: Floats,
) -> None:
    """Write this α's log densities and standard coordinates, given the scratch's offset, mean and centre.

    Outside the limits that the coordinates know of, its density under the fitted proposal is zero.
    """
    size, psi = own.start.whitened_mean.shape[1], scratch.point
    log_group = _log_group_normal(group_root, size, alpha, scratch)
    log_jacobian, squares = forward(own.coordinates, j, psi), widen(0.0)
    for c in range(size):
        value = tiles.whitened(root, size, psi, c) - load(scratch.centre, c * WIDTH)
        store(record, STANDARD + c * WIDTH, value)
        squares = fma(value, value, squares)
    log_fitted = own.log_constant + tiles.log_determinant(root, size) + log_jacobian
    log_fitted = log_fitted + _log_student_kernel(squares, size, float(own.dof))
    log_prior = own.weight * log_group
    if own.weight < 1:
        log_prior = fma(1 - own.weight, _log_start(own.start, j, psi) + log_jacobian, log_prior)
    store(record, LOG_FITTED, log_fitted)
    store(record, LOG_PRIOR, log_prior)
    one, other = log_fitted + log(own.fitted_share), log_group + log(1 - own.fitted_share)
    store(record, LOG_CANDIDATE, at_least(one, other) + log(1.0 + exp(at_most(one - other, other - one))))


@inlined
def log_target(points: Points, layer: int, block: int, j: int, temperature: float) -> Vector:
    """Give the log of a subject's factors of π under the surrogate, or −inf in place of NaN."""
    log_likelihood = load(points.log_likelihood[layer, block, j], 0)
    value = fma(temperature, log_likelihood, load(points.record[layer, block, j], LOG_PRIOR))
    return if_above(value, -math.inf, value, -math.inf)


@kernel
def condition(work: Workspace) -> None:
    """Fit each subject's proposal to the current θ, and write the records of the current points."""
    (given, first, scratch, theta, points, fits), size = work, work.given.shift.shape[1]
    for block in range(len(fits)):
        for own in range(fits.shape[1]):
            j, root, k = first + own, fits[block, own], given.covariance_of[first + own]
            precision, group_root = theta.precisions[CURRENT, block, k], theta.roots[CURRENT, block, k]
            tiles.pack(precision, given.densities.weight, given.precision[j], root)
            tiles.factor(root, size)
            find_mean(
                given.means, given.offset, j, theta.coefficients[CURRENT, block], scratch.offset, scratch.mean
            )
            find_centre(given, j, own == 0, precision, root, scratch)
            tiles.copy(scratch.centre, root[tiles.past_root(size) :], size)
            height = tiles.inner(scratch.centre, scratch.centre, size) - tiles.inner(
                scratch.pull, scratch.mean, size
            )
            volume = tiles.log_determinant(group_root, size) - tiles.log_determinant(root, size)
            store(root, len(root) - WIDTH, fma(0.5, height, volume))
            alpha, record = points.alpha[CURRENT, block, own], points.record[CURRENT, block, own]
            write_record(given.densities, j, root, group_root, alpha, scratch, record)


@kernel
def log_start_ratios(work: Workspace, out: Floats) -> None:
    """Write log N(α_j; θ) − log q_j(α_j) for each subject."""
    given, first, scratch, theta, points, _ = work
    size, densities, alpha = given.shift.shape[1], given.densities, points.alpha[CURRENT]
    for block in range(len(alpha)):
        for own in range(alpha.shape[1]):
            j, group_root = first + own, theta.roots[CURRENT, block, given.covariance_of[first + own]]
            find_mean(
                given.means, given.offset, j, theta.coefficients[CURRENT, block], scratch.offset, scratch.mean
            )
            value = _log_group_normal(group_root, size, alpha[block, own], scratch)
            value = value - forward(densities.coordinates, j, scratch.point)
            store(out[block, own], 0, value - _log_start(densities.start, j, scratch.point))
