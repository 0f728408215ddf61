"""Many short fits, under a limit of five submitted jobs."""

import json
import sys
from pathlib import Path

import pytest

from hlba_hpc.results.storage.hdf5 import load_result
from tests.cluster.studies import RUN, fitted_outside, set_site
from tests.cluster.university import SUBMIT_LIMIT
from tests.commands import assert_same, few_subjects, run, tiny_study

pytestmark = pytest.mark.slurm

MODELS = {
    "threshold": {"B": "~ 0 + condition", "A": 0.5, "t0": 0.1},
    "no_effect": {"B": "~ 1", "A": 0.5, "t0": 0.1},
}


def written():
    return {path: path.stat().st_mtime_ns for path in Path("results/fits").glob("*/*.h5")}


def assert_as_if_fitted_alone(replicate):
    options = ("--model", "no_effect", "--replicate", replicate, "--out", "alone.h5")
    fitted_outside([sys.executable, "-m", "hlba_hpc", "fit", "study.yaml", *options])
    alone = load_result("alone.h5")
    assert_same(load_result(f"results/fits/no_effect/smc-{replicate}.h5"), alone)


def test_shared_jobs_wait_for_room_in_the_queue_and_one_failed_fit_loses_no_others(site):
    tiny_study(
        Path(), models=MODELS, replicates=4, cluster={"minutes": 30}
    )  # said to be long enough to fill three jobs
    profile = Path("slurm/config.yaml")
    profile.write_text(profile.read_text().replace("retries: 5", "retries: 1"))
    site.run("mkdir", "-p", "results/fits/no_effect")
    obstacle = Path("results/fits/no_effect/smc-2.h5.checkpoint")
    obstacle.write_text("a file, where the fit needs a folder")
    others = [site.submit("--hold", "--wrap=true") for _ in range(SUBMIT_LIMIT - 1)]
    site.forget_jobs()
    set_site("export HLBA_RANKS=1")

    said = site.run(*RUN, status=1).stderr
    assert "held until the queue has room (QOSMaxSubmitJobPerUserLimit)" in said
    assert "1 of 8 fits did not finish.\n  no_effect/smc-2: " in said
    assert "can't be written" in said
    site.run("scancel", *others)
    assert sorted(site.history("State")) == ["COMPLETED"] * 2 + ["FAILED"] * 2
    before = written()
    assert len(before) == 7
    assert_as_if_fitted_alone(3)

    obstacle.unlink()
    site.run(*RUN)
    assert site.history("State") == ["COMPLETED"] * 2  # that fit, and the report
    assert before.items() < written().items()


def test_short_mpi_fits_take_turns_in_one_job(site):
    tiny_study(few_subjects(Path()), models=MODELS, cluster={"ranks": 3})
    targets = [f"fits/{model}/smc-1.h5" for model in MODELS]
    site.run("snakemake", "--profile", "slurm", "--configfile", "study.yaml", "--", *targets)
    assert site.history("State,AllocCPUS") == ["COMPLETED|3"]
    assert all(set(load_result(path).hosts) == {"1", "2"} for path in written())
    assert_as_if_fitted_alone(1)


@pytest.mark.long
def test_two_hundred_fits_take_at_most_twenty_jobs(site):
    """They would all go in one job. Said to be longer, they make more than the queue has room for."""
    tiny_study(few_subjects(Path()), models=MODELS, replicates=100, cluster={"minutes": 15})
    said = run(site.as_user(*RUN), timeout=3600).stderr
    jobs = site.history("State,Elapsed,AllocCPUS")
    print(said, *jobs, sep="\n")
    assert "held until the queue has room" in said
    assert SUBMIT_LIMIT < len(jobs) <= 20
    assert len(written()) == 200
    assert list(json.loads(Path("results/summary.json").read_text())["models"]) == list(MODELS)
    assert_as_if_fitted_alone(77)
