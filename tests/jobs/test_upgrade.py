"""A results folder of release 0.1.0, whose only model was that of `preset: paper`."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import run_lock
from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.status import fit_states
from hlba_hpc.results.storage.hdf5 import load_result
from tests.commands import hlba, run

RELEASED = Path(__file__).parents[1] / "results/storage/formats/1.h5"
FIT = "fits/threshold/smc-1.h5"
# Each study's keys, and the start of the fingerprint that release 0.1.0 gives its fit.
FINGERPRINTS = [
    ({"m": {}}, "0f0cef2a918b5f3f"),
    ({"m": {"B": "~ condition", "between": {"t0": "~ group"}, "covariance": "blocks"}}, "2b17db8bee0c4240"),
    (
        {"m": {"v": "~ match * number", "priors": {"effects": {"sd": 0.3}, "scale": 0.5, "nu": 4}}},
        "7955975d4e73d51e",
    ),
    ({"m": {"contaminant": "~ 1", "truncated": True}, "data": {"rt_range": [0.35, 5]}}, "4ca6c4b4f900f950"),
    ({"m": {}, "data": {"rt_outliers": {"sd": 2}, "keep": {"rt": {"above": 0.35}}}}, "91e5fc606064393e"),
    ({"m": {"contaminant": 0.02}, "data": {"rt_window": [0.35, 0.7], "deadline": 0.8}}, "609b11a33f31cd11"),
    ({"m": {}, "data": {"rt_range": [0.2, 0.7], "deadline": 0.8}}, "b8c0d80e61d489a1"),
    ({"m": {"family": "ddm", "covariance": "diagonal"}, "samplers": ["demcmc"]}, "7e4078aef719af98"),
    ({"m": {"family": "rdm", "s": 0.1, "shared": "t0"}, "samplers": ["pmwg"]}, "a1dd1c50861e214b"),
    ({"m": {"family": "lnr", "hierarchical": False}, "precision": 0.1, "seed": 7}, "6637a1b301e23f14"),
]


def released_trials():
    trials = load_result(RELEASED).design.trials
    condition = trials.factors["condition"]
    columns = {
        "subject": np.take(trials.subjects, trials.subject),
        "condition": np.take(condition.levels, condition.codes),
        "stimulus": np.take(trials.responses, trials.stimulus),
        "response": np.take(trials.responses, trials.response),
    }
    return pd.DataFrame(columns | {"rt": trials.rt})


def fingerprint_of(keys, **preset):
    keys, table = dict(keys), released_trials()
    table = table.assign(group=np.where(table.subject == "s1", "old", "young"), number=table.index % 7)
    keys["data"] = keys.get("data", {}) | {"covariates": ["number"]}
    return study_from_frame(table, {"m": keys.pop("m")}, **keys, **preset).task("m").fingerprint()[:16]


@pytest.fixture
def folder(tmp_path):
    """The release's fit in `results`, its study as it was, and the same under the paper's preset."""
    study = f"{load_result(RELEASED).study}\nreplicates: 1\n"
    released_trials().to_csv(tmp_path / "trials.csv", index=False)
    (tmp_path / "study.yaml").write_text(study)
    (tmp_path / "paper.yaml").write_text(f"preset: paper\n{study}")
    (tmp_path / "results" / FIT).parent.mkdir(parents=True)
    shutil.copy(RELEASED, tmp_path / "results" / FIT)
    return tmp_path


def plan_of(folder, study):
    return plan_study(folder / study, folder / "results", 1, None)


def is_released(path):
    return path.read_bytes() == RELEASED.read_bytes()


def evidence_in(folder):
    return json.loads((folder / "results/summary.json").read_text())["models"]["threshold"]["log_evidence"]


@pytest.mark.parametrize(("keys", "released"), FINGERPRINTS)
def test_just_the_papers_preset_asks_for_the_releases_fits(keys, released):
    assert fingerprint_of(keys, preset="paper") == released != fingerprint_of(keys)


def test_with_the_papers_preset_a_stored_fit_stays_finished(folder, capsys):
    plan = plan_of(folder, "paper.yaml")
    assert [fit.pending for fit in plan.fits.values()] == [False]
    assert fit_states(plan)[0].state == "finished"
    assert not (folder / "results/earlier").exists()
    assert capsys.readouterr().err == ""


def test_a_run_that_never_got_to_its_fits_loses_none(folder, capsys):
    for _ in range(2):
        assert plan_of(folder, "study.yaml").fits["threshold/smc-1"].pending
        assert "add the line `preset: paper`" in capsys.readouterr().err
    (folder / "results" / FIT).unlink()  # as Snakemake does when it starts the job
    assert not plan_of(folder, "paper.yaml").fits["threshold/smc-1"].pending
    assert is_released(folder / "results" / FIT)


def test_a_kept_fit_of_other_settings_is_not_taken_back(folder):
    plan_of(folder, "study.yaml")
    (folder / "results" / FIT).unlink()
    (folder / "other.yaml").write_text((folder / "paper.yaml").read_text() + "seed: 9\n")
    assert plan_of(folder, "other.yaml").fits["threshold/smc-1"].pending
    assert not (folder / "results" / FIT).exists()
    assert is_released(folder / "results/earlier/paper" / FIT)


def test_no_fit_is_moved_under_another_run(folder):
    with run_lock(folder / "results"), pytest.raises(InputError, match="another run is working"):
        plan_of(folder, "study.yaml")
    assert not (folder / "results/earlier").exists()


def test_a_run_says_why_it_fits_again_and_going_back_restores_the_fit_and_its_report(folder):
    out = folder / "results"
    hlba("report", out)
    before = evidence_in(folder)

    # Plain Snakemake makes its plan by another route than `hlba run`.
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", bundle.SNAKEFILE, "--cores", 1]
    said = run([*snakemake, "--configfile", "study.yaml"], cwd=folder).stderr
    assert said.count("1 stored fit had the model of `preset: paper`") == 1
    assert load_result(out / FIT).design.preset == "default"
    assert is_released(out / "earlier/paper" / FIT)
    assert evidence_in(folder) != before
    fresh = (out / FIT).read_bytes()

    said = hlba("run", "paper.yaml", cwd=folder).stderr
    assert "Took back 1 fit" in said
    assert "0 of 1 fit" in said
    assert is_released(out / FIT)
    assert evidence_in(folder) == before

    assert not plan_of(folder, "study.yaml").fits["threshold/smc-1"].pending
    assert (out / FIT).read_bytes() == fresh
