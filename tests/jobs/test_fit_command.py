"""`hlba fit` as real processes: ranks, signals, kills and full disks."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys

import pytest

from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import load_result
from tests.commands import TINY, assert_same, fit_command, run, tiny_study, wait_until


@contextlib.contextmanager
def at_work(command, output):
    """The process, once it has stored a step of its own."""
    before = set(states(output))
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: set(states(output)) - before or process.poll() is not None, pause=0.002)
            yield process
        finally:
            process.kill()


def states(output):
    for path in Checkpoint(output).folder.glob("*.state"):
        with contextlib.suppress(FileNotFoundError):
            yield path, path.stat().st_mtime_ns


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_one_seed_gives_one_result_on_any_number_of_ranks(study, unbroken, tmp_path, ranks):
    run(fit_command(study, tmp_path / "fit.h5", ranks=ranks))
    result = load_result(tmp_path / "fit.h5")
    assert len(result.hosts) == ranks
    assert_same(result, unbroken)
    assert os.listdir(tmp_path) == ["fit.h5"]


@pytest.mark.mpi
def test_more_ranks_than_particles_works(tmp_path):
    study = tiny_study(tmp_path, smc=TINY["smc"] | {"particles": 4, "draws": 8})
    run(fit_command(study, tmp_path / "one.h5"))
    run(fit_command(study, tmp_path / "five.h5", ranks=5))
    assert_same(load_result(tmp_path / "five.h5"), load_result(tmp_path / "one.h5"))


@pytest.mark.mpi
def test_a_mistake_under_mpi_is_said_once(study, tmp_path):
    said = run(fit_command(study, tmp_path / "fit.h5", "--model", "treshold", ranks=2), 2).stderr
    assert said.count("no model 'treshold'") == 1
    assert "Traceback" not in said
    assert not os.listdir(tmp_path)


@pytest.mark.mpi
def test_sigterm_saves_and_other_ranks_resume(study, unbroken, tmp_path):
    output = tmp_path / "fit.h5"
    with at_work(fit_command(study, output, "--checkpoint-every", 0), output) as process:
        process.terminate()
        assert "run the same command again" in process.communicate()[1]
    assert process.returncode == 1
    assert not output.exists()
    assert Checkpoint(output).status().state == "stopped"
    assert "resuming" in run(fit_command(study, output, ranks=2)).stderr
    assert_same(load_result(output), unbroken)


def test_sigusr1_saves_and_carries_on_while_a_second_job_is_refused(study, unbroken, tmp_path):
    output = tmp_path / "fit.h5"
    with subprocess.Popen(fit_command(study, output)) as process:
        wait_until(Checkpoint(output).status)
        process.send_signal(signal.SIGUSR1)
        wait_until(lambda: list(states(output)), 120, pause=0.001)
        process.send_signal(signal.SIGSTOP)
        try:
            assert "another job is working" in run(fit_command(study, output, "--seed", 9), 2).stderr
        finally:
            process.send_signal(signal.SIGCONT)
    assert process.returncode == 0
    assert_same(load_result(output), unbroken)


def test_twenty_kills_never_leave_a_wrong_result(study, unbroken, tmp_path):
    """With a checkpoint at every step most of the time goes on writing, so many kills land in a write."""
    output, rng, kills = tmp_path / "fit.h5", random.Random(1), 0
    command = fit_command(study, output, "--checkpoint-every", 0)
    while kills < 20:
        with at_work(command, output) as process, contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(rng.uniform(0, 0.08))
        assert process.returncode in (0, -signal.SIGKILL)
        kills += process.returncode != 0
        if output.exists():
            assert_same(load_result(output), unbroken)
            output.unlink()
    run(command)
    assert_same(load_result(output), unbroken)
    assert os.listdir(tmp_path) == ["fit.h5"]


def test_a_full_disk_is_a_clear_error_and_room_brings_the_right_result(study, unbroken, tmp_path):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*private, 'mount -t tmpfs none "$0"', tmp_path]).returncode
    ):
        pytest.skip("needs Linux mount namespaces, for a small disk of its own")
    disk, kept = tmp_path / "disk", tmp_path / "kept"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=64k none "$0"; "$@"; status=$?; cp -r "$0" "$0/../kept"; exit $status'
    said = run(
        [*private, script, disk, *fit_command(study, disk / "fit.h5", "--checkpoint-every", 0)], 2
    ).stderr
    assert "No space left on device" in said
    assert "Traceback" not in said
    assert os.listdir(kept) == ["fit.h5.checkpoint"]
    assert not list(kept.glob("*/.*.part"))
    run(fit_command(study, kept / "fit.h5"))
    assert_same(load_result(kept / "fit.h5"), unbroken)


def test_the_data_file_is_never_taken_for_the_output(tmp_path):
    study = tiny_study(tmp_path)
    before = (tmp_path / "trials.csv").read_bytes()
    assert "isn't a fit" in run(fit_command(study, tmp_path / "trials.csv"), 2).stderr
    assert (tmp_path / "trials.csv").read_bytes() == before


def test_a_world_of_another_size_than_asked_for_is_refused(study, tmp_path):
    assert "srun --mpi=pmi2" in run(fit_command(study, tmp_path / "fit.h5", "--ranks", 4), 2).stderr


def test_a_lone_fit_loads_neither_mpi_nor_plots_and_has_one_blas_thread(study, tmp_path):
    script = (
        "import os, sys; from hlba_hpc.cli import fit, main; early = 'numpy' in sys.modules; "
        "assert main(sys.argv[1:]) == 0; print(early, os.environ['OPENBLAS_NUM_THREADS'], *sys.modules)"
    )
    arguments = fit_command(study, tmp_path / "fit.h5")[3:]
    early, threads, *modules = run([sys.executable, "-c", script, *arguments]).stdout.split()
    assert (early, threads) == ("False", "1")
    assert not {"mpi4py", "matplotlib", "arviz", "arviz_stats", "snakemake", "scipy.stats"} & set(modules)
