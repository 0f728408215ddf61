"""One replicate, from a study file to a result file, on the ranks of one job."""

import contextlib
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.checkpointing import Checkpointing, Stopped
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.jobs.kernels import load_kernels
from hlba_hpc.jobs.signals import CHECKPOINT_SECONDS, Requests
from hlba_hpc.parallel.ranks import on_root
from hlba_hpc.parallel.world import World
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import save_result


def fit_to_file(
    world: World,
    read_task: Callable[[], Task],
    output: Path,
    requests: Requests,
    interval: float = CHECKPOINT_SECONDS,
) -> None:
    """Resume or start the fit, write it, and say so. Rank 0 alone calls `read_task`."""
    task = on_root(world, read_task)
    _warn(world, *task.design.trials.warnings, *task.design.warnings)
    checkpoint = Checkpoint(output)
    with contextlib.ExitStack() as stack:
        on_root(world, lambda: stack.enter_context(checkpoint.claimed()))
        journal = Checkpointing(task, checkpoint, world, requests, interval)
        try:
            journal.post("running", "loading the kernels")
            load_kernels(world, task.design.family)
            requests.listen(signal.SIGTERM, signal.SIGINT)  # until now there was no work to save
            result = run_task(task, world, journal)
            on_root(world, lambda: save_result(result, output, aside=checkpoint.folder))
        except Exception as error:
            journal.post("stopped" if isinstance(error, Stopped) else "failed", str(error))
            raise
    _warn(world, *result.outcome.warnings, *result.outcome.faults)
    if world.rank == 0:
        ranks = f"{world.size} ranks on {', '.join(dict.fromkeys(result.hosts))}"
        print(f"Wrote {output} ({ranks if world.size > 1 else 'one process'})", file=sys.stderr)


def _warn(world: World, *warnings: str) -> None:
    for warning in warnings if world.rank == 0 else ():
        print(f"warning: {warning}", file=sys.stderr)
