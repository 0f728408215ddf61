import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

import hlba_hpc
from hlba_hpc.families.loops.inputs import NO_CEILING
from hlba_hpc.inference.likelihood.compression import EXACT, gauss_rule
from hlba_hpc.inference.likelihood.coreset import reweighted, run_weights
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inputs.study.study import study_from_frame
from tests.studies import design_of, rich_table
from tests.truth.cases import FEATURES, SHAPES

AT_ONCE = {"vectorized": True, "updating": "deferred"}


@pytest.mark.parametrize("count", [1, 3, 9])
def test_a_gauss_rule_keeps_the_moments(count):
    rng = np.random.default_rng(1)
    x, weight = np.sort(rng.normal(size=200)), rng.integers(1, 4, 200).astype(float)
    points, weights = gauss_rule(x, weight, count)
    powers = np.arange(2 * count)[:, None]
    np.testing.assert_allclose(points**powers @ weights, x**powers @ weight, rtol=1e-7)


def near_the_truth(case):
    frame, alpha = case.simulate()
    design = case.design(frame)
    alpha = alpha[list(design.parameters)].to_numpy()[..., None]
    return Likelihood.of(design), alpha + np.random.default_rng(1).normal(0, 0.02, (*alpha.shape[:2], 20))


def test_finer_levels_approach_the_exact_likelihood_with_a_size_that_ignores_the_trials():
    exact, alpha = near_the_truth(dataclasses.replace(SHAPES["three_subjects"], trials=3000))
    levels = [exact.compressed(np.full(3, level)) for level in range(EXACT + 1)]
    errors = [abs(level(alpha) - exact(alpha)).max() for level in levels]
    assert errors[0] > errors[3] > errors[EXACT - 1] > errors[EXACT] == 0
    assert errors[3] < 0.1
    assert len(levels[3].nodes.rt) < len(exact.nodes.rt) / 30


def test_the_limit_on_t0_is_kept_exactly():
    case = SHAPES["three_subjects"]
    exact, alpha = near_the_truth(case)
    fastest = case.simulate()[0].groupby("subject").rt.min().to_numpy()
    alpha[:, case.design().parameters.index("t0")] = np.log(fastest[:, None] * np.linspace(0.905, 1.095, 20))
    alive = np.isfinite(exact.compressed(np.zeros(3, int))(alpha))
    assert not alive[:, 10:].any()
    np.testing.assert_array_equal(alive, np.isfinite(exact(alpha)))


def test_no_gauss_rule_applies_to_trials_with_their_own_covariate():
    exact, alpha = near_the_truth(FEATURES["covariate"])
    np.testing.assert_array_equal(exact.compressed(np.zeros(len(alpha), int))(alpha), exact(alpha))


@pytest.mark.parametrize("data", [{}, {"withheld": "right", "deadline": 0.8}])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_coreset_stands_in_for_those_trials_on_new_draws_and_keeps_their_limits(data, preset):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"stimulus": ["left", "right"] * 300, "x": rng.uniform(-1, 1, 600)})
    model, data = {"b": "~ x", "v": "~ 0 + match + x"}, data | {"covariates": ["x"]}
    mean = {"b": 1.0, "b[x]": 1.2, "A": 0.6, "v[correct]": 3, "v[error]": 1, "v[x]": 1.3, "t0": 0.2}
    table = hlba_hpc.simulate(table, model, values={"mean": mean, "sd": 0}, subjects=1, preset=preset, **data)
    exact = Likelihood.of(study_from_frame(table, {"m": model}, data=data, preset=preset).design("m"))
    seen, new, wild = (rng.normal(np.log([*mean.values()]), sd, (500, 7)).T for sd in (0.03, 0.03, 0.3))
    coreset = reweighted(exact, run_weights(exact, seen, 0.01))
    assert len(coreset.nodes.rt) < len(exact.nodes.rt) / 5
    assert exact(new[None]).var() > 10
    assert (coreset(new[None]) - exact(new[None])).var() < 0.05
    alive = np.isfinite(exact(wild[None]))
    assert 0.2 < alive.mean() < 0.8
    agrees = (np.isfinite(coreset(wild[None])) == alive)[0]
    if preset == "paper":
        assert agrees.mean() > 0.99
    else:  # Guesses leave only b ≥ A, which binds where it did in the draws unless b's slope changes sign.
        assert agrees[wild[1] > 0].all()


def posterior_draws(likelihood, centre, count=400):
    """Run differential evolution's chains, under a standard normal prior around the centre."""

    def height(x):
        return likelihood(x[None])[0] - 0.5 * ((x - centre) ** 2).sum(axis=0)

    rng = np.random.default_rng(1)
    x = rng.normal(centre, 0.003, (len(centre), count))
    old = height(x)
    for _ in range(300):
        y = x + 0.5 * (rng.permutation(x, axis=1) - rng.permutation(x, axis=1))
        moves = np.log(rng.random(count)) < (new := height(y)) - old
        x, old = np.where(moves, y, x), np.where(moves, new, old)
    return x


@pytest.mark.parametrize("share", [0.001, 0.05])
def test_with_guesses_a_coreset_has_no_peak_above_the_exact_one(share):
    """Its few trials could be fitted by a narrow density, with guesses to explain the others."""
    case = dataclasses.replace(FEATURES["covariate"], subjects=2, trials=600)
    model = {
        "v": "~ 0 + match + coherence",
        "sv": "~ 0 + match",
        "fixed": {"sv[error]": 1},
        "contaminant": share,
    }
    design = study_from_frame(case.simulate()[0], {"m": model}, data={"covariates": ["coherence"]}).design(
        "m"
    )
    exact, size = Likelihood.of(design).subject(0), len(design.parameters)

    def highest(likelihood):
        found = differential_evolution(
            lambda x: -likelihood(x[None])[0],
            [(-7, 3)] * size,
            seed=1,
            maxiter=300,
            tol=1e-4,
            polish=False,
            **AT_ONCE,
        )
        return found.x, -found.fun

    centre, top = highest(exact)
    weights = run_weights(exact, posterior_draws(exact, centre[:, None]), 0.01)
    coreset = reweighted(exact, weights)
    offset = (coreset(centre[None, :, None]) - exact(centre[None, :, None])).item()
    assert len(coreset.nodes.rt) < len(exact.nodes.rt) / 3
    assert highest(coreset)[1] - offset < top + 1


def test_a_node_has_the_contaminant_density_of_its_own_time():
    """The fastest trials lie before the window, and the slowest after it."""
    design = design_of({"contaminant": 0.1}, rich_table(repeats=30), contaminant_window=[0.45, 0.8])
    nodes = Likelihood.of(design).compressed(np.full(6, 3)).nodes
    clear = np.abs(nodes.rt[:, None] - [0.45, 0.8]).min(axis=1) > 0.05
    inside = (nodes.rt > 0.45) & (nodes.rt < 0.8)
    assert set(inside[clear]) == {False, True}
    np.testing.assert_allclose(nodes.guess[clear], inside[clear] / 0.35 / 2, atol=1e-12)


@pytest.mark.parametrize("level", range(EXACT))
@pytest.mark.parametrize("share", [0.001, 0.3])
def test_with_guesses_a_spike_on_one_node_is_no_peak(share, level):
    """With no start point and a tiny sv, all decisions take the same time, and guesses explain the rest."""
    frame = dataclasses.replace(SHAPES["three_subjects"], trials=1000).simulate()[0]
    model = {"B": "~ 1", "A": 0, "sv": "~ 1", "v": "~ 0 + match", "fixed": {"v[correct]": 2.5, "v[error]": 1}}
    design = study_from_frame(frame, {"m": model | {"t0": 0.1, "contaminant": share}}).design("m")
    exact = Likelihood.of(design).subject(0)
    rough = exact.compressed(np.array([level]))
    time, sv = np.meshgrid(
        rough.nodes.rt[(rough.nodes.rt > 0.1) & (rough.nodes.rt < 9)], np.geomspace(1e-12, 1, 25)
    )
    alpha = np.log([2.5 * (time.ravel() - 0.1), sv.ravel()])[None]
    is_spike, top = sv.ravel() < 0.01, exact(alpha).max()
    assert rough(alpha)[0, is_spike].max() < top
    uncapped = rough.nodes._replace(ceiling=np.full(len(rough.nodes.rt), NO_CEILING))
    assert level > 3 or dataclasses.replace(rough, nodes=uncapped)(alpha)[0, is_spike].max() > top
