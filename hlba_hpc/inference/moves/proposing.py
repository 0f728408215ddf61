"""Kernels that propose new values of every subject's α. The caller adds their likelihoods."""

import math

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.theta import CURRENT, PROPOSED
from hlba_hpc.inference.moves.long_steps import STEP_SHARE, LongSteps, StepScratch, long_step
from hlba_hpc.inference.moves.subject_density import (
    IS_PLAIN,
    LOG_FITTED,
    LOG_HASTINGS,
    STANDARD,
    Conditionals,
    SubjectScratch,
    Workspace,
    find_centre,
    find_mean,
    unstandardise,
    write_alpha,
    write_record,
)
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel
from hlba_hpc.numerics.streams import chi_squares, normals, substreams, uniforms
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store


@inlined
def _recall_fit(
    given: Conditionals, j: int, coefficients: Floats, fit: Floats, scratch: SubjectScratch
) -> None:
    """Put subject j's offset, mean and centre under the current θ in the scratch."""
    size = given.shift.shape[1]
    find_mean(given.means, given.offset, j, coefficients, scratch.offset, scratch.mean)
    tiles.copy(fit[tiles.past_root(size) :], scratch.centre, size)


@inlined
def _keep_where(share: float, uniform: Vector, x: Floats, other: Floats, size: int) -> None:
    """Keep x where the uniform number is below this share, and elsewhere replace it by the other point."""
    for r in range(0, size * WIDTH, WIDTH):
        store(x, r, if_above(share, uniform, load(x, r), load(other, r)))


@kernel
def propose_candidates(work: Workspace, count: int, keys: Keys) -> None:
    """Fill `count` layers after the current one with draws from the fitted t or from the group's normal."""
    given, first, scratch, theta, points, fits = work
    size, dof, x, noise = given.shift.shape[1], given.densities.dof, scratch.point, scratch.other_point
    for block in range(len(fits)):
        coefficients = theta.coefficients[CURRENT, block]
        for own in range(fits.shape[1]):
            j, root, used = first + own, fits[block, own], 0
            group_root = theta.roots[CURRENT, block, given.covariance_of[j]]
            substreams(keys, block, j, scratch.keys)
            _recall_fit(given, j, coefficients, root, scratch)
            for layer in range(1, 1 + count):
                used = chi_squares(scratch.keys, used, dof, scratch.drawn)
                scale = sqrt((dof - 2.0) / load(scratch.drawn, 0))
                used = normals(scratch.keys, used, size, noise)
                for r in range(0, size * WIDTH, WIDTH):
                    store(x, r, scale * load(noise, r))
                unstandardise(given, j, root, scratch.centre, x)

                # The group's share among the candidates keeps their weights bounded.
                tiles.colour(group_root, size, noise)
                for r in range(0, size * WIDTH, WIDTH):
                    store(noise, r, load(noise, r) + load(scratch.mean, r))
                used = uniforms(scratch.keys, used, 1, scratch.drawn)
                _keep_where(given.densities.fitted_share, load(scratch.drawn, 0), x, noise, size)

                alpha, record = points.alpha[layer, block, own], points.record[layer, block, own]
                write_alpha(x, size, scratch.offset, coefficients, alpha)
                write_record(given.densities, j, root, group_root, alpha, scratch, record)


@kernel
def propose_local_steps(
    work: Workspace, sizes: Floats, long_steps: LongSteps, step_scratch: StepScratch, keys: Keys
) -> None:
    """Propose a plain step or a long one from each current point.

    A plain step is Crank–Nicolson's in the standard coordinates, which is reversible for the fitted t. That
    t is a normal with a random scale, so the step first draws the scale given z (Cotter et al., 2013).
    """
    given, first, scratch, theta, points, fits = work
    size, dof, x, noise = given.shift.shape[1], given.densities.dof, scratch.point, step_scratch.noise
    for block in range(len(fits)):
        coefficients = theta.coefficients[CURRENT, block]
        for own in range(fits.shape[1]):
            j, root, current = first + own, fits[block, own], points.record[CURRENT, block, own]
            substreams(keys, block, j, scratch.keys)
            _recall_fit(given, j, coefficients, root, scratch)
            z, used = current[STANDARD:], chi_squares(scratch.keys, 0, dof + size, scratch.drawn)
            scale = sizes[j] * sqrt((dof - 2.0 + tiles.inner(z, z, size)) / load(scratch.drawn, 0))
            used = normals(scratch.keys, used, size, noise)
            for r in range(0, size * WIDTH, WIDTH):
                store(x, r, fma(scale, load(noise, r), math.sqrt(1 - sizes[j] ** 2) * load(z, r)))
                store(
                    step_scratch.origin,
                    r,
                    load(points.alpha[CURRENT, block, own], r) - load(scratch.offset, r),
                )
            unstandardise(given, j, root, scratch.centre, x)

            uniforms(scratch.keys, used, 2, scratch.drawn)
            kind, choice = load(scratch.drawn, 0), load(scratch.drawn, WIDTH)
            of_long_step = long_step(long_steps, j, kind, choice, step_scratch, scratch.other_point)
            _keep_where(STEP_SHARE, kind, x, scratch.other_point, size)

            alpha, record = points.alpha[PROPOSED, block, own], points.record[PROPOSED, block, own]
            write_alpha(x, size, scratch.offset, coefficients, alpha)
            group_root = theta.roots[CURRENT, block, given.covariance_of[j]]
            write_record(given.densities, j, root, group_root, alpha, scratch, record)
            new = load(record, LOG_FITTED)
            of_plain_step = if_above(new, -math.inf, load(current, LOG_FITTED) - new, -math.inf)
            store(record, LOG_HASTINGS, if_above(STEP_SHARE, kind, of_plain_step, of_long_step))
            store(record, IS_PLAIN, if_above(STEP_SHARE, kind, 1.0, 0.0))


@kernel
def carry_subjects(work: Workspace, changes_covariance: bool) -> None:
    """Carry each subject to the proposed θ, keeping their standard coordinates z.

    The coordinates reach no point outside a subject's limits, so such a point stays where it is.
    """
    given, first, scratch, theta, points, fits = work
    size, x = given.shift.shape[1], scratch.point
    for block in range(len(fits)):
        coefficients = theta.coefficients[PROPOSED, block]
        for own in range(fits.shape[1]):
            j, k = first + own, given.covariance_of[first + own]
            precision, root = theta.precisions[PROPOSED, block, k], fits[block, own]
            if changes_covariance:
                root = scratch.root
                tiles.pack(precision, given.densities.weight, given.precision[j], root)
                tiles.factor(root, size)
            find_mean(given.means, given.offset, j, coefficients, scratch.offset, scratch.mean)
            find_centre(given, j, own == 0, precision, root, scratch)

            old, current = points.alpha[CURRENT, block, own], points.record[CURRENT, block, own]
            before = load(current, LOG_FITTED)
            tiles.copy(current[STANDARD:], x, size)
            unstandardise(given, j, root, scratch.centre, x)
            for r in range(0, size * WIDTH, WIDTH):
                store(x, r, if_above(before, -math.inf, load(x, r), load(old, r) - load(scratch.offset, r)))

            alpha, record = points.alpha[PROPOSED, block, own], points.record[PROPOSED, block, own]
            write_alpha(x, size, scratch.offset, coefficients, alpha)
            write_record(given.densities, j, root, theta.roots[PROPOSED, block, k], alpha, scratch, record)
            # With z kept, the ratio of the fitted densities is the map's Jacobian.
            after = load(record, LOG_FITTED)
            jacobian = if_above(before, -math.inf, before - after, if_above(after, -math.inf, -math.inf, 0.0))
            store(record, LOG_HASTINGS, jacobian)
