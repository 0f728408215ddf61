"""What the queue has done with each fit: for `hlba status`, the live view, and a run that takes over."""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import RECORDS, Plan
from hlba_hpc.results.storage.atomic import write_atomically

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Entry:
    """The latest news of one fit or rule in the queue."""

    state: str  # It is "waiting" or "failed".
    detail: str
    time: float  # Whatever the fit itself says after this time is newer.
    job: str  # This is SLURM's id, while it has the job.
    fingerprint: str


class QueueRecord:
    """The file queue.json, which has an entry by the name of each fit or other rule that was submitted."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._path = plan, Path(plan.out, RECORDS, "queue.json")
        self.entries: dict[str, Entry] = {}
        self.trouble = ""  # It says what holds up the whole run.
        self._earlier: dict[str, Entry] = {}
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(self._path.read_bytes())
            if stored["format_version"] == FORMAT_VERSION:
                self._earlier = {name: Entry(**entry) for name, entry in stored["notes"].items()}
                if stored["plan"] == plan.name:
                    self.entries, self.trouble = self._earlier, stored["trouble"]

    def inherit(self, jobs: set[str]) -> dict[str, Entry]:
        """Take over an earlier run's entries for those of the jobs that make just what this plan wants."""
        live = {name: entry for name, entry in self._earlier.items() if entry.job in jobs}
        stale = {
            e.job for name, e in live.items() if not e.fingerprint or e.fingerprint != self._fingerprint(name)
        }
        kept = {name: entry for name, entry in live.items() if entry.job not in stale}
        self.entries |= kept
        self._earlier = {}
        return kept

    def update(self, names: Iterable[str], state: str, detail: str, time: float, job: str = "") -> None:
        self.entries |= {name: Entry(state, detail, time, job, self._fingerprint(name)) for name in names}

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self.entries.pop(name, None)

    def clear(self) -> None:
        self.entries, self._earlier = {}, {}
        self.save()

    def save(self) -> None:
        entries = {name: asdict(entry) for name, entry in (self._earlier | self.entries).items()}
        stored = {"format_version": FORMAT_VERSION, "plan": self._plan.name, "trouble": self.trouble}
        with contextlib.suppress(InputError, OSError):  # No run should fail for want of this record.
            content = json.dumps(stored | {"notes": entries}).encode()
            if not self._path.is_file() or self._path.read_bytes() != content:
                write_atomically(self._path, content)

    def _fingerprint(self, name: str) -> str:
        return self._plan.fits[name].fingerprint if name in self._plan.fits else ""
