"""A long step must be undone by the opposite noise, know its Jacobian, and keep to its ridge."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.trade_offs import TradeOffs
from hlba_hpc.inference.moves.long_steps import STEP_SHARE, LongSteps, StepScratch, long_step
from hlba_hpc.numerics.scratch import new_scratch
from hlba_hpc.numerics.vectors import WIDTH, load, store

FIRST_LEAD, SECOND_LEAD = 0.1, 0.9
LOGGED = np.array([True, True, True, False])
NO_PEAKS = Jumps(np.array([False]), np.zeros((0, 1)), np.zeros((0, 1, 4)), np.zeros((0, 1, 4, 4))).mixtures


@njit
def step_tile(steps, uniforms, scratch, out, log_ratio):
    store(log_ratio, 0, long_step(steps, 0, load(uniforms, 0), load(uniforms, WIDTH), scratch, out))


def step_of(steps, uniforms, noise, x):
    """Each of these has a row for each of its numbers, and a column for each lane."""
    scratch, out, log_ratio = new_scratch(StepScratch, len(x)), np.empty(x.size), np.empty(WIDTH)
    scratch.origin[:], scratch.noise[:] = x.ravel(), noise.ravel()
    step_tile(steps, uniforms.ravel(), scratch, out, log_ratio)
    return out.reshape(x.shape), log_ratio


def stepped(tails, which, noise, x):
    given = (np.outer(part, np.ones(WIDTH)) for part in ([0.5, which], noise + 0 * x, x))
    out, log_jacobian = step_of(LongSteps(tails, NO_PEAKS), *given)
    return out[:, 0], log_jacobian[0]


def point(t0, scale, error=(0, 0, 0)):
    """As log t0, log B, log sv and v. B trades off against t0, and all three grow with the scale."""
    B, sv, v = 2 * scale - 1.5 * t0 + error[0], scale + error[1], 3 * scale**2 + error[2]
    return np.array([np.log(t0), np.log(B), np.log(sv), v])


def fitted(t0_spread, scale_spread):
    z = np.random.default_rng(1).standard_normal((5, 4000))
    return TradeOffs.fit(
        point(0.4 * np.exp(t0_spread * z[0]), 1 + scale_spread * z[1], 0.005 * z[2:]), LOGGED
    )


@pytest.mark.parametrize("which", [FIRST_LEAD, SECOND_LEAD])
def test_the_opposite_noise_undoes_a_step_and_its_jacobian_is_that_of_differences(which):
    tails, x = fitted(0.15, 0.1), point(0.45, 0.9)
    there, log_jacobian = stepped(tails, which, 0.7, x)
    back, log_back = stepped(tails, which, -0.7, there)
    assert abs(there - x).max() > 0.2
    np.testing.assert_allclose([*back, log_back], [*x, -log_jacobian], atol=1e-9)
    slopes = [
        stepped(tails, which, 0.7, x + h)[0] - stepped(tails, which, 0.7, x - h)[0] for h in 1e-5 * np.eye(4)
    ]
    assert abs(log_jacobian) > 0.05
    assert log_jacobian == pytest.approx(np.linalg.slogdet(np.array(slopes) / 2e-5)[1], abs=1e-6)


def test_a_step_towards_no_t0_keeps_to_the_trade_off_far_beyond_the_draws():
    """A slope of log B would miss it by 0.1."""
    tails = fitted(0.15, 0.0)
    there = stepped(tails, FIRST_LEAD, -3 / tails.step[0, 0], point(0.4, 1))[0]
    np.testing.assert_allclose(there, point(0.4 * np.exp(-3), 1), atol=0.01)


def test_a_step_that_would_make_a_threshold_negative_is_refused():
    there, log_jacobian = stepped(fitted(0.15, 0.0), FIRST_LEAD, 4.0, point(0.4, 1))
    assert log_jacobian == -np.inf
    assert np.isfinite(there).all()


def test_draws_that_never_moved_still_give_a_step_that_can_be_undone():
    x = point(0.4, 1)
    tails = TradeOffs.fit(np.repeat(x[:, None], 64, axis=1), LOGGED)
    there = stepped(tails, FIRST_LEAD, 1.0, x)[0]
    np.testing.assert_allclose(stepped(tails, FIRST_LEAD, -1.0, there)[0], x, atol=1e-9)


def test_a_jump_is_reversible_for_its_mixture_and_has_that_hastings_ratio():
    """The peaks overlap and differ in weight and shape. The last one only pads the arrays."""
    rng, weight, count = np.random.default_rng(2), np.array([0.6, 0.3, 0.1, 0.0]), 2000 * WIDTH
    centre, root = rng.normal(size=(4, 4)), np.tril(rng.normal(0, 0.4, (4, 4, 4)), -1)
    root += rng.uniform(0.4, 1.5, (4, 4, 1)) * np.eye(4)
    mixtures = Jumps(np.array([True]), weight[None], centre[None], root[None]).mixtures
    steps = LongSteps(fitted(0.15, 0.1), mixtures)
    peak = rng.choice(4, count, p=weight)
    x = (centre[peak] + (root[peak] @ rng.standard_normal((count, 4, 1)))[..., 0]).T
    tiles = [
        step_of(steps, 1 - [[STEP_SHARE], [1]] * rng.random((2, WIDTH)), rng.standard_normal((4, WIDTH)), own)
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
