"""A leap must be undone by the opposite noise, know its Jacobian, and keep to a ridge beyond the draws."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.tails import RIDGE_STEP, Tails
from hlba_hpc.inference.moves.leaps import Leaps, TailSteps, leap
from hlba_hpc.numerics.vectors import WIDTH, store

FIRST_LEAD, SECOND_LEAD, RIDGE = 0.1, 0.5, 0.9
LOGGED = np.array([True, True, True, False])


@njit
def leap_tile(leaps, uniforms, x, out, log_ratio):
    store(log_ratio, 0, leap(leaps, 0, uniforms, x, out))


def leap_of(leaps, uniforms, noise, x):
    """Each of these has a row for each of its numbers, and a column for each lane."""
    room, out, log_ratio = np.tile(x, (5, 1)).ravel(), noise.flatten(), np.empty(WIDTH)
    leap_tile(leaps, uniforms.ravel(), room, out, log_ratio)
    return out.reshape(-1, WIDTH)[:-1], log_ratio


def leapt(tails, which, noise, x):
    leaps = Leaps(TailSteps(**vars(tails)), 0.0, np.array([-1]), Jumps.none(len(x)).mixtures)
    given = (np.outer(part, np.ones(WIDTH)) for part in ([0.5, which], [*0 * x, noise], x))
    out, log_jacobian = leap_of(leaps, *given)
    return out[:, 0], log_jacobian[0]


def point(t0, scale, error=(0, 0, 0)):
    """As log t0, log B, log sv and v. B trades off against t0, and all three grow with the scale."""
    B, sv, v = 2 * scale - 1.5 * t0 + error[0], scale + error[1], 3 * scale**2 + error[2]
    return np.array([np.log(t0), np.log(B), np.log(sv), v])


def fitted(t0_spread, scale_spread):
    z = np.random.default_rng(1).standard_normal((5, 4000))
    return Tails.fit(point(0.4 * np.exp(t0_spread * z[0]), 1 + scale_spread * z[1], 0.005 * z[2:]), LOGGED)


@pytest.mark.parametrize("which", [FIRST_LEAD, SECOND_LEAD, RIDGE])
def test_the_opposite_noise_undoes_a_step_and_its_jacobian_is_that_of_differences(which):
    tails, x = fitted(0.15, 0.1), point(0.45, 0.9)
    there, log_jacobian = leapt(tails, which, 0.7, x)
    back, log_back = leapt(tails, which, -0.7, there)
    assert abs(there - x).max() > 0.2
    np.testing.assert_allclose([*back, log_back], [*x, -log_jacobian], atol=1e-9)
    slopes = [
        leapt(tails, which, 0.7, x + h)[0] - leapt(tails, which, 0.7, x - h)[0] for h in 1e-5 * np.eye(4)
    ]
    assert abs(log_jacobian) > 0.05
    assert log_jacobian == pytest.approx(np.linalg.slogdet(np.array(slopes) / 2e-5)[1], abs=1e-6)


def test_a_step_towards_no_t0_keeps_to_the_trade_off_far_beyond_the_draws():
    """A slope of log B would miss it by 0.1."""
    tails = fitted(0.15, 0.0)
    there = leapt(tails, FIRST_LEAD, -3 / tails.step[0, 0], point(0.4, 1))[0]
    np.testing.assert_allclose(there, point(0.4 * np.exp(-3), 1), atol=0.01)


@pytest.mark.parametrize("end", [0.6, 1.4])
def test_a_step_along_the_ridge_comes_back_from_five_sds_out(end):
    """A straight step would miss v by 3 × 0.4² = 0.48."""
    tails = fitted(1e-3, 0.08)
    steps = [leapt(tails, RIDGE, way * 5 / RIDGE_STEP, point(0.4, end))[0] for way in (-1, 1)]
    there = min(steps, key=lambda x: abs(x[2]))
    assert abs(there[2]) < 0.05
    np.testing.assert_allclose(there, point(0.4, np.exp(there[2])), atol=0.1)


def test_a_step_that_would_make_a_threshold_negative_is_refused():
    there, log_jacobian = leapt(fitted(0.15, 0.0), FIRST_LEAD, 4.0, point(0.4, 1))
    assert log_jacobian == -np.inf
    assert np.isfinite(there).all()


def test_draws_that_never_moved_still_give_a_step_that_can_be_undone():
    x = point(0.4, 1)
    tails = Tails.fit(np.repeat(x[:, None], 64, axis=1), LOGGED)
    assert tails.parabola[0] @ tails.axis[0] == pytest.approx([1, 0], abs=1e-9)
    np.testing.assert_allclose(leapt(tails, RIDGE, -1.0, leapt(tails, RIDGE, 1.0, x)[0])[0], x, atol=1e-9)


def test_a_jump_is_reversible_for_its_mixture_and_has_that_hastings_ratio():
    """The peaks overlap and differ in weight and shape. The last one only pads the arrays."""
    rng, weight, count = np.random.default_rng(2), np.array([0.6, 0.3, 0.1, 0.0]), 2000 * WIDTH
    centre, root = rng.normal(size=(4, 4)), np.tril(rng.normal(0, 0.4, (4, 4, 4)), -1)
    root += rng.uniform(0.4, 1.5, (4, 4, 1)) * np.eye(4)
    mixtures = Jumps(np.array([0]), weight[None], centre[None], root[None]).mixtures
    leaps = Leaps(TailSteps(**vars(fitted(0.15, 0.1))), 1.0, np.array([0]), mixtures)
    peak = rng.choice(4, count, p=weight)
    x = (centre[peak] + (root[peak] @ rng.standard_normal((count, 4, 1)))[..., 0]).T
    tiles = [
        leap_of(leaps, rng.random((2, WIDTH)), rng.standard_normal((5, WIDTH)), own)
        for own in np.hsplit(x, count // WIDTH)
    ]
    y, log_ratio = map(np.hstack, zip(*tiles, strict=True))

    def densities(points):
        return np.array(
            [stats.multivariate_normal.pdf(points.T, c, r @ r.T) for c, r in zip(centre, root, strict=True)]
        )

    np.testing.assert_allclose(log_ratio, np.log(weight @ densities(x) / (weight @ densities(y))), atol=1e-6)
    assert (densities(x).argmax(axis=0) != densities(y).argmax(axis=0)).mean() > 0.4
    # The pair (x, y) must have the distribution of (y, x).
    before, after = (np.r_[np.ones((1, count)), np.tanh(z), np.tanh(z) ** 2] for z in (x, y))
    flows = before[:, None] * after - after[:, None] * before
    assert (abs(flows.sum(axis=2)) <= 4 * np.linalg.norm(flows, axis=2)).all()
