"""Whole fits of the newer families."""

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from tests.commands import TINY

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = {
    "rdm": {"family": "rdm", "B": "~ 0 + condition"},
    "lnr": {"family": "lnr", "m": "~ 0 + condition:match"},
    "ddm": {"family": "ddm", "a": "~ 0 + condition"},
}
# On the Forstmann trials, by importance sampling in a program that shares no code with the package: the log
# evidence and its error, then the posterior means and SDs of the group means.
FORSTMANN = {
    "rdm": (
        (7869.772, 0.008),
        (0.220, 0.141, -0.227, 1.342, -0.108, -1.537),
        (0.034, 0.034, 0.063, 0.070, 0.225, 0.028),
    ),
    "lnr": (
        (7188.550, 0.033),
        (-1.166, -1.260, -1.588, -0.425, -0.569, -1.170, -0.725, -1.592),
        (0.061, 0.057, 0.067, 0.077, 0.059, 0.069, 0.052, 0.035),
    ),
    "ddm": ((6124.744, 0.008), (0.333, 0.254, -0.124, 1.919, -1.391), (0.046, 0.036, 0.039, 0.241, 0.014)),
}
# A model's keys, and its generating values.
RECOVERED = {
    "rdm": ({"A": "~ 1"}, {"B": 1.0, "A": 0.6, "v[correct]": 3.5, "v[error]": 1.5, "t0": 0.2}),
    "lnr": ({}, {"m[correct]": -1.1, "m[error]": -0.5, "s": 0.5, "t0": 0.2}),
    "ddm": (
        dict.fromkeys(("z", "sv", "sz", "st0"), "~ 1"),
        {"a": 1.3, "v": 1.8, "z": 0.58, "t0": 0.25, "sv": 1.0, "sz": 0.4, "st0": 0.15},
    ),
}
DESIGN = pd.DataFrame({"stimulus": ["left", "right"]})


def simulated(name, subjects, trials):
    keys, means = RECOVERED[name]
    values = {"mean": means, "sd": 0.12}
    return hlba_hpc.simulate(DESIGN, {"family": name} | keys, values=values, subjects=subjects, trials=trials)


@pytest.mark.parametrize(("name", "sampler"), [("rdm", "pmwg"), ("lnr", "demcmc"), ("ddm", "smc")])
def test_a_small_fit_with_groups_deadlines_and_contaminants_is_stored_whole(tmp_path, name, sampler):
    frame = simulated(name, 4, 60)
    frame["group"] = frame.subject.astype(int) % 2
    frame.loc[frame.rt > 0.7, ["rt", "response"]] = np.nan
    model = {"family": name, "contaminant": 0.02, "between": {"t0": "~ group"}, "covariance": "diagonal"}
    settings = TINY[sampler] | {"is2": 0}
    fit = hlba_hpc.fit(
        frame, model, sampler=sampler, settings=settings, cores=1, progress=False, deadline=0.7
    )
    assert 0.1 < np.exp(fit.summary().loc["t0", "median"]) < 0.4
    fit.save(tmp_path / "fit.h5")
    assert repr(hlba_hpc.load(tmp_path / "fit.h5")) == repr(fit)
    assert f"family {name}" in repr(fit)


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_the_forstmann_fit_matches_an_independent_program(real_data, name):
    frame = pd.read_csv(real_data / "forstmann.csv")
    fit = hlba_hpc.fit(frame, MODELS[name], name=name, preset="paper", replicates=2, cores=1)
    (evidence, se), means, sds = FORSTMANN[name]
    assert fit.log_evidence.reliable
    assert abs(fit.log_evidence.estimate - evidence) < 3 * np.hypot(se, fit.log_evidence.se)
    assert (abs(fit.summary()["mean"] - np.array(means)) < 0.2 * np.array(sds)).all()


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_the_lexical_fit_is_reliable(real_data, name):
    fit = hlba_hpc.fit(pd.read_csv(real_data / "lexical.csv"), MODELS[name], name=name, replicates=2, cores=1)
    assert fit.log_evidence.reliable, fit.log_evidence.reasons


@pytest.mark.long
@pytest.mark.parametrize("name", RECOVERED)
def test_simulated_values_are_recovered(name):
    keys, means = RECOVERED[name]
    fit = hlba_hpc.fit(simulated(name, 6, 400), {"family": name} | keys, name=name, precision=1, cores=1)
    table = fit.summary("natural").query("statistic == 'group median'").set_index("parameter")
    errors = (table["median"] - pd.Series(means)) / ((table["upper"] - table["lower"]) / 4)
    assert (errors.abs() < 3).all(), table
    assert fit.log_evidence.reliable, fit.log_evidence.reasons
