"""One run of a workflow, worked out before any job starts and stored for the jobs to read.

A fit is pending unless its file holds the fingerprint of the task that the study now asks for. Nothing
else decides a rerun: not file times, and not Snakemake's own records.
"""

import json
import shlex
import sys
import uuid
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import TypeAdapter

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.shared_jobs import SharedJob
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import Needs
from hlba_hpc.parallel.launch import BLAS_THREADS
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.hdf5 import stored_fingerprint
from hlba_hpc.results.storage.lock import locked

RECORDS = Path(".snakemake", "hlba")  # It is within the output folder.
FORMAT_VERSION = 3
HLBA = (sys.executable, "-m", "hlba_hpc")

Kind = Literal["study", "recovery", "replication"]
Record = TypeVar("Record")


@dataclass(frozen=True)
class Fit:
    """One replicate of one model, and what its job needs."""

    model: str
    sampler: str
    replicate: int
    fingerprint: str  # It is empty in a replication, whose fits rerun by file times.
    pending: bool
    needs: Needs
    study: str = ""


@dataclass(frozen=True)
class Plan:
    """The fits of one run, where their files go, and the commands that make them."""

    out: str
    site: Site | None  # It is None for a run on this machine.
    kind: Kind = "study"
    fits: dict[str, Fit] = field(default_factory=dict)  # The keys end in MODEL/SAMPLER-K.
    contents: str = ""  # This is a digest of all that the report shows.
    launcher: list[str] = field(default_factory=list)
    shared_jobs: dict[str, SharedJob] = field(default_factory=dict)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    format_version: int = FORMAT_VERSION

    @property
    def path(self) -> Path:
        """The plan's own file. `hlba status` looks for plan-*, since it can't judge a replication's fits."""
        prefix = self.kind if self.kind == "replication" else "plan"
        return Path(self.out, RECORDS, f"{prefix}-{self.name}.json")

    @property
    def pending(self) -> list[str]:
        """The names of the fits that were not up to date when the plan was made."""
        return [name for name, fit in self.fits.items() if fit.pending]

    @property
    def first_study(self) -> str:
        """The study file of the first fit, which in a study or a recovery has all of the run's models."""
        return next(iter(self.fits.values())).study

    @property
    def verdict_file(self) -> Path:
        """The file of what the report's command printed. It exists only beside a whole, current report."""
        return RECORDS / f"verdict-{self.contents}.txt"

    @property
    def report_files(self) -> list[Path]:
        summary = "recovery.json" if self.kind == "recovery" else "summary.json"
        return [Path("report.html"), Path(summary), self.verdict_file]

    @cached_property
    def shared_job_of_fit(self) -> dict[str, str]:
        return {fit: name for name, job in self.shared_jobs.items() for fit in job.fits}

    def has_report(self) -> bool:
        return all(Path(self.out, path).exists() for path in self.report_files)

    def is_finished(self, name: str) -> bool:
        """Return whether the fit's file now holds the result that this plan wants."""
        try:
            file = self.result(name).stat()
        except OSError:
            return False
        stored = _cached_fingerprint(self.result(name), file.st_ino, file.st_mtime_ns, file.st_size)
        return stored == self.fits[name].fingerprint

    def result(self, name: str) -> Path:
        """Return the path of a fit's result."""
        return Path(self.out, "fits", f"{name}.h5")

    def log(self, name: str) -> Path:
        """Return the path of a fit's log, or of another rule's."""
        return Path(self.out, "logs", f"{name}.log")

    def fit_command(self, name: str) -> str:
        fit = self.fits[name]
        ranks = str(fit.needs.ranks)
        return shlex.join(
            [
                *([*self.launcher, "-n", ranks] if fit.needs.ranks > 1 else []),
                *(*HLBA, "fit", fit.study, "--model", fit.model, "--sampler", fit.sampler),
                *("--replicate", str(fit.replicate), "--ranks", ranks, "--out", str(self.result(name))),
            ]
        )

    def shared_job_command(self, names: list[str], width: int, ranks: int) -> str:
        program = [
            sys.executable,
            "-m",
            "hlba_hpc.jobs.run_shared_job",
            str(self.path),
            str(width),
            str(ranks),
        ]
        return shlex.join(["exec", "env", *(f"{name}=1" for name in BLAS_THREADS), *program, *names])

    def report_command(self) -> list[str]:
        if self.kind == "recovery":
            return [sys.executable, "-m", "hlba_hpc.jobs.recovery", str(self.path)]
        return [*HLBA, "report", self.out, "--study", self.first_study]

    def save(self) -> None:
        write_atomically(self.path, json.dumps(asdict(self)).encode())


def load_plan(path: Path) -> Plan:
    return load_record(path, Plan, FORMAT_VERSION)


def load_record(path: Path, kind: type[Record], newest_format: int) -> Record:
    """Read a dataclass from a JSON file, and refuse one that a later release wrote."""
    stored = json.loads(path.read_bytes())
    if stored["format_version"] > newest_format:
        raise InputError(f"{path}: a newer hlba-hpc wrote this. Upgrade hlba-hpc.")
    return TypeAdapter(kind).validate_python(stored)


def write_if_changed(path: Path, content: bytes) -> None:
    """Write the file unless it has this content, so that its time shows when it last changed."""
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, content)


def run_lock(out: Path) -> AbstractContextManager[object]:
    """Lock a results folder, for as long as a run changes it."""
    busy = f"{out}: another run is working in this folder. Wait for it, or choose another folder."
    return locked(out / RECORDS / "lock", busy)


@lru_cache(maxsize=10_000)
def _cached_fingerprint(path: Path, *file_version: int) -> str | None:
    return stored_fingerprint(path)
