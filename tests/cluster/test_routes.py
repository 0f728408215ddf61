"""Each way onto the cluster gives the local numbers. A node has two cores, so three ranks need both."""

import contextlib
import os
import pty
import subprocess
from pathlib import Path

import pytest

from hlba_hpc.jobs.probe import probe_command
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import load_result
from tests.cluster.studies import FIT, LOG, RUN, SMC, SNAKEMAKE, set_site, wait_for_sampling
from tests.commands import assert_same, few_subjects, tiny_study, wait_until

pytestmark = pytest.mark.slurm

OWN_RULE = """

rule mine:
    input:
        "summary.json",
    output:
        "mine.txt",
    resources:
        runtime=5000,
        mem_mb=1000,
    shell:
        "hostname >{output}"
"""


def printed(job):
    return Path(f"slurm-{job}.out").read_text()


def test_the_profile_runs_a_fit_across_the_network_and_a_rule_of_the_users(site, local):
    tiny_study(Path(), smc=SMC, cluster={"ranks": 3})
    with Path("Snakefile").open("a") as file:
        file.write(OWN_RULE)
    before = site.hosts["n2"].bytes_received()
    assert "threshold" in site.run(*SNAKEMAKE, "--", "mine.txt").stdout
    assert set(load_result(FIT).hosts) == {"1", "2"}
    assert site.hosts["n2"].bytes_received() - before > 1_000_000  # SLURM's own talk is a tenth of this
    assert_same(load_result(FIT), local)
    assert Path("results/report.html").exists()
    assert Path("results/mine.txt").read_text() in ("n1\n", "n2\n")
    # The report and the user's rule would have asked for more than the partition's half hour.
    assert site.history("State,Account,Timelimit")[1:] == ["COMPLETED|psychology|00:30:00"] * 2
    assert FIT.stat().st_uid == Path().stat().st_uid != 0


def test_the_workflow_as_a_job_in_a_hidden_partition_with_nothing_exported(site, local):
    set_site(f"export HLBA_RANKS=3 SBATCH_PARTITION=hidden SBATCH_EXPORT=NONE\n{site.activation}")
    job = site.submit("slurm/workflow.sbatch", "study.yaml", SBATCH_PARTITION="hidden", SBATCH_EXPORT="NONE")
    assert site.ending(job) == "COMPLETED", printed(job)
    assert set(load_result(FIT).hosts) == {"1", "2"}
    assert_same(load_result(FIT), local)
    assert "Finished threshold/smc-1" in printed(job)
    assert "The report is" in printed(job)
    assert site.history("Partition") == ["hidden"] * 3


def test_the_workflow_job_cancels_its_fit_with_it_but_not_when_its_time_is_up(site, local):
    job = site.submit("slurm/workflow.sbatch", "study.yaml")
    wait_for_sampling()
    fit_job = str(int(job) + 1)
    site.run("scancel", "--full", "--signal=STOP", fit_job)
    assert "running" in site.run("hlba", "status").stdout
    site.run("scancel", job)
    assert (site.ending(job), site.ending(fit_job)) == ("CANCELLED", "CANCELLED")
    assert "stopped" in site.run("hlba", "status").stdout

    site.forget_jobs()
    job = site.submit("slurm/workflow.sbatch", "study.yaml")
    wait_for_sampling()
    fit_job = str(int(job) + 1)
    site.run("scancel", "--full", "--signal=STOP", fit_job)
    site.run("scancel", "--batch", "--signal=USR1", job)  # SLURM's warning
    wait_until(lambda: Path("results/logs/snakemake.log").read_text().count("rule fit:") == 3, pause=0.3)
    site.run("scancel", "--full", "--signal=CONT", fit_job)
    assert site.ending(job) == "COMPLETED", printed(job)
    assert site.history("State") == ["COMPLETED"] * 3  # the workflow, one fit and the report
    assert "resuming" in LOG.read_text()
    assert_same(load_result(FIT), local)


def test_a_cancelled_fit_resumes_on_other_ranks_with_nothing_exported(site, local):
    output = Path("""it's "$(touch ran)" {x}.h5""")
    job = site.submit("-n", "3", "slurm/fit.sbatch", "study.yaml", "threshold", output)
    wait_for_sampling(output)
    site.run("scancel", job)
    assert site.ending(job) == "CANCELLED"
    assert not output.exists()
    assert Checkpoint(output).status().state == "stopped", printed(job)

    set_site(site.activation)
    job = site.submit(
        Path("slurm/fit.sbatch").resolve(), "study.yaml", "threshold", output, SBATCH_EXPORT="NONE"
    )
    assert site.ending(job) == "COMPLETED", printed(job)
    assert "resuming" in printed(job)
    assert load_result(output).hosts == ("1", "1", "2", "2")
    assert_same(load_result(output), local)
    assert not Path("ran").exists()


def test_the_mpich_wheel_tells_slurm_nothing_too_long_for_it(site):
    """By default its lines come near the 1024 bytes that SLURM reads, and now and then pass them."""
    probe = probe_command(["srun", "--mpi=pmi2", "--nodes=2"], 2)
    done = site.run(*probe, PMI_DEBUG=1)
    lengths = [len(line) for line in (done.stdout + done.stderr).splitlines() if "cmd=put " in line]
    assert lengths
    assert max(lengths) < 250


def test_open_mpi_runs_under_pmix(site, local):
    set_site('export MPI4PY_LIBMPI=libmpi.so.40 HLBA_LAUNCHER="srun --mpi=pmix"')
    job = site.submit("-n", "3", "slurm/fit.sbatch", "study.yaml", "threshold", "fit.h5")
    assert site.ending(job) == "COMPLETED", printed(job)
    assert set(load_result("fit.h5").hosts) == {"1", "2"}
    assert_same(load_result("fit.h5"), local)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("export HLBA_LAUNCHER=srun", "started 3 processes, but MPICH"),
        ('export HLBA_LAUNCHER="srun --mpi=pmix"', "speaks PMIx"),
        ("export MPI4PY_LIBMPI=libmpi.so.40", "offers it no PMIx"),
    ],
)
def test_a_launcher_that_does_not_match_is_refused_with_the_remedy(site, setting, message):
    set_site(setting)
    job = site.submit("-n", "3", "slurm/fit.sbatch", "study.yaml", "threshold", "fit.h5")
    assert site.ending(job) == "FAILED"
    assert printed(job).count(message) == 1
    assert "HLBA_LAUNCHER in slurm/site.sh" in printed(job)
    assert not Path("fit.h5").exists()


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_in_an_interactive_shell_a_fit_is_one_process_unless_it_is_launched(site, mpi):
    tiny_study(few_subjects(Path()))
    fit = "hlba fit study.yaml --model threshold --out"
    typed = f"{fit} alone.h5 && srun --overlap --mpi=pmi2 -n 3 {fit} three.h5 && true"
    shell = ["srun", "-t5", "-n4", f"--mpi={mpi}", "--pty", "bash", "-c", f"[ ! -t 0 ] || {{ {typed}; }}"]
    ours, theirs = pty.openpty()
    with subprocess.Popen(site.as_user(*shell), stdin=theirs, stdout=theirs, stderr=theirs) as session:
        os.close(theirs)
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while said := terminal.read(4096):
                print(said.decode(errors="replace"))
    assert session.returncode == 0
    assert [len(load_result(name).hosts) for name in ("alone.h5", "three.h5")] == [1, 3]


def test_a_home_that_cannot_be_written_does_not_stop_snakemake(site):
    """The job is refused, so this needs no fit: to get that far, Snakemake has to have found a cache."""
    set_site(f"export SBATCH_ACCOUNT=physics NUMBA_CACHE_DIR={site.home}/.cache/numba")
    said = site.run(*RUN, status=1, HOME="/").stderr
    assert "threshold/smc-1: sbatch refuses the job: Batch job submission failed: Invalid account" in said
    assert "SBATCH_ACCOUNT" in said
    assert Path("results/logs/snakemake.log").read_text().count("Invalid account") < 3  # it isn't retried


def test_a_path_that_the_plugin_would_run_is_refused_before_any_job(site):
    assert "Rename or move it" in site.run(*SNAKEMAKE, "--config", "out=$(touch ran)", status=2).stderr
    assert not site.history("State")
    assert not {"ran", "$(touch ran)"} & set(os.listdir())
