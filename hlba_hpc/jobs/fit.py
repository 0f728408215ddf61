"""Running one replicate on the ranks of one job: in memory, or resumably and to a file."""

import contextlib
import dataclasses
import json
import platform
import signal
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.checkpointing import Checkpointing, Stopped
from hlba_hpc.jobs.kernels import load_kernels
from hlba_hpc.jobs.signals import CHECKPOINT_SECONDS, Requests
from hlba_hpc.parallel.ranks import on_root
from hlba_hpc.parallel.world import World
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import save_result
from hlba_hpc.results.storage.result import Result, numbered
from hlba_hpc.version import __version__

LIBRARIES = ("numpy", "scipy", "numba")  # Their versions can change a number.


def run_task(task: Task, world: World | None = None, journal: Journal | None = None) -> Result:
    """Sample the task's posterior, and return it with its provenance. Every rank calls this, and gets it."""
    world = world or World()
    versions = {"hlba-hpc": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in LIBRARIES if world.rank == 0}
    return Result(
        model=task.model,
        sampler=task.sampler,
        seed=task.seed,
        settings=json.dumps(dataclasses.asdict(task.settings)),
        study=task.study,
        data_hash=task.design.trials.fingerprint(),
        fingerprint=task.fingerprint(),
        versions=world.broadcast(versions),
        hosts=numbered(world.hosts()),
        design=task.design,
        outcome=sample(task, world, journal),
        precision=task.precision,
    )


def fit_to_file(
    world: World,
    read_task: Callable[[], Task],
    output: Path,
    requests: Requests,
    interval: float = CHECKPOINT_SECONDS,
) -> None:
    """Resume or start the fit, write it, and say so. Rank 0 alone calls `read_task`."""
    task = on_root(world, read_task)
    _warn_on_root(world, *task.design.trials.warnings, *task.design.warnings)
    checkpoint = Checkpoint(output)
    with contextlib.ExitStack() as stack:
        on_root(world, lambda: stack.enter_context(checkpoint.claimed()))
        journal = Checkpointing(task, checkpoint, world, requests, interval)
        try:
            journal.post_status("running", "loading the kernels")
            load_kernels(world, task.design.family)
            requests.listen(signal.SIGTERM, signal.SIGINT)  # Until now there was no work to save.
            result = run_task(task, world, journal)
            on_root(world, lambda: save_result(result, output, aside=checkpoint.folder))
        except Exception as error:
            journal.post_status("stopped" if isinstance(error, Stopped) else "failed", str(error))
            raise
    _warn_on_root(world, *result.outcome.warnings, *result.outcome.faults)
    hosts = world.hosts()
    if world.rank == 0:
        ranks = f"{world.size} ranks on {', '.join(dict.fromkeys(hosts))}"
        print(f"Wrote {output} ({ranks if world.size > 1 else 'one process'})", file=sys.stderr)


def as_planned(task: Task, fingerprint: str | None) -> Task:
    """Return the task, or refuse if a run planned another in its place."""
    if fingerprint and fingerprint not in task.fingerprints():
        raise InputError("the study or its data changed during the run, so this fit was left for the next.")
    return task


def _warn_on_root(world: World, *warnings: str) -> None:
    for warning in warnings if world.rank == 0 else ():
        print(f"warning: {warning}", file=sys.stderr)
