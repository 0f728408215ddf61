"""The folder FILE.checkpoint, which holds an unfinished fit: a file for each phase, a status and a lock."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, TypeVar

from hlba_hpc.errors import InputError
from hlba_hpc.results.storage import codec
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.hdf5 import FORMAT_VERSION, encode, opened
from hlba_hpc.results.storage.lock import is_locked, locked
from hlba_hpc.results.storage.ownership import refuse_unless_fit
from hlba_hpc.version import __version__

State = TypeVar("State")


@dataclass(frozen=True)
class Status:
    """The last report of the job that worked on a fit."""

    state: Literal["running", "stopped", "failed"]
    fingerprint: str
    host: str
    time: float  # seconds since 1970
    detail: str  # This is the progress, or the error.
    done: float = 0.0  # The work done and the work left are in units of a usual fit's work.
    left: float = 1.0
    format_version: int = FORMAT_VERSION


class Checkpoint:
    """An unfinished fit's folder. Each phase has its own file, so a damaged one costs only itself."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.checkpoint")

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock this output against other jobs. Leaving without an exception removes our files."""
        refuse_unless_fit(self.output)
        busy = (
            f"{self.output}: another job is working on this file. Wait for it to end, or cancel it, "
            "or choose another output."
        )
        with locked(self.folder / "lock", busy) as exclusive:
            if exclusive:
                for draft in self.folder.glob(".*.part"):  # A killed job left these.
                    draft.unlink()
            yield
            for pattern in ("*.state", ".*.part", "status.json", "lock"):
                for path in self.folder.glob(pattern):
                    with contextlib.suppress(OSError):
                        path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()  # NFS keeps an open file, and so its folder, until it is closed.

    def is_claimed(self) -> bool:
        return is_locked(self.folder / "lock")

    def save(self, phase: str, state: object, fingerprint: str, seconds: float) -> None:
        parts = {"fingerprint": fingerprint, "version": __version__, "seconds": seconds, "state": state}
        write_atomically(self._path(phase), encode("checkpoint", parts))

    def load(self, phase: str, kind: type[State], fingerprint: str) -> tuple[State, float] | None:
        """Return a phase's state and its seconds, or None. Raise InputError if it is there but unusable."""
        path = self._path(phase)
        if not path.exists():
            return None
        try:
            with opened(path, "checkpoint") as file:
                if codec.read(file["fingerprint"], str) != fingerprint:
                    reason = "is of other data, settings or seed"
                elif codec.read(file["version"], str) != __version__:
                    reason = "is of another version of hlba-hpc"
                else:
                    return codec.read(file["state"], kind), codec.read(file["seconds"], float)
        except InputError:
            reason = "is damaged"
        raise InputError(f"the checkpoint {path} {reason}")

    def last_saved(self) -> int:
        """Return when a phase was last stored, in nanoseconds, or 0."""
        try:
            return max((path.stat().st_mtime_ns for path in self.folder.glob("*.state")), default=0)
        except OSError:
            return 0

    def post(self, status: Status) -> None:
        """Write the job's status where `hlba status` will find it."""
        with contextlib.suppress(InputError):  # No fit should fail for want of its status.
            write_atomically(self.folder / "status.json", json.dumps(asdict(status)).encode())

    def status(self) -> Status | None:
        try:
            return Status(**json.loads((self.folder / "status.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _path(self, phase: str) -> Path:
        return self.folder / f"{codec.escape(phase)}.state"
