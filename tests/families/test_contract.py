"""What every family must keep, the manual's own among them."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate

from hlba_hpc.families.calling import log_outcomes, simulated
from hlba_hpc.families.registry import BUILT_IN
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.support import rough_guess
from hlba_hpc.inference.likelihood.trials import trial_log_likelihood
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.families.manual import ROOT, weibull_race
from tests.studies import DATA, design_of, rich_table

LBA, RDM, LNR, DDM = (BUILT_IN[name] for name in ("lba", "rdm", "lnr", "ddm"))
WEIBULL = weibull_race()()
BALLISTIC = {"A": 0.5, "v": [2.0, 0.6, -0.3], "sv": [1.0, 0.8, 1.2], "t0": [0.2, 0.25, 0.2]}
RACING = {"B": [1.0, 1.3, 0.7], "v": [3.0, 1.5, 0.2], "s": [1.0, 1.3, 0.8], "t0": [0.2, 0.2, 0.3]}
DIFFUSING = {"a": 1.4, "v": [-1.2, 1.2], "z": [0.65, 0.35], "t0": 0.2, "sv": 0, "sz": 0, "st0": 0}
CASES = {
    "lba": (LBA, BALLISTIC | {"b": 1.2}),
    "lba, B and truncated": (LBA.variant(["B"], True), BALLISTIC | {"B": 0.7}),
    "rdm": (RDM, RACING | {"A": 0}),
    "rdm with A": (RDM, RACING | {"A": [0.8, 0, 0.3]}),
    "lnr": (LNR, {"m": [-1.0, -0.6, 0.1], "s": [0.5, 0.3, 1.1], "t0": [0.2, 0.25, 0.2]}),
    "ddm": (DDM, DIFFUSING),
    "ddm with sz": (DDM, DIFFUSING | {"sz": 0.9}),
    "ddm with st0": (DDM, DIFFUSING | {"st0": 0.2}),
    "full ddm": (DDM, DIFFUSING | {"sv": 1.5, "sz": 0.6, "st0": 0.15}),
    "weibull": (WEIBULL, {"time": [0.4, 0.6, 0.9], "shape": [2.5, 2.0, 3.0], "t0": 0.2}),
}
TIMES = 0.2 + np.geomspace(1e-9, 4, 6001)

each_case = pytest.mark.parametrize(("family", "given"), CASES.values(), ids=CASES)


def table(given, trials, columns=slice(None)):
    rows = np.broadcast_arrays(*(np.array(value, float) for value in given.values()))
    return {name: np.tile(row[columns], (trials, 1)) for name, row in zip(given, rows, strict=True)}


def outcome(family, values, response):
    return log_outcomes(family, TIMES, np.full(len(TIMES), response), values)


def distribution(family, given):
    """The chance of each response by each of TIMES."""
    values = table(given, len(TIMES))
    densities = np.exp([outcome(family, values, k) for k in range(values["t0"].shape[1])])
    return integrate.cumulative_simpson(densities, x=TIMES, initial=0)


def test_every_built_in_family_has_a_case():
    assert {family.name for family, _ in CASES.values()} > set(BUILT_IN)


@each_case
def test_the_density_integrates_to_what_the_survivor_function_leaves(family, given):
    survivor = np.exp(outcome(family, table(given, len(TIMES)), TIMEOUT))
    np.testing.assert_allclose(distribution(family, given).sum(axis=0) + survivor, 1, rtol=0, atol=1e-5)
    assert survivor[-1] < 0.01 + 0.01 * bool(family.unfinished)


@each_case
def test_the_simulator_follows_the_density(family, given):
    trials = 200_000
    rt, response = simulated(family, table(given, trials), np.random.default_rng(1))
    for k, stated in enumerate(distribution(family, given)):
        drawn = np.searchsorted(np.sort(rt[response == k]), TIMES) / trials
        assert np.abs(drawn - stated).max() < 2 / np.sqrt(trials)  # Kolmogorov's limit, at p < 0.001


@each_case
def test_nothing_happens_until_the_non_decision_time(family, given):
    rt, values = np.array([0.1, 0.2, 0.1, 0.2]), table(given, 4)
    assert log_outcomes(family, rt, np.array([0, 0, -1, -1]), values).tolist() == [-np.inf, -np.inf, 0, 0]


@pytest.mark.parametrize("name", [name for name, (family, _) in CASES.items() if family.is_race])
def test_a_race_is_the_product_of_its_single_accumulators(name):
    family, given = CASES[name]
    alone = [table(given, len(TIMES), [k]) for k in range(3)]
    product = outcome(family, alone[1], 0) + sum(outcome(family, alone[k], TIMEOUT) for k in (0, 2))
    np.testing.assert_allclose(outcome(family, table(given, len(TIMES)), 1), product, rtol=1e-6, atol=1e-6)


MODELS = {
    "lba": {"B": "~ 0 + accumulator", "v": "~ 0 + match + coherence"},
    "rdm": {"family": "rdm", "B": "~ 0 + accumulator", "t0": "~ 0 + match"},
    "rdm with A": {"family": "rdm", "A": "~ 1", "s": "~ 0 + match", "fixed": {"s[error]": 1}},
    "lnr": {"family": "lnr", "m": "~ 0 + condition:match + coherence", "s": "~ 0 + accumulator"},
    "ddm": {"family": "ddm", "v": "~ difficulty + coherence", "z": "~ 1", "sv": "~ 1"},
    "full ddm": {"family": "ddm", "z": 0.4, "sv": "~ 1", "sz": "~ 1", "st0": "~ 1"},
    "weibull": {"family": WEIBULL, "shape": "~ 0 + accumulator"},
}


def near_the_guess(name, extras=None, repeats=3, particles=11):
    """A design with time-outs and ties, and parameters as (subjects, parameters, particles)."""
    frame = rich_table(("a", "b") if "ddm" in name else ("a", "b", "c"), repeats).round({"rt": 2})
    late = frame.rt > 0.85
    frame = frame.assign(rt=frame.rt.mask(late), response=frame.response.mask(late))
    design = design_of(MODELS[name] | (extras or {}), frame, DATA | {"deadline": 0.85})
    assert (design.trials.response == TIMEOUT).any()
    centre = np.array([rough_guess(design, design.trials.subject == j)[0] for j in range(6)])
    return design, np.random.default_rng(1).normal(centre[..., None], 0.15, (*centre.shape, particles))


@pytest.mark.parametrize(
    "extras", [{"contaminant": 0}, {}, {"contaminant": "~ 1"}], ids=["no guesses", "", "contaminants"]
)
@pytest.mark.parametrize("name", MODELS)
def test_a_subjects_likelihood_is_the_sum_over_their_trials_for_any_number_of_particles(name, extras):
    design, alpha = near_the_guess(name, extras)
    likelihood = Likelihood.of(design)
    together = likelihood(alpha)
    assert np.isfinite(together).all()
    for k in (0, 10):
        each = trial_log_likelihood(design, alpha[..., k])
        np.testing.assert_allclose(together[:, k], np.bincount(design.trials.subject, each), rtol=1e-8)
        np.testing.assert_array_equal(likelihood(alpha[..., [k]])[:, 0], together[:, k])


@pytest.mark.parametrize("name", MODELS)
def test_wild_parameters_give_a_number_or_zero_and_the_soft_likelihood_survives_a_late_t0(name):
    design, alpha = near_the_guess(name, repeats=1)
    likelihood = Likelihood.of(design)
    with np.errstate(all="ignore"):
        assert (likelihood(np.random.default_rng(2).normal(alpha, 25)) < np.inf).all()
    alpha[:, design.quantities["t0"].columns] = np.log(0.7)
    assert np.isfinite(likelihood(alpha)).all()  # Guesses explain the faster responses.
    likelihood = Likelihood.of(near_the_guess(name, {"contaminant": 0}, repeats=1)[0])
    with np.errstate(all="ignore"):
        assert (likelihood(np.random.default_rng(2).normal(alpha, 25)) < np.inf).all()
    assert (likelihood(alpha) == -np.inf).all()
    assert np.isfinite(likelihood.softened()(alpha)).all()


@pytest.mark.parametrize("name", ["rdm", "rdm with A", "full ddm", "weibull"])
def test_compression_approaches_the_exact_likelihood(name):
    design, alpha = near_the_guess(name, repeats=40, particles=3)
    exact = Likelihood.of(design)
    coarse, fine = (exact.compressed(np.full(6, level)) for level in (0, EXACT - 3))
    assert len(fine.nodes.rt) < 0.75 * len(exact.nodes.rt)
    assert np.abs(fine(alpha) - exact(alpha)).max() < min(0.01, np.abs(coarse(alpha) - exact(alpha)).max())


def test_a_study_is_checked_with_no_compiler_and_a_likelihood_loads_only_its_own_kernel():
    program = """
import sys
from tests.studies import design_of
design = design_of({"family": "lnr"})
assert "numba" not in sys.modules
from hlba_hpc.inference.warm_up import warm_up
warm_up(design.family)
print(*(name for name in sys.modules if name.startswith("hlba_hpc.families") and name.endswith(".kernel")))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["hlba_hpc.families.lnr.kernel"], done.stderr
