"""The journal that stores a fit's steps, and finds them again on any number of ranks."""

import dataclasses
import math
import socket
import sys
import time
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.progress import Progress
from hlba_hpc.jobs.signals import SAVE, STOP, Requests
from hlba_hpc.parallel.ranks import on_root
from hlba_hpc.parallel.world import Array, World
from hlba_hpc.results.storage.checkpoint import Checkpoint, Status
from hlba_hpc.results.storage.codec import members

State = TypeVar("State")

STATUS_SECONDS = 2.0


class Stopped(SamplingError):
    """The fit was asked to stop, and its work is stored."""


class Checkpointing(Progress):
    """Stores the phases every `interval` seconds and on request. Rank 0 alone touches the files."""

    def __init__(
        self, task: Task, checkpoint: Checkpoint, world: World, requests: Requests, interval: float
    ) -> None:
        super().__init__(task.model, shown=world.rank == 0)
        self._fingerprint = world.broadcast(task.fingerprint() if world.rank == 0 else "")
        # The aim sets the size of later phases, and changes with the number of replicates.
        self._identity = digest(self._fingerprint, task.aim)
        self._checkpoint, self._world, self._requests, self._interval = checkpoint, world, requests, interval
        self._unsaved: dict[str, object] = {}  # references: states are immutable
        self._recalled: object = None
        self._phase = ""
        self._saved_at, self._posted_at = time.monotonic(), -math.inf

    def recall(self, phase: str, kind: type[State]) -> State | None:
        found = on_root(self._world, lambda: self._load(phase, kind))
        if found is None:
            return None
        whole, self.seconds[phase] = found
        state = self._recalled = _map_clouds(whole, lambda rows: rows[self._world.share(len(rows))].copy())
        return state

    def record(self, phase: str, state: object, done: float) -> None:
        super().record(phase, state, done)
        if state is not self._recalled:
            self._unsaved[phase] = state
        self._recalled = None
        now, progress = time.monotonic(), f"{phase} {int(100 * min(max(done, 0), 1))}%"
        if phase != self._phase or now - self._posted_at >= STATUS_SECONDS:
            self._phase = phase
            self.post("running", progress)
        # Signals and clocks differ between ranks, and all must save at the same step.
        mine = max(self._requests.take(), SAVE * (now - self._saved_at >= self._interval))
        wish = self._world.sizes(mine).max()
        if wish >= SAVE:
            self._save()
        if wish == STOP:
            raise Stopped(f"stopped at {progress}. The work is saved: run the same command again to resume.")

    def post(self, state: Literal["running", "stopped", "failed"], detail: str) -> None:
        self._posted_at = time.monotonic()
        if self._world.rank == 0:
            self._checkpoint.post(Status(state, self._fingerprint, socket.gethostname(), time.time(), detail))

    def _load(self, phase: str, kind: type[State]) -> tuple[State, float] | None:
        try:
            found = self._checkpoint.load(phase, kind, self._identity)
        except InputError as unusable:
            print(f"hlba: {unusable}, so that phase starts afresh", file=sys.stderr)
            return None
        if found:
            print(f"hlba: resuming {phase} from its checkpoint", file=sys.stderr)
        return found

    def _save(self) -> None:
        states = _map_clouds(self._unsaved, self._world.gather)

        def write() -> None:
            for phase, state in states.items():
                self._checkpoint.save(phase, state, self._identity, self.seconds.get(phase, 0.0))

        on_root(self._world, write)
        self._unsaved.clear()
        self._saved_at = time.monotonic()


def _map_clouds(value: Any, change: Callable[[Array], Array], in_cloud: bool = False) -> Any:
    """`value`, with `change` applied to each array of each Cloud within it."""
    if dataclasses.is_dataclass(value):  # by its fields' names, which may not be the stored ones
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    elif (found := members(value)) is not None:
        parts = found
    else:
        return change(value) if in_cloud and value is not None else value
    in_cloud = in_cloud or isinstance(value, Cloud)
    parts = {name: _map_clouds(part, change, in_cloud) for name, part in parts.items()}
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return type(value)(**parts)
    return parts if isinstance(value, dict) else type(value)(parts.values())
