"""From a task to its result."""

import dataclasses
import json
import platform
from importlib import metadata

from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.parallel.world import World
from hlba_hpc.results.storage.result import Result
from hlba_hpc.version import __version__

LIBRARIES = ("numpy", "scipy", "numba")  # those whose version can change a number


def run_task(task: Task, world: World | None = None, journal: Journal | None = None) -> Result:
    """Call it on every rank. All get the same result."""
    world = world or World()
    return Result(
        model=task.model,
        sampler=task.sampler,
        seed=task.seed,
        settings=json.dumps(dataclasses.asdict(task.settings)),
        study=task.study,
        data_hash=task.design.trials.fingerprint(),
        fingerprint=task.fingerprint(),
        versions=world.broadcast(versions() if world.rank == 0 else {}),
        hosts=world.hosts(),
        design=task.design,
        outcome=sample(task, world, journal),
        precision=task.precision,
    )


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"hlba-hpc": __version__, "python": platform.python_version(), **libraries}
