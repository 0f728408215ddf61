"""A fit with several of the designs at once is stored whole, and the report can describe it."""

import json

import numpy as np
import pytest

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.task_words import task_sentences
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.analysis.posterior import pool_results
from hlba_hpc.results.analysis.predictive import NO_RESPONSE, predict, splits_of
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.tables import TABLES
from hlba_hpc.results.figures.fit_plots import plot_fit, plot_subject_fit
from hlba_hpc.results.simulation.datasets import simulate_result
from hlba_hpc.results.storage.hdf5 import load_result, save_result
from tests.inputs.designs.tasks import Task


def test_a_fit_is_stored_and_described(tmp_path):
    task = Task(available=True, withheld=True)
    table = task.table(40).assign(x=0.5, y=np.tile([-1, 0, 0, 1], 20))
    data = task.data() | {"by_response": {"value": {"a": "x", "b": "y", "c": "x"}}, "covariates": ["value"]}
    models = {"m": {"B": "~ 1", "v": "~ 0 + match + value"}}
    study = study_from_frame(table, models, data=data, smc={"particles": 24, "draws": 24, "is2": 0})
    save_result(run_task(study.task("m")), tmp_path / "fit.h5")
    result = load_result(tmp_path / "fit.h5")
    assert result.design.fingerprint() == study.design("m").fingerprint()

    posterior = rank({"m": [pool_results([("m", result)])]}).models["m"]
    assert "value = " in TABLES["natural"](posterior).covariates.dropna().iloc[0]
    predictive = predict(posterior, splits_of([posterior.design]))
    assert set(predictive.by_condition.outcome) == {"a", "b", NO_RESPONSE}
    assert plot_fit("m", predictive.by_condition).axes
    assert plot_subject_fit("m", predictive.by_subject).axes
    assert "“c” was given by withholding" in " ".join(task_sentences(posterior.design.trials))
    again = simulate_result(result).table
    assert (again.rt.isna() == (again.response == "c")).all()


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_the_whole_report_describes_curves_shared_parameters_and_separate_subjects(tmp_path):
    task = Task(responses=2, previous=True)
    table, light = task.table(40), {"particles": 24, "draws": 48, "is2": 0}
    models = {
        "learning": {"B": {"formula": "~ 0 + size", "curve": "power"}, "t0": "~ last", "shared": ["A"]},
        "alone": {"b": "~ 0 + size", "hierarchical": False},
    }
    fits = {
        name: hlba_hpc.fit(table, model, name=name, cores=1, progress=False, settings=light, **task.data())
        for name, model in models.items()
    }
    page = hlba_hpc.compare(fits).report(tmp_path).read_text()
    for words in (
        "share one value of A",
        "fitted alone",
        "own log evidence",
        "B[few:asymptote]",
        "power curve",
    ):
        assert words in page
    summary = json.loads((tmp_path / "summary.json").read_text())["models"]
    own = summary["alone"]["subject_log_evidence"]
    assert sum(each["estimate"] for each in own.values()) == pytest.approx(
        summary["alone"]["log_evidence"]["estimate"]
    )
    assert summary["learning"]["group"]["A"]["variance"] == 0

    draws, contrasts = fits["alone"].draws(), fits["alone"].summary("subject_contrasts").set_index("subject")
    difference = np.exp(draws["alpha[1,b[few]]"]) - np.exp(draws["alpha[1,b[all]]"])
    assert contrasts.query("quantity == 'b'").loc["1", "mean"] == pytest.approx(difference.mean())
    natural = fits["learning"].summary("natural").query("statistic == 'group median'").set_index("parameter")
    draws = fits["learning"].draws()
    for name, logs in {
        "B[few:initial]": draws["mu[B[few]]"] + draws["mu[B[initial]]"],
        "B[rate]": draws["mu[B[rate]]"],
    }.items():
        assert natural.loc[name, "median"] == pytest.approx(np.exp(logs).median())
    for name, test in {"alone": "b[few] < b[all]", "learning": "A < t0"}.items():
        with pytest.raises(InputError, match="compare the two evidences"):
            fits[name].test(test)
