"""A fit that is stopped again and again, on changing numbers of ranks, equals an unbroken one."""

import dataclasses
import itertools

import pytest

from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.samplers import effort
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.checkpointing import Checkpointing, Stopped
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.jobs.signals import CARRY_ON, STOP, Requests
from hlba_hpc.parallel.threads import run_on_threads
from hlba_hpc.results.storage import checkpoint as checkpoint_module
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import load_result
from tests.commands import TINY, assert_same, few_subjects, fit_command, run, tiny_study

DEFAULTS = {"models": {"threshold": {"B": "~ 1", "A": 0.5, "t0": 0.1}}, "smc": {}}


class StopAfter(Requests):
    def __init__(self, steps):
        self.left = steps

    def take(self):
        self.left -= 1
        return STOP if self.left < 0 else CARRY_ON


class StepCounter(Journal):
    steps = 0

    def record(self, phase, state, done):
        self.steps += 1


def attempt(task, output, steps=10**9, ranks=1):
    """The result, or None if the last rank was asked to stop first."""

    def fit(world):
        requests = StopAfter(steps) if world.rank == world.size - 1 else Requests()
        return run_task(task, world, Checkpointing(task, Checkpoint(output), world, requests, interval=1e9))

    try:
        return run_on_threads(ranks, fit)
    except Stopped:
        return None


def in_pieces(task, output, steps):
    # A finished phase counts one step when it is recalled, so each attempt is allowed a few more.
    for stops, ranks in enumerate(itertools.cycle([2, 1, 3])):
        phases = len(list(Checkpoint(output).folder.glob("*.state")))
        if resumed := attempt(task, output, phases + max(1, steps // 12), ranks):
            assert stops >= 3
            return resumed
        assert stops <= steps, "an attempt made no headway"


@pytest.mark.parametrize(
    ("sampler", "settings"),
    [("smc", {}), ("smc", {"start": "prior", "ess": 0.3}), ("pmwg", {"ladder": 2}), ("demcmc", {})],
)
def test_every_sampler_resumes_exactly(tmp_path, sampler, settings):
    models = {"m": {"b": "~ 0 + condition", "covariance": "diagonal" if sampler == "demcmc" else "full"}}
    study = tiny_study(tmp_path, models=models, **{sampler: TINY[sampler] | settings})
    task = load_study(study).task("m", sampler)
    counter = StepCounter()
    whole = run_task(task, journal=counter)
    assert_same(in_pieces(task, tmp_path / "b", counter.steps), whole)


def test_a_default_fit_that_raises_its_effort_resumes_exactly_on_changing_ranks(tmp_path, monkeypatch):
    monkeypatch.setattr(effort, "MOST_PARTICLES", 384)  # That allows one more round trip.
    task = load_study(tiny_study(few_subjects(tmp_path), precision=0.01, **DEFAULTS)).task("threshold")
    counter = StepCounter()
    whole = run_task(task, journal=counter)
    assert {"chains", "reverse", "reverse 2", "tempering 2"} <= set(whole.outcome.seconds)
    assert_same(in_pieces(task, tmp_path / "b", counter.steps), whole)


@pytest.mark.mpi
def test_a_default_fit_is_the_same_on_mpi_ranks(tmp_path):
    study = tiny_study(few_subjects(tmp_path), precision=2, **DEFAULTS)
    run(fit_command(study, tmp_path / "fit.h5", ranks=2))
    assert_same(load_result(tmp_path / "fit.h5"), run_task(load_study(study).task("threshold")))


@pytest.fixture
def half_done(study, tmp_path):
    task = load_study(study).task("threshold")
    assert attempt(task, tmp_path / "fit.h5", steps=6) is None
    return task, tmp_path / "fit.h5"


def test_a_checkpoint_of_another_task_is_never_resumed(half_done, capsys):
    task, output = half_done
    other = dataclasses.replace(task, seed=task.seed + 1)
    assert_same(attempt(other, output), run_task(other))
    said = capsys.readouterr().err
    assert "other data, settings or seed" in said
    assert "resuming" not in said


def test_a_checkpoint_of_another_version_is_never_resumed(half_done, capsys, monkeypatch):
    monkeypatch.setattr(checkpoint_module, "__version__", "99")
    attempt(*half_done, steps=1)
    said = capsys.readouterr().err
    assert "another version" in said
    assert "resuming" not in said


def test_a_truncated_checkpoint_ends_in_the_right_result(half_done, capsys):
    task, output = half_done
    first = min(Checkpoint(output).folder.glob("*.state"), key=lambda path: path.stat().st_mtime_ns)
    first.write_bytes(first.read_bytes()[:-100])
    assert_same(attempt(task, output), run_task(task))
    assert "is damaged" in capsys.readouterr().err
