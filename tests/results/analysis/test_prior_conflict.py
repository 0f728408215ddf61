"""Posteriors far out in their priors, and whether the entry that the warning gives makes room for them."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import hlba_hpc
from hlba_hpc.api.fits import Fit
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.terminal import ranking_text
from tests.made_up import frame_of, posterior_of, result_of, task_of, typical_mean

FRAME = frame_of(subjects=12, trials=24, levels=("fast", 'sl"ow: é'))
MODEL = {"B": "~ condition", "between": {"t0": "~ group"}}


def entry_in(warnings):
    (warning,) = (text for text in warnings if "far out" in text)
    return yaml.safe_load(re.search("`(priors: .*)`", warning)[1])


def fitted(model, moved=None, frame=FRAME, subjects=None, **options):
    task = task_of(frame, model)
    mean = typical_mean(task.design)
    mean[list(moved or {})] = list((moved or {}).values())
    if subjects:
        options["alpha"] = np.tile(mean[: len(task.design.parameters)], (12, 1))
        options["alpha"][:, subjects[0]] = subjects[1] + np.linspace(-0.3, 0.3, 12)
    return posterior_of(result_of(task, mean, **options, draws=600))


@pytest.mark.parametrize("moved", [{}, {5: -2.8}, {0: 2.5, 2: -2.5}])
def test_ordinary_values_pass(moved):
    assert fitted(MODEL, moved).warnings == ()


@pytest.mark.parametrize(
    ("priors", "options", "name"),
    [
        ({}, {"moved": {3: 3.4}}, "v[correct]"),
        ({"effects": {"sd": 0.1}}, {"moved": {1: -0.6}}, "B~condition"),
        ({'B[sl"ow: é-fast]': {"sd": 0.1}}, {"moved": {1: -0.6}}, 'B[sl"ow: é-fast]'),
        ({"between": {"sd": 0.05}}, {"moved": {6: 0.3}}, "t0~group"),
        ({"A": {"scale": 0.02}}, {"covariance": 0.25 * np.eye(6)}, "A"),
        ({"t0": {"sd": 0.1}}, {"moved": {5: -0.1}, "subjects": (5, -1.7)}, "t0"),
    ],
)
def test_the_warning_names_the_parameter_and_its_entry_ends_it(priors, options, name):
    posterior = fitted(MODEL | {"priors": priors}, **options)
    entry = entry_in(posterior.warnings)
    assert posterior.reliable
    assert list(entry["priors"]) == [name]
    assert "far out" in ranking_text(rank({"model": [posterior]}))
    assert fitted(MODEL | {"priors": priors | entry["priors"]}, **options).warnings == ()


def test_the_warning_quotes_the_table_of_group_means():
    held = fitted({"priors": {"t0": {"mean": 0, "sd": 0.1}}}, {4: -0.1}, subjects=(4, -1.7))
    (warning,) = held.warnings
    assert f"t0 is {Fit(held).summary().loc['t0', 'mean']:.3f} (and its subjects' average -1." in warning


@pytest.mark.parametrize("prior", [{}, {"mean": -1, "sd": 0.3}, {"mean": -1, "sd": 5, "scale": 5}])
def test_a_t0_that_is_too_short_is_named_under_any_prior_and_gets_no_wider_one(prior):
    posterior = fitted({"t0": "~ 0 + condition", "priors": {"t0": prior}}, {4: np.log(0.02)})
    (warning,) = posterior.warnings
    table = Fit(posterior).summary("natural").set_index(["parameter", "statistic"])
    assert f"t0[fast] is {table.loc[('t0[fast]', 'group median'), 'median']:.3f} s" in warning
    assert "prior" not in warning
    assert fitted(yaml.safe_load(re.search("`(t0: .*)`", warning)[1])).warnings == ()


def test_slow_responses_move_the_priors_of_all_that_scales_with_time():
    usual = typical_mean(task_of(FRAME, MODEL).design)
    slow = {k: usual[k] + np.log(40) for k in (0, 2, 5)}  # These are B, A and t0.
    assert fitted(MODEL, slow, FRAME.assign(rt=40 * FRAME["rt"])).warnings == ()
    assert set(entry_in(fitted(MODEL, slow).warnings)["priors"]) == {"B", "A", "t0"}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_slow_experiment_is_recovered_with_no_warning():
    truth = {"B": 30, "A": 22, "v[correct]": 3, "v[error]": 1.2, "t0": 9}
    design = pd.DataFrame({"stimulus": ["left", "right"]})
    frame = hlba_hpc.simulate(design, values={"mean": truth, "sd": 0.1}, subjects=5, trials=150, seed=1)
    fit = hlba_hpc.fit(frame, cores=1, progress=False, rt_unit="s")
    assert not any("far out" in text for text in fit.warnings)
    for name, value in truth.items():
        row = fit.summary().loc[name]
        assert row["mean"] == pytest.approx(np.log(value), abs=min(3 * row["sd"], 1)), name


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("priors", [{}, {"t0": {"sd": 4, "scale": 2}}])
def test_a_real_memory_task_has_its_t0_named_under_a_wider_prior_too(real_data, priors):
    model = {"B": "~ 0 + emphasis:accumulator", "v": "~ 0 + emphasis:stimulus:match", "t0": "~ 0 + emphasis"}
    model |= {"sv": "~ 0 + match", "fixed": {"sv[error]": 1}, "priors": priors}
    frame, light = pd.read_csv(real_data / "memory.csv.gz"), {"is2": 0, "particles": 64, "draws": 400}
    fit = hlba_hpc.fit(frame, model, preset="paper", settings=light, precision=2, cores=1, progress=False)
    median = fit.summary("natural").query("parameter == 't0[speed]'")["median"].iloc[0]
    assert any(f"t0[speed] is {median:.3f} s, which is too short" in text for text in fit.warnings)
    assert not any("priors: {t0" in text for text in fit.warnings)
