"""What a cluster does to a run that nobody watches. Each ends in the right result or a clear error."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import load_result
from tests.cluster.private_slurm import private_slurm
from tests.cluster.studies import (
    FIT,
    JUST_THE_FIT,
    LOG,
    RUN,
    SMC,
    as_on_the_hosts,
    new_study_folder,
    set_site,
    wait_for_sampling,
)
from tests.commands import assert_same, few_subjects, run, tiny_study, wait_until

pytestmark = pytest.mark.slurm
LONG = pytest.mark.long


def frozen_fit(site):
    """The job of the running fit, with its ranks stopped as if the fit were long."""
    wait_for_sampling()
    (job,) = site.queued("%i")
    site.admin("scancel", "--signal=STOP", f"{job}.0")
    return job


def test_a_retry_keeps_to_the_partitions_time_limit(site, local):
    """With no retries allowed, too: a fit that got further before its time was up needs none."""
    tiny_study(Path(), smc=SMC, cluster={"ranks": 3})
    set_site("export SBATCH_PARTITION=brief")
    with site.running(JUST_THE_FIT[0], "--retries", 0, *JUST_THE_FIT[1:]):
        frozen_fit(site)
    assert site.history("State,Timelimit") == ["TIMEOUT|00:01:00", "COMPLETED|00:01:00"]
    assert "resuming" in LOG.read_text()
    assert_same(load_result(FIT), local)


def test_a_fit_that_is_cancelled_by_preemption_resumes(site, local):
    tiny_study(Path(), smc=SMC, cluster={"ranks": 3})
    set_site("export SBATCH_PARTITION=spare")
    with site.running(*JUST_THE_FIT):
        frozen_fit(site)
        site.submit("--partition=main", "--ntasks=4", "--wrap=true")
    first, _, second = (line.split("|") for line in site.history("State,Timelimit"))
    assert (first[0], second[0], second[1]) == ("PREEMPTED", "COMPLETED", first[1])
    assert "resuming" in LOG.read_text()
    assert_same(load_result(FIT), local)


@pytest.mark.parametrize(("node", "requeue"), [("n1", False), pytest.param("n2", True, marks=LONG)])
def test_a_fit_outlives_its_node(site, local, node, requeue):
    """n1 holds the job's script and rank 0. A job that may be requeued is, by SLURM itself."""
    tiny_study(Path(), smc=SMC, cluster={"ranks": 3})
    if not requeue:
        profile = Path("slurm/config.yaml")
        profile.write_text(profile.read_text().replace("slurm-requeue", "slurm-no-requeue"))
    with site.running(*JUST_THE_FIT):
        wait_for_sampling()
        (job,) = site.queued("%i")
        site.admin("scancel", "--signal=USR1", f"{job}.0")
        wait_until(Checkpoint(FIT).last_saved)
        site.admin("scancel", "--signal=STOP", f"{job}.0")
        site.hosts[node].switch_off()
        wait_until(lambda: "down" in site.admin("sinfo", "--noheader", "--format=%T"), pause=1)
        site.boot(node).start("slurmd", "-D", "-b")
    assert "resuming" in LOG.read_text()
    assert set(load_result(FIT).hosts) == {"1", "2"}
    assert_same(load_result(FIT), local)
    assert site.history("State") == ["NODE_FAIL"] * (not requeue) + ["COMPLETED"]


@pytest.mark.parametrize(
    ("qos", "reason"), [("strict", "MaxSubmitJob"), pytest.param("single", "MaxJobsPerUser", marks=LONG)]
)
def test_a_workflow_job_that_takes_the_only_place_says_so(site, qos, reason):
    set_site(f"export SBATCH_QOS={qos}")
    job = site.submit("slurm/workflow.sbatch", "study.yaml", SBATCH_QOS=qos)
    assert site.ending(job) == "FAILED"
    said = Path(f"slurm-{job}.out").read_text().partition("1 of 1 fits did not finish")[2]
    assert reason in said
    assert "instead of workflow.sbatch" in said


@pytest.mark.parametrize(("qos", "ended"), [("strict", []), ("single", ["CANCELLED"])])
def test_a_fit_takes_fewer_ranks_where_a_qos_refuses_it_or_would_queue_it_for_ever(site, qos, ended):
    tiny_study(few_subjects(Path()), cluster={"ranks": 4})
    set_site(f"export SBATCH_QOS={qos}")
    site.run(*JUST_THE_FIT)
    assert [state.split()[0] for state in site.history("State")] == [*ended, "COMPLETED"]
    assert len(load_result(FIT).hosts) == 2


def test_without_accounting_jobs_that_leave_the_queue_unseen_are_still_judged(tmp_path, monkeypatch, local):
    """The run sleeps through the fit and then through the report, until SLURM has forgotten each."""
    monkeypatch.chdir(new_study_folder(tmp_path))
    with private_slurm("MinJobAge=2\n") as variables:
        env = as_on_the_hosts() | variables

        def remembered(*selection):
            return run(["squeue", "--noheader", *selection], env=env).stdout

        with subprocess.Popen([sys.executable, "-m", "hlba_hpc", *RUN[1:]], env=env) as workflow:
            try:
                for _ in ("fit", "report"):
                    wait_until(lambda: remembered() or workflow.poll() is not None, pause=0.1)
                    workflow.send_signal(signal.SIGSTOP)
                    wait_until(lambda: not remembered("--states=all"), pause=0.5)
                    workflow.send_signal(signal.SIGCONT)
                assert workflow.wait(50) == 0  # sooner than a job is given up as lost
            finally:
                workflow.kill()
    assert Path("results/logs/snakemake.log").read_text().count("has been submitted") == 2
    assert_same(load_result(FIT), local)
    assert Path("results/report.html").exists()
