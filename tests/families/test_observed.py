"""The default likelihood and simulator describe what a study keeps, in every family."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hlba_hpc
from hlba_hpc.families.registry import BUILT_IN
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.trials import simulate_trials, trial_log_likelihood
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.families import plain
from tests.families.manual import weibull_race
from tests.families.plain import T0, Observed, finishing, race
from tests.studies import design_of

WEIBULL = race(*(finishing(stats.weibull_min(1.6, scale=time)) for time in (0.6, 0.9)))
NO_SURVIVOR = type("Bare", (weibull_race(),), {"log_survivor": hlba_hpc.Family.log_survivor})
NO_SURVIVOR.log_density = lambda self, *given: weibull_race()().log_density(*given)
# A model, its parameters but for t0, and its density. The LBA's race never ends on 12% of the trials.
FAMILIES = {
    "lba": ({}, np.log([0.5, 0.4, 0.6, 0.2]), race(*(plain.ballistic(0.9, 0.4, v) for v in (0.6, 0.2)))),
    "rdm": ({"family": "rdm"}, np.log([1.1, 1.6, 0.7]), race(plain.wald(1.1, 1.6), plain.wald(1.1, 0.7))),
    "lnr": (
        {"family": "lnr"},
        [-0.7, -0.2, np.log(0.8)],
        race(*(finishing(stats.lognorm(0.8, scale=np.exp(m))) for m in (-0.7, -0.2))),
    ),
    "ddm": ({"family": "ddm", "sv": 0.8}, [np.log(1.6), 0.9], plain.diffusion(1.6, 0.9, sv=0.8)),
    "own": ({"family": weibull_race()}, np.log([0.6, 0.9, 1.6]), WEIBULL),
    "no survivor": ({"family": NO_SURVIVOR}, np.log([0.6, 0.9, 1.6]), WEIBULL),
}
RT = np.array([0.12, 0.27, 0.33, 0.41, 0.48, 0.52, 0.58, 0.66, 0.74, 0.83, 0.95, 1.08, 1.17, 1.4, 2.6])
SPREAD = np.median(RT) + 1.2 * stats.median_abs_deviation(RT, scale=1 / 1.4826) * np.array([-1, 1])
LATE, GO = RT > 1.2, {"withheld": "right", "deadline": 1.2}
# The data's keys, the rows that have no response, and the window and deadline that those imply.
CUTS = {
    "none": ({}, False, (0, np.inf), None),
    "range": ({"rt_range": [0.3, 1.1]}, False, (0.3, 1.1), None),
    "floor": ({"exclude": {"rt": {"below": 0.4}}}, False, (0.4, np.inf), None),
    "outliers": ({"rt_outliers": {"mad": 1.2}}, False, SPREAD, None),
    "two rules": ({"rt_range": [0.3, 3], "keep": {"rt": {"below": 1}}}, False, (0.3, 1), None),
    "lost time-outs": ({"timeouts": {"response": ["none"]}}, LATE, (0, 1.17), None),
    "deadline": ({"deadline": 1.2}, LATE, (0, np.inf), 1.2),
    "range and deadline": ({"rt_range": [0.3, 1], "deadline": 1.2}, LATE, (0.3, 1), 1.2),
    "go/no-go": (GO, LATE, (0, np.inf), 1.2),
    "go/no-go and floor": (GO | {"rt_range": [0.3, 5]}, LATE, (0.3, 5), 1.2),
    "go/no-go and range": (GO | {"rt_range": [0.3, 1]}, LATE, (0.3, 1), 1.2),
}
CASES = [(family, cut) for family in FAMILIES for cut in CUTS if family != "no survivor" or not CUTS[cut][3]]


def study_and_truth(family, cut, share=None, **keys):
    """Two subjects with the same times. The correct response is "left"."""
    (model, values, process), (data, silent, window, deadline) = FAMILIES[family], CUTS[cut]
    is_go = "withheld" in data
    response = np.where((np.arange(len(RT)) % 3 == 1) & (not is_go), "right", "left")
    own = pd.DataFrame({"stimulus": "left", "rt": RT, "response": response})
    own.loc[np.broadcast_to(silent, len(RT)), ["rt", "response"]] = (np.nan, None if deadline else "none")
    frame = pd.concat([own.assign(subject=name) for name in "ab"], ignore_index=True)
    stated = {} if share is None else {"contaminant": share}
    design = design_of(model | stated, frame, data | {"responses": ["left", "right"]}, **keys)
    kept = own.rt[own.rt.between(*window)]
    guesses = (window[0], min(window[1], deadline or kept.max()))
    truth = Observed(
        process, 0.001 if share is None else share, guesses, window, deadline, (0, 1)[: 2 - is_go]
    )
    assert len(design.cell) == 2 * (len(kept) + (np.sum(silent) if deadline else 0))
    return design, np.tile(np.r_[values, np.log(T0)], (2, 1)), truth


@pytest.mark.parametrize("share", [None, 0.2])
@pytest.mark.parametrize(("family", "cut"), CASES)
def test_the_likelihood_is_the_density_of_what_is_kept(family, cut, share):
    design, alpha, truth = study_and_truth(family, cut, share)
    trials = design.trials
    densities = np.choose(trials.response == 1, [truth.density(trials.rt, k) for k in (0, 1)])
    expected = np.log(np.where(trials.response == TIMEOUT, truth.silent, densities))
    assert trial_log_likelihood(design, alpha) == pytest.approx(expected, abs=2e-5)
    summed = Likelihood.of(design)(alpha[..., None]).ravel()
    assert summed == pytest.approx(np.bincount(trials.subject, expected), abs=2e-4)


@pytest.mark.parametrize(("family", "cut"), CASES)
def test_the_likelihood_integrates_to_one_over_what_can_be_observed(family, cut):
    design, alpha, truth = study_and_truth(family, cut, 0.2)
    low, high = truth.window[0], min(truth.window[1], truth.deadline or 1e6)
    edges = [0, T0, 0.25, 0.4, 0.8, truth.guesses[1], *np.geomspace(3, 1e6, 12)]
    times, weights = plain.panels(*np.unique(np.clip(edges, low, high)))
    outcomes = [(time, k, w) for k in truth.overt for time, w in zip(times, weights, strict=True)]
    rt, response, weight = np.transpose(outcomes + [(truth.deadline, TIMEOUT, 1)] * bool(truth.deadline))
    every = on_rows(design, np.zeros(len(rt), int))
    trials = dataclasses.replace(every.trials, rt=rt, response=response.astype(int))
    found = trial_log_likelihood(dataclasses.replace(every, trials=trials), alpha)
    assert weight @ np.exp(found) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(("family", "cut"), CASES)
def test_the_simulator_draws_what_would_be_kept(family, cut):
    design, alpha, truth = study_and_truth(family, cut, 0.2)
    count = 12_000
    rt, response = simulate_trials(on_rows(design, np.zeros(count, int)), alpha, np.random.default_rng(1))
    bins = list(itertools.pairwise([0, 0.2, 0.35, 0.5, 0.7, 0.9, 1.1, 1.5, 2.6, np.inf]))
    cells = [(k, *ends) for k in truth.overt for ends in bins]
    seen = [((response == k) & (low < rt) & (rt <= high)).sum() for k, low, high in cells]
    seen = np.array([*seen, (response == TIMEOUT).sum()])
    expected = count * np.array([*(truth.between(low, high, k) for k, low, high in cells), truth.silent])
    possible = expected > 0
    assert seen[possible].sum() == count
    assert stats.chisquare(seen[possible], expected[possible]).pvalue > 1e-4


@pytest.mark.parametrize("m", np.linspace(-2.6, -0.1, 11))
def test_a_narrow_density_does_not_slip_through_the_chance_of_being_kept(m):
    """The go response always wins, within a millisecond. Outside the window only guesses are kept."""
    design, _, _ = study_and_truth("lnr", "go/no-go and range")
    found = trial_log_likelihood(design, np.tile([m, 3, -8, np.log(T0)], (2, 1)))
    silent = np.exp(found[design.trials.response == TIMEOUT])
    assert silent == pytest.approx(0.0005 if 0.3 < T0 + np.exp(m) < 1 else 0.5, abs=1e-6)


def test_a_spike_on_tied_times_gains_no_more_than_a_millisecond_allows():
    """A third of the trials have one RT. The spike there is a nanosecond wide, and the rest are guesses."""
    rt = np.tile(np.r_[RT[:14], [0.7] * 7], 2)
    frame = pd.DataFrame(
        {"subject": np.repeat(["a", "b"], 21), "stimulus": "left", "rt": rt, "response": "left"}
    )
    design = design_of({"family": "lnr"}, frame, {"responses": ["left", "right"]})
    alpha = np.tile([np.log(0.7 - T0), 3, -20, np.log(T0)], (2, 1))
    expected = 7 * np.log(1000) + 14 * np.log(0.001 / 2 / rt.max())
    assert Likelihood.of(design)(alpha[..., None]).ravel() == pytest.approx([expected] * 2, abs=1e-3)


@pytest.mark.parametrize("family", ["lnr", weibull_race()], ids=["compiled", "own"])
@pytest.mark.parametrize(
    "keys", [{}, {"contaminant_window": [0, 0.6]}], ids=["guessable", "too late to guess"]
)
def test_the_trials_of_a_spike_add_up_to_the_summed_likelihood(family, keys):
    """The spike is microseconds wide, so its density is far above the ceiling."""
    rt = np.tile(np.r_[RT[:7], [0.7] * 7], 2)
    frame = pd.DataFrame(
        {"subject": np.repeat(["a", "b"], 14), "stimulus": "left", "rt": rt, "response": "left"}
    )
    design = design_of({"family": family}, frame, {"responses": ["left", "right"]}, **keys)
    alpha = np.tile([np.log(0.7 - T0), 3, -12 if family == "lnr" else 12, np.log(T0)], (2, 1))
    trials = trial_log_likelihood(design, alpha).reshape(2, 14)
    assert np.isfinite(trials).all()
    assert trials.sum(axis=1) == pytest.approx(Likelihood.of(design)(alpha[..., None]).ravel(), abs=1e-6)
    if not keys:
        assert trials[:, 7:] == pytest.approx(np.log(1000), abs=1e-6)


def test_the_papers_likelihood_allows_for_no_guess_no_cut_and_no_endless_race():
    _, alpha, truth = study_and_truth("lba", "range")
    frame = pd.DataFrame({"subject": ["a", "b"] * 15, "stimulus": "left", "rt": RT.repeat(2)})
    frame["response"] = ["left"] * 10 + ["right"] * 20
    design = design_of({"B": "~ 1"}, frame, {"rt_range": [0.3, 1.1]}, preset="paper")
    trials = design.trials
    expected = np.choose(trials.response, [truth.process(trials.rt, k) for k in (0, 1)])
    assert trial_log_likelihood(design, alpha) == pytest.approx(np.log(expected))


def test_the_diffusions_survivor_is_the_integral_of_its_later_densities():
    rng = np.random.default_rng(1)
    for _ in range(300):
        a, v, z = np.exp(rng.uniform(-1, 1.5)), rng.normal(0, 4), rng.uniform(0.05, 0.95)
        sv, time = rng.uniform(0, 3) * rng.integers(2), T0 + a * a * np.exp(rng.uniform(-5, 1))
        density = plain.diffusion(a, v, z, sv)
        later, weights = plain.panels(*(time + a * a * np.r_[0, np.geomspace(1e-4, 12, 25)]))
        expected = np.log(weights @ (density(later, 0) + density(later, 1)))
        values = {"a": a, "v": [v, -v], "z": [z, 1 - z], "t0": T0, "sv": sv, "sz": 0, "st0": 0}
        found = BUILT_IN["ddm"].evaluate([time], None, values)[0]
        assert found == pytest.approx(expected, abs=2e-6), (time, values)
