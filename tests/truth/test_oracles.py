"""The oracles against each other, so that a failure elsewhere points at the package."""

import dataclasses

import mpmath
import numpy as np
import pandas as pd
import pytest

from hlba_hpc.inputs.study.study import study_from_frame
from tests.truth import exact, likelihood, metropolis, prior
from tests.truth.annealing import annealed_evidence
from tests.truth.cases import CASES, FEATURES, FIVE, only
from tests.truth.known import known, log_joint
from tests.truth.quadrature import quadrature_evidence
from tests.truth.simulation import Case

INFORMATIVE = {
    "b": {"mean": 0.3, "sd": 0.3, "scale": 0.2},
    "t0": {"mean": -1.6, "sd": 0.3, "scale": 0.4},
    "nu": 3,
}
PAIR = Case("pair", only(b="~ 1", t0="~ 1", priors=INFORMATIVE), {"b": 1.2, "t0": 0.2}, subjects=3, trials=6)


def three_thresholds(frame):
    return study_from_frame(frame, {"three": {"b": "~ 0 + condition"}}, preset="paper").design("three")


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("v", [-1.5, 2.5])
def test_the_closed_form_is_the_mean_over_start_points(v, truncated):
    t, b, A, sv = 0.4, 1.2, 0.7, 0.8
    kept = mpmath.ncdf(v / sv) if truncated else 1
    finished = mpmath.quad(lambda a: mpmath.ncdf(v, (b - a) / t, sv), [0, A]) / (A * kept)
    density = mpmath.quad(lambda a: mpmath.npdf((b - a) / t, v, sv) * (b - a) / t**2, [0, A]) / (A * kept)
    closed = exact.accumulator(t, b, A, v, sv, truncated)
    assert [float(x) for x in closed] == pytest.approx([float(density), float(1 - finished)], rel=1e-10)


@pytest.mark.parametrize("truncated", [False, True])
def test_scipy_matches_mpmath(truncated):
    rng = np.random.default_rng(1)
    for A in [0, *np.geomspace(1e-8, 2, 40)]:
        point = (rng.uniform(0.1, 2), A + rng.uniform(0, 1.5), A, rng.normal(1, 2), rng.uniform(0.7, 1.5))
        truth = [float(x) for x in exact.accumulator(*point, truncated)]
        np.testing.assert_allclose(likelihood.accumulator(*np.array(point), truncated), truth, rtol=1e-6)


@pytest.mark.parametrize(("truncated", "rtdists"), [(False, 122.10802907), (True, 125.895676951)])
def test_scipy_matches_rtdists_on_real_trials(real_data, truncated, rtdists):
    design = three_thresholds(pd.read_csv(real_data / "forstmann.csv").query("subject <= 2"))
    values = {"b[accuracy]": 1.36, "b[neutral]": 1.3, "b[speed]": 1.06, "A": 0.7, "t0": 0.18}
    values |= {"v[correct]": 3.14, "v[error]": 1.52}
    alpha = np.log([values[name] for name in design.parameters])
    design = dataclasses.replace(design, truncated=truncated)
    assert likelihood.log_likelihood(design, 0, alpha) == pytest.approx(rtdists, abs=1e-6)


@pytest.mark.parametrize("name", FEATURES)
def test_the_compiled_likelihood_matches_scipy(name):
    frame, alpha = CASES[name].simulate()
    design = CASES[name].design(frame)
    model = metropolis.flatten(design)
    points = np.random.default_rng(1).normal(alpha.loc[1, list(design.parameters)], 0.1, (10, alpha.shape[1]))
    compiled = [metropolis.subject_log_likelihood(model, 1, point) for point in points]
    assert np.isfinite(compiled).any()
    np.testing.assert_allclose(compiled, likelihood.log_likelihood(design, 1, points), rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_stored_evidences_are_precise_and_about_the_present_cases(name):
    stored = known(name)
    assert stored["se"] <= (0.15 if stored["method"] == "annealing" else 0.02)
    assert log_joint(CASES[name]) == pytest.approx(stored["log_joint"], abs=1e-3), (
        f"The case has changed. Run `python -m tests.truth.known {name}`."
    )


def assert_agree(first, second):
    error = np.hypot(first[1], second[1])
    assert error < 0.2
    assert abs(first[0] - second[0]) < 3.5 * error


@pytest.mark.parametrize(
    "case",
    [PAIR, dataclasses.replace(PAIR, model=only(b="~ 1", between="~ age", priors={"b": INFORMATIVE["b"]}))],
    ids=["two parameters", "between subjects"],
)
def test_quadrature_matches_the_mean_over_the_prior(case):
    design = case.design()
    assert_agree(
        quadrature_evidence(design), prior.averaged_evidence(design, np.random.default_rng(1), 200_000)
    )


@pytest.mark.long
def test_annealing_matches_the_mean_over_the_prior_with_correlated_parameters():
    model = PAIR.model | {
        "covariance": [["b", "t0"], ["v"]],
        "fixed": {"v[error]": 1},
        "between": {"b": "~ age"},
    }
    design = dataclasses.replace(PAIR, model=model).design()
    rng = np.random.default_rng(1)
    assert_agree(annealed_evidence(design, rng, sweeps=600), prior.averaged_evidence(design, rng, 4_000_000))


@pytest.mark.long
@pytest.mark.parametrize("name", ["start_point", "free_contaminant", "between_factor", "stated_priors"])
def test_annealing_matches_quadrature(name):
    stored = known(name)
    annealed = annealed_evidence(CASES[name].design(), np.random.default_rng(1), sweeps=400)
    assert_agree(annealed, (stored["value"], stored["se"]))
    assert annealed.mean == pytest.approx(list(stored["mean"].values()), abs=0.2 * annealed.sd.max())


@pytest.mark.long
def test_the_error_of_annealing_is_honest():
    design = Case("short", {}, FIVE, subjects=3, trials=30).design()
    runs = np.array(
        [annealed_evidence(design, np.random.default_rng(seed), sweeps=400)[:2] for seed in range(20)]
    )
    assert 0.6 < runs[:, 0].std(ddof=1) / runs[:, 1].mean() < 1.5


@pytest.mark.long
def test_a_short_annealing_run_matches_a_long_one_on_real_trials(real_data):
    """705.21 ± 0.06 is from 60 runs of 6,400 sweeps, and test_shapes.py holds the package to it.

    The error must be small enough to tell that from 704.5, which importance sampling gives with few
    effective draws.
    """
    frame = pd.read_csv(real_data / "forstmann.csv").query("subject <= 8").groupby("subject").head(120)
    annealed = annealed_evidence(three_thresholds(frame), np.random.default_rng(2), sweeps=3200)
    print(f"annealing {annealed.value:.2f} ± {annealed.se:.2f}")
    assert annealed.se < 0.15
    assert annealed.value == pytest.approx(705.21, abs=0.35)
