"""The workflow on this machine, through real Snakemake and real ranks."""

import json
import os
import shutil
import sys

import pytest

from hlba_hpc.jobs import bundle
from hlba_hpc.results.storage.hdf5 import load_result
from tests.commands import TINY, assert_same, hlba, run, tiny_study

ODD = """a b 'c' "d" $(touch ran) `touch ran` {e} %j é"""
MODELS = TINY["models"] | {"no_effect": {"b": "~ 1"}}


def snakemake(*arguments, **options):
    return run([sys.executable, "-m", "snakemake", *arguments], **options)


def written(out):
    return {str(path.relative_to(out)): path.stat().st_mtime_ns for path in out.glob("fits/*/*.h5")}


@pytest.mark.mpi
def test_a_run_in_odd_folders_prints_the_winner_and_reruns_nothing_after(tmp_path, unbroken):
    study, out = tiny_study(tmp_path / ODD, models=MODELS, cluster={"ranks": 2}), tmp_path / f"-{ODD}"
    first = hlba("run", study, "--out", out, "--cores", 2, cwd=tmp_path)
    assert "threshold" in first.stdout
    assert "Finished threshold/smc-1" in first.stderr
    assert "2 of 2 fits finished" in first.stderr
    assert not {"\x1b", "\r"} & set(first.stderr)
    assert "Building DAG" not in first.stderr + first.stdout
    assert "Building DAG" in (out / "logs/snakemake.log").read_text()
    assert list(json.loads((out / "summary.json").read_text())["models"]) == list(MODELS)
    result = load_result(out / "fits/threshold/smc-1.h5")
    assert len(result.hosts) == 2
    assert_same(result, unbroken)
    assert sorted(os.listdir(tmp_path)) == sorted([ODD, f"-{ODD}"])
    assert not list(tmp_path.rglob("ran"))

    before = written(out), (out / "report.html").stat().st_mtime_ns
    tiny_study(study.parent, models=MODELS, cluster={"ranks": 32})
    os.utime(study.parent / "trials.csv")
    assert hlba("run", study, "--out", out).stdout == first.stdout
    assert (written(out), (out / "report.html").stat().st_mtime_ns) == before
    assert hlba("status", out).stdout.endswith("2 finished\n")


def test_without_mpi_one_failure_leaves_a_partial_report_and_a_rerun_does_the_rest(tmp_path):
    study, out = tiny_study(tmp_path, models=MODELS, cluster={"ranks": 2}), tmp_path / "results"
    no_mpi = {"env": os.environ | {"MPI4PY_LIBMPI": "missing"}, "cwd": tmp_path}
    obstacle = out / "fits/no_effect/smc-1.h5.checkpoint"
    obstacle.parent.mkdir(parents=True)
    obstacle.write_text("a file, where the fit needs a folder")
    failed = hlba("run", study, "--cores", 2, "--verbose", status=1, **no_mpi)
    assert "Building DAG" in failed.stderr
    assert "each fit is one process" in failed.stderr
    assert "1 of 2 fits did not finish" in failed.stderr
    assert "logs/no_effect/smc-1.log" in (out / "report.html").read_text()
    states = json.loads(hlba("status", out, "--json").stdout)["fits"]
    assert [state["state"] for state in states] == ["finished", "failed"]
    assert "can't be written" in states[1]["detail"]

    # A stale fit that is newer than everything else must be replaced all the same.
    obstacle.unlink()
    shutil.copy(out / "fits/threshold/smc-1.h5", out / "fits/no_effect")
    before = written(out)
    snakemake("--snakefile", bundle.SNAKEFILE, "--cores", 1, "--configfile", study, **no_mpi)
    assert written(out)["fits/threshold/smc-1.h5"] == before["fits/threshold/smc-1.h5"]
    assert load_result(out / "fits/no_effect/smc-1.h5").model == "no_effect"
    assert "logs/no_effect/smc-1.log" not in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": {"path": "nowhere.csv"}}, "nowhere.csv"),
        ({"models": {"m": {"b": "~ 0 + conditon"}}}, "conditon"),
        ({"replicats": 2}, "replicates"),
        ({"models": {"m": {"b": "~ 0 + + ("}}}, "study.yaml"),
        ({"models": {"../m $(x)": {}}}, "can't name a model"),
    ],
)
def test_a_mistake_is_refused_before_any_job(tmp_path, change, message):
    said = hlba("run", tiny_study(tmp_path, **change), "--out", tmp_path / "out", status=2).stderr
    assert message in said
    assert "Traceback" not in said
    assert not (tmp_path / "out").exists()


def test_a_new_folder_runs_under_plain_snakemake_and_is_never_overwritten(tmp_path):
    hlba("init", tmp_path)
    planned = snakemake("-n", "--configfile", "study.yaml", "--config", "out=1.10", cwd=tmp_path).stdout
    assert planned.count("rule fit:") == 6
    assert (tmp_path / "1.10").is_dir()
    refused = snakemake("-n", "--config", "replicates=9", cwd=tmp_path, status=2).stderr
    assert "All else goes in the study file" in refused
    assert "Traceback" not in refused
    (tmp_path / "study.yaml").write_text("mine")
    assert "exists already" in hlba("init", tmp_path, status=2).stderr
    assert (tmp_path / "study.yaml").read_text() == "mine"


def test_init_drafts_a_study_for_the_users_table(tmp_path):
    shutil.copy(bundle.EXAMPLE / "trials.csv", tmp_path / "my data.csv")
    hlba("init", "new", "--data", "my data.csv", cwd=tmp_path)
    assert json.loads(hlba("check", tmp_path / "new/study.yaml", "--json").stdout)["subjects"] == 8


@pytest.mark.mpi
def test_doctor_passes_here_and_names_a_missing_library(tmp_path):
    assert "one world of 2" in hlba("doctor", cwd=tmp_path).stdout
    said = hlba("doctor", cwd=tmp_path, env=os.environ | {"MPI4PY_LIBMPI": "missing"}, status=1).stdout
    assert "PROBLEM  MPI library" in said
    assert "`mpich` extra" in said
    assert not os.listdir(tmp_path)
