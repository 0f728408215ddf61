"""Responses keep their order, and every output names the upper boundary."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import yaml

import hlba_hpc
from hlba_hpc.cli import check, export
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.summary import summarise_ranking
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.methods import methods
from hlba_hpc.results.report.terminal import ranking_text
from hlba_hpc.results.storage.hdf5 import save_result
from tests.inputs.meaning.fitting import fitted
from tests.made_up import frame_of, posterior_of, result_of, task_of

BISECTION = Path(__file__).with_name("bisection.rds")  # Its factor has the levels short and long.
MODEL = {"family": "ddm", "v": "~ duration", "z": "~ 1"}
VALUES = {"mean": {"a": 1.3, "v": 0, "v[duration]": 1.5, "z": 0.62, "t0": 0.3}, "sd": 0.05}


def bisection_study(folder, **data):
    study = {"data": {"path": str(BISECTION), "covariates": ["duration"], **data}, "models": {"m": MODEL}}
    (folder / "study.yaml").write_text(
        yaml.safe_dump(study | {"simulate": VALUES, "replicates": 1, "precision": 0.5})
    )
    return folder / "study.yaml"


def ordered_frame(order=("right", "left")):
    frame = frame_of()
    return frame.assign(response=pd.Categorical(frame["response"], order))


@pytest.mark.parametrize(
    ("data", "order"),
    [
        ({}, ("short", "long")),
        ({"levels": {"response": ["long", "short"]}}, ("long", "short")),
        ({"responses": ["long", "short"]}, ("long", "short")),
        ({"merge": {"key": ["response"]}, "response": "key"}, ("short", "long")),
    ],
)
def test_a_factor_orders_the_responses_unless_the_study_does(tmp_path, data, order):
    assert load_study(bisection_study(tmp_path, **data)).trials.responses == order


def test_a_categorical_orders_the_responses_and_changes_no_trial():
    frame = ordered_frame(("right", "never given", "left"))
    trials = study_from_frame(frame.assign(stimulus=frame["stimulus"].str.upper()), {"m": {}}).trials
    assert trials.responses == ("RIGHT", "LEFT")
    assert list(trials.response) == list(frame["response"] == "left")
    assert list(trials.stimulus) == list(frame["stimulus"] == "left")


def test_listing_the_responses_in_alphabetical_order_keeps_the_fits_of_a_plain_table():
    model = {"family": "ddm", "z": "~ 1"}
    plain = task_of(frame_of(), model).fingerprint()
    assert task_of(ordered_frame(), model, responses=["left", "right"]).fingerprint() == plain
    assert task_of(ordered_frame(), model).fingerprint() != plain


def test_the_check_names_the_upper_boundary(tmp_path, capsys):
    check.main(bisection_study(tmp_path), False, False)
    text = capsys.readouterr().out
    assert "the upper boundary is “long”, and the lower “short”" in text
    assert "a positive v points to “long”" in text
    check.main(tmp_path / "study.yaml", True, False)
    assert json.loads(capsys.readouterr().out)["models"]["m"]["upper_boundary"] == "long"


@pytest.mark.parametrize(("frame", "upper"), [(ordered_frame(), "left"), (frame_of(), "right")])
def test_every_output_names_the_boundary_that_the_stored_fit_had(tmp_path, capsys, frame, upper):
    result = result_of(task_of(frame, {"family": "ddm", "z": "~ 1"}))
    save_result(result, tmp_path / "fit.h5")
    fit, ranking = hlba_hpc.load(tmp_path / "fit.h5"), rank({"m": [posterior_of(result)]})
    export.main([tmp_path / "fit.h5"], tmp_path / "draws.nc", False)
    for text in (repr(fit), ranking_text(ranking), capsys.readouterr().err):
        assert f"the upper boundary is “{upper}”" in " ".join(text.split())
    assert f"the upper boundary was “{upper}”" in methods(ranking)[0]
    with xarray.open_datatree(tmp_path / "draws.nc") as tree:
        named = [tree["posterior"].attrs["upper_boundary"], fit.summary().attrs["upper_boundary"]]
    named += [summarise_ranking(ranking)["models"]["m"]["upper_boundary"], fit.upper_boundary]
    assert [*named, *Analysis(ranking).comparison["upper_boundary"]] == [upper] * 5


def test_simulated_trials_keep_the_order(tmp_path):
    (made,) = simulate_datasets(bisection_study(tmp_path), tmp_path / "r", None, 1, 4, None).datasets
    trials = load_study(made.study_file(tmp_path / "r")).trials
    assert trials.responses == ("short", "long")
    assert np.corrcoef(trials.covariates["duration"], trials.response)[0, 1] > 0.3
    values = {"mean": {"a": 1.3, "v": 1, "t0": 0.3}}
    table = hlba_hpc.simulate(ordered_frame(), {"family": "ddm"}, values=values | {"sd": 0.1})
    assert study_from_frame(table, {"m": {}}).trials.responses == ("right", "left")


@pytest.mark.long
def test_the_slope_and_the_bias_point_to_the_second_level(tmp_path):
    means = fitted(load_study(bisection_study(tmp_path)), "m").summary()["mean"]
    assert means["v[duration]"] == pytest.approx(1.5, abs=0.25)
    assert 1 / (1 + np.exp(-means["z"])) == pytest.approx(0.62, abs=0.04)
