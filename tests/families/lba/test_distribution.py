"""The density as a distribution: its support, its mass, and the races that it describes."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_simpson
from scipy.special import ndtr

from hlba_hpc import lba_logpdf
from hlba_hpc.errors import InputError
from hlba_hpc.families.lba.family import Ballistic
from tests.truth import likelihood
from tests.truth.simulation import run_races

USUAL = {"b": 1.2, "A": 0.5, "v": np.array([2.5, 1.0]), "t0": 0.2, "sv": 1.0}
RACES = {
    "usual": {},
    "no start point": {"A": 0.0},
    "threshold at the start point": {"b": 0.5},
    "negative drifts": {"v": np.array([-0.3, -1.0])},
    "five unlike accumulators": {
        "b": np.array([1.0, 1.5, 0.8, 2.0, 1.2]),
        "A": np.array([0.5, 1e-7, 0.7, 1.0, 0.1]),
        "v": np.array([1.0, 2.0, -0.5, 1.5, 0.3]),
        "t0": np.array([0.2, 0.1, 0.3, 0.15, 0.25]),
        "sv": np.array([1.0, 0.5, 1.5, 2.0, 0.8]),
    },
}
each_race = pytest.mark.parametrize("parameters", [USUAL | own for own in RACES.values()], ids=list(RACES))
each_convention = pytest.mark.parametrize("truncated", [False, True])


def cumulative(parameters, truncated):
    """Times, and by each the integral of every response's density."""
    t = np.geomspace(1e-10, 1e10, 100_001)
    rt = np.min(parameters["t0"]) + t
    density = np.exp(
        [lba_logpdf(rt, k, **parameters, truncated=truncated) for k in range(len(parameters["v"]))]
    )
    return rt, cumulative_simpson(density * t, x=np.log(t), initial=0)


@each_race
@each_convention
def test_density_integrates_to_the_chance_that_some_accumulator_finishes(parameters, truncated):
    none_finishes = 0 if truncated else ndtr(-parameters["v"] / parameters["sv"]).prod()
    assert cumulative(parameters, truncated)[1][:, -1].sum() == pytest.approx(1 - none_finishes, abs=1e-6)


@each_race
@each_convention
@pytest.mark.parametrize("simulator", ["ours", "the oracle's"])
def test_simulated_races_follow_the_density(parameters, truncated, simulator):
    rng, shape = np.random.default_rng(1), (100_000, len(parameters["v"]))
    if simulator == "ours":
        values = {name: np.broadcast_to(value, shape) for name, value in parameters.items()}
        rt, response = Ballistic(truncated=truncated).simulate(values, rng)
        assert ((response == -1) == np.isinf(rt)).all()
    else:
        rt, response = run_races(rng, shape, **parameters, truncated=truncated)
    times, mass = cumulative(parameters, truncated)
    # Laying the responses' distributions end to end, then the unfinished races, makes one uniform variable.
    before = np.r_[0, mass[:, -1].cumsum()]
    uniform = before[-1] + (1 - before[-1]) * rng.random(len(rt))
    for k in range(shape[1]):
        won = (response == k) & np.isfinite(rt)
        uniform[won] = before[k] + np.interp(rt[won], times, mass[k])
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@each_convention
@pytest.mark.parametrize(
    "outside",
    [
        {"t0": 0.5},
        {"t0": 0.5 + 1e-12},
        {"t0": 9.0},
        {"b": 0.5 - 1e-12},
        {"b": [1.2, 0.4]},
        {"A": -0.1},
        {"sv": 0.0},
    ],
    ids=str,
)
def test_density_is_zero_outside_the_support(outside, truncated):
    assert lba_logpdf([0.5], [0], **USUAL | outside, truncated=truncated) == [-np.inf]


@each_convention
def test_impossible_times_have_density_zero(truncated):
    assert (lba_logpdf([-1.0, 0.0, np.inf], [0, 1, 0], **USUAL, truncated=truncated) == -np.inf).all()


@pytest.mark.parametrize("name", ["rt", *USUAL])
def test_a_missing_value_spoils_its_own_trial_alone(name):
    given = {"rt": np.full(3, 0.5)} | {key: np.tile(value, (3, 1)) for key, value in USUAL.items()}
    given[name][1] = np.nan
    assert np.isnan(lba_logpdf(response=[0, 0, 0], **given)).tolist() == [False, True, False]


@pytest.mark.parametrize("trials", [0, 1, 7, 128, 129, 1000])
@pytest.mark.parametrize("accumulators", [2, 3, 12])
def test_parameters_broadcast_to_trials_by_accumulators(trials, accumulators):
    rng = np.random.default_rng(trials)
    rt, response = rng.uniform(0.4, 1.2, trials), rng.integers(accumulators, size=trials)
    shapes = [(), (accumulators,), (trials, 1), (trials, accumulators), (1, accumulators)]
    ranges = {"b": (1, 2), "A": (0.1, 0.9), "v": (0, 3), "t0": (0.1, 0.2), "sv": (0.8, 1.5)}
    for turn in range(5):
        p = {name: rng.uniform(*ranges[name], shapes[(i + turn) % 5]) for i, name in enumerate(ranges)}
        density, survivor = likelihood.accumulator(
            rt[:, None] - p["t0"], p["b"], p["A"], p["v"], p["sv"], False
        )
        truth = np.log(np.where(response[:, None] == np.arange(accumulators), density, survivor)).sum(axis=1)
        np.testing.assert_allclose(lba_logpdf(rt, response, **p), truth, rtol=0, atol=1e-7)


@pytest.mark.parametrize("response", [[2], [-1], [0.5], ["left"]], ids=str)
def test_a_response_that_is_no_accumulator_is_refused(response):
    with pytest.raises(InputError, match="response"):
        lba_logpdf([0.5], response, **USUAL)
