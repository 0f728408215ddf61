"""The journal that stores a fit's steps, and finds them again on any number of ranks."""

import dataclasses
import math
import socket
import sys
import time
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.inference.particles import States
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.progress import Progress
from hlba_hpc.jobs.signals import SAVE, STOP, Requests
from hlba_hpc.jobs.time_left import work_done_and_left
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
        self._unsaved: dict[str, object] = {}  # States are immutable, so these need no copies.
        self._recalled: object = None
        self._phases: dict[str, float] = {}  # It has the share that is done of each phase so far.
        self._saved_at, self._posted_at = time.monotonic(), -math.inf

    def recall(self, phase: str, kind: type[State]) -> State | None:
        """Return this rank's share of the phase's stored state, if there is one."""
        found = on_root(self._world, lambda: self._load_phase(phase, kind))
        if found is None:
            return None
        whole, self.seconds[phase] = found
        state = self._recalled = _map_states(whole, lambda rows: rows[self._world.share(len(rows))].copy())
        return state

    def record(self, phase: str, state: object, done: float) -> None:
        """Show and post the step's progress, store it when that is due, and stop if any rank was asked to."""
        super().record(phase, state, done)
        if state is not self._recalled:
            self._unsaved[phase] = state
        self._recalled = None
        is_new, self._phases[phase] = phase not in self._phases, min(max(done, 0), 1)
        now, progress = time.monotonic(), f"{phase} {int(100 * self._phases[phase])}%"
        if is_new or now - self._posted_at >= STATUS_SECONDS:
            self.post_status("running", progress)
        # Signals and clocks differ between ranks, and all must save at the same step.
        mine = max(self._requests.take(), SAVE * (now - self._saved_at >= self._interval))
        request = self._world.sizes(mine).max()
        if request >= SAVE:
            self._save_phases()
        if request == STOP:
            raise Stopped(f"stopped at {progress}. The work is saved: run the same command again to resume.")

    def post_status(self, state: Literal["running", "stopped", "failed"], detail: str) -> None:
        self._posted_at = time.monotonic()
        if self._world.rank == 0:
            host, work = socket.gethostname(), work_done_and_left(self._phases)
            self._checkpoint.post(Status(state, self._fingerprint, host, time.time(), detail, *work))

    def _load_phase(self, phase: str, kind: type[State]) -> tuple[State, float] | None:
        try:
            found = self._checkpoint.load(phase, kind, self._identity)
        except InputError as unusable:
            print(f"hlba: {unusable}, so that phase starts afresh", file=sys.stderr)
            return None
        if found:
            print(f"hlba: resuming {phase} from its checkpoint", file=sys.stderr)
        return found

    def _save_phases(self) -> None:
        states = _map_states(self._unsaved, self._world.gather)

        def write() -> None:
            for phase, state in states.items():
                self._checkpoint.save(phase, state, self._identity, self.seconds.get(phase, 0.0))

        on_root(self._world, write)
        self._unsaved.clear()
        self._saved_at = time.monotonic()


def _map_states(value: Any, change: Callable[[Array], Array], in_states: bool = False) -> Any:
    """Return `value` with `change` applied to each array of the particles and traces within it."""
    if dataclasses.is_dataclass(value):  # Its fields' names may not be the stored ones.
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    elif (found := members(value)) is not None:
        parts = found
    else:
        return change(value) if in_states and value is not None else value
    in_states = in_states or isinstance(value, States)
    parts = {name: _map_states(part, change, in_states) for name, part in parts.items()}
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return type(value)(**parts)
    return parts if isinstance(value, dict) else type(value)(parts.values())
