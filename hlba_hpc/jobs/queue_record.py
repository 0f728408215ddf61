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
class Note:
    state: str  # waiting or failed
    detail: str
    time: float  # what the fit itself says after this is newer
    job: str  # SLURM's id, while it has the job
    fingerprint: str


class Notes:
    """By the name of a fit, or of any other rule."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._path = plan, Path(plan.out, RECORDS, "queue.json")
        self.by_name: dict[str, Note] = {}
        self.trouble = ""  # of the whole run
        self._earlier: dict[str, Note] = {}
        self._saved = b""
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(self._path.read_bytes())
            if stored["format_version"] == FORMAT_VERSION:
                self._earlier = {name: Note(**note) for name, note in stored["notes"].items()}
                if stored["plan"] == plan.name:
                    self.by_name, self.trouble = self._earlier, stored["trouble"]

    def inherit(self, jobs: set[str]) -> dict[str, Note]:
        """Take over the notes of those jobs that make just what this plan wants."""
        notes = {name: note for name, note in self._earlier.items() if note.job in jobs}
        stale = {
            n.job for name, n in notes.items() if not n.fingerprint or n.fingerprint != self._wanted(name)
        }
        kept = {name: note for name, note in notes.items() if note.job not in stale}
        self.by_name |= kept
        self._earlier = {}
        return kept

    def tell(self, names: Iterable[str], state: str, detail: str, time: float, job: str = "") -> None:
        self.by_name |= {name: Note(state, detail, time, job, self._wanted(name)) for name in names}

    def drop(self, names: Iterable[str]) -> None:
        for name in names:
            self.by_name.pop(name, None)

    def clear(self) -> None:
        self.by_name, self._earlier = {}, {}
        self.save()

    def save(self) -> None:
        notes = {name: asdict(note) for name, note in (self._earlier | self.by_name).items()}
        stored = {"format_version": FORMAT_VERSION, "plan": self._plan.name, "trouble": self.trouble}
        content = json.dumps(stored | {"notes": notes}).encode()
        if content != self._saved:
            with contextlib.suppress(InputError):  # no run should fail for want of its notes
                write_atomically(self._path, content)
                self._saved = content

    def _wanted(self, name: str) -> str:
        return self._plan.fits[name].fingerprint if name in self._plan.fits else ""
