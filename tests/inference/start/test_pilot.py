"""The pilot must find where the exact likelihood is high, although it works on a compressed one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution
from scipy.stats import multivariate_normal

from hlba_hpc.inference.adaptation.standardising import Standardiser
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.start import newton, pilot
from hlba_hpc.inference.start.laplace import first_draws, run_laplace
from hlba_hpc.inference.start.peaks import Peak, climb
from tests.made_up import frame_of, generated, task_of, typical_mean

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MODEL = {"b": "~ 0 + condition"}


def design_of(subjects, trials):
    frame = frame_of(subjects, trials)
    return task_of(generated(frame, MODEL, typical_mean(task_of(frame, MODEL).design)), MODEL).design


def draws_of(design, compress, seed=1):
    context = Context(*model_of(design), seed)
    return context.likelihood, first_draws(context, run_laplace(context, compress), 128, compress)


def test_newtons_method_follows_a_curved_ridge_to_its_peak():
    """With y − x² ~ N(0, 0.1²) and x ~ N(1, 1), the normal at the peak (1, 1) is known."""

    def height(points):
        return -0.5 * ((points[0] - 1) ** 2 + ((points[1] - points[0] ** 2) / 0.1) ** 2)

    peak = climb(lambda _: height, Peak(np.array([-3.0, 2.0]), 0.01 * np.eye(2), 0.0))
    assert peak.height > -0.3
    assert peak.log_mass == pytest.approx(np.log(0.1), abs=1)


@pytest.mark.parametrize("trials", [100, 1000, 10_000])
def test_compression_does_not_lead_the_first_draws_astray(trials):
    (exact, rough), (_, fine) = (draws_of(design_of(2, trials), on) for on in (True, False))
    assert np.all(fine.level == EXACT)
    assert exact(rough.alpha).mean(axis=1) == pytest.approx(exact(fine.alpha).mean(axis=1), abs=3)


def test_a_narrow_mode_at_the_limit_of_t0_is_found(real_data):
    """With one threshold, this subject also has a broad mode that is 20 nats lower."""
    design = task_of(
        pd.read_csv(real_data / "forstmann.csv").query("subject in (12, 13)"), {}, preset="paper"
    ).design
    found = [draws_of(design, True, seed) for seed in range(5)]
    own, limit = found[0][0].whole.subject(1), np.log(design.trials.rt[design.trials.subject == 1].min())
    bounds = [(-2, 2)] * 4 + [(limit - 0.05, limit)]
    peak = -differential_evolution(lambda x: min(-own(x[None, :, None])[0, 0], 1e6), bounds, seed=1).fun
    assert [np.median(own(each.alpha[1:])) for _, each in found] == pytest.approx([peak] * 5, abs=10)


def test_some_first_draws_free_a_subject_that_is_pressed_against_its_fastest_rt(real_data):
    """Subject 4's only peak has log t0[speed] at −1.38, but its posterior has the mean −1.76."""
    design = task_of(
        pd.read_csv(real_data / "forstmann.csv"), MODEL | {"t0": "~ 0 + condition"}, preset="paper"
    ).design
    first, is_freed = draws_of(design, True)[1], np.arange(128) >= 64
    t0 = first.alpha[design.trials.subjects.index("4"), -1]
    assert np.median(t0[is_freed]) < -1.5 < -1.45 < np.median(t0[~is_freed])


def test_the_pilot_mends_levels_that_are_too_coarse_for_the_posterior(monkeypatch):
    monkeypatch.setattr(
        pilot, "first_draws", lambda *given: replace(first_draws(*given), level=np.full(6, 1))
    )
    context = Context(*model_of(design_of(6, 3000)), 1)
    found = pilot.run_pilot(context, True)
    draws, target = found.trace.flat(), found.target(context)
    assert not found.faults
    assert np.all(found.compression.levels < EXACT)
    assert np.var((target.exact(draws.subjects()) - target.surrogate(draws.subjects())).sum(axis=0)) < 0.4
    np.testing.assert_array_equal(draws.log_likelihood.T, target.surrogate(draws.subjects()))


def test_the_differences_give_a_quadratics_slope_and_curvature():
    rng, slope, curvature = np.random.default_rng(1), np.empty(5), np.zeros((5, 5))
    root, gradient, x = rng.normal(size=(5, 5)), rng.normal(size=5), newton.stencil(5)
    heights = 7 + gradient @ x - 0.5 * ((root.T @ x) ** 2).sum(axis=0)
    assert newton.differentiate(heights, slope, curvature)
    np.testing.assert_allclose(slope, gradient)
    np.testing.assert_allclose(curvature, np.tril(root @ root.T))
    heights[-1] = -np.inf
    assert not newton.differentiate(heights, slope, curvature)


def test_a_height_has_the_normal_prior_and_a_barrier_at_a_limit():
    """The last row is a shared parameter, which the limit feels and the prior doesn't."""
    rng, (out, row) = np.random.default_rng(1), np.zeros((2, 200))
    x, mean, covariance = 0.3 * rng.normal(size=(4, 200)), rng.normal(size=3), np.cov(rng.normal(size=(3, 9)))
    newton.add_prior(
        x, mean, np.linalg.inv(covariance), np.array([[1.0, 0, 0, -1]]), np.array([0.5]), out, row
    )
    prior, slack = multivariate_normal(mean, covariance), x[0] - x[3] + 0.5
    assert (slack < 0).any()
    expected = prior.logpdf(x[:3].T) - prior.logpdf(mean) + np.log(1 - np.exp(-slack / newton.BARRIER))
    np.testing.assert_allclose(out, expected)


@pytest.mark.parametrize("count", [3, 16, 21])
def test_draws_are_standardised_by_their_own_conditionals(count):
    rng = np.random.default_rng(count)
    (psi, mean), shift = rng.normal(size=(2, count, 4)), rng.normal(size=4)
    precision, *group = (np.cov(rng.normal(size=(4, 9))) for _ in range(count + 1))
    found = Standardiser(psi.T, mean.T, np.transpose(group)).standardised(precision, shift)
    root = np.linalg.cholesky(np.array(group) + precision)
    centre = np.linalg.solve(np.array(group) + precision, np.array(group) @ mean[..., None] + shift[:, None])
    np.testing.assert_allclose(found.z.T, (root.mT @ (psi[..., None] - centre))[..., 0])
    np.testing.assert_allclose(found.log_determinant, np.linalg.slogdet(root)[1])
    if count == 16:
        widths = 1 / root.diagonal(0, 1, 2)
        np.testing.assert_allclose(
            found.typical_root, (root * widths[:, None]).sum(axis=0) / widths.sum(axis=0)
        )
