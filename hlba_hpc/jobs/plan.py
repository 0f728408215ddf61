"""One run of a workflow, worked out before any job starts and stored for the jobs to read.

A fit is pending unless its file is whole, and holds the fingerprint of the task that the study now asks for.
Nothing else decides a rerun: not file times, and not Snakemake's own records.
"""

import json
import shlex
import sys
import uuid
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field
from functools import cached_property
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
PREPARED = RECORDS / "study.txt"
VERDICT = RECORDS / "verdict.json"
LATEST_PLAN = RECORDS / "plan-latest.json"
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
    study: str = ""  # This is the user's study file, and `reading` is a digest of what it said.
    reading: str = ""
    outdated: list[str] = field(default_factory=list)  # Snakemake must make these, whatever their times.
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
    def report_files(self) -> list[str]:
        """The files of the report that a user's own rule can ask for."""
        return ["report.html", *{"study": ["summary.json"], "recovery": ["recovery.json"]}.get(self.kind, [])]

    @cached_property
    def shared_job_of_fit(self) -> dict[str, str]:
        return {fit: name for name, job in self.shared_jobs.items() for fit in job.fits}

    def is_finished(self, name: str) -> bool:
        """Return whether the fit's file now holds the whole result that this plan wants."""
        return stored_fingerprint(self.result(name)) == self.fits[name].fingerprint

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
                *(("--fingerprint", fit.fingerprint) if fit.fingerprint else ()),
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
        return [sys.executable, "-m", "hlba_hpc.jobs.reporting", str(self.path)]

    def save(self) -> None:
        """Store the plan for its jobs, and a copy for `hlba status`, unless it is a replication's."""
        for path in [self.path, *[Path(self.out, LATEST_PLAN)] * (self.kind != "replication")]:
            write_atomically(path, json.dumps(asdict(self)).encode())


def load_plan(path: Path) -> Plan:
    return load_record(path, Plan, FORMAT_VERSION)


def load_record(path: Path, kind: type[Record], newest_format: int) -> Record:
    """Read a dataclass from a JSON file, and refuse one that a later release wrote."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] <= newest_format:
            return TypeAdapter(kind).validate_python(stored)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{path}: this record is lost or damaged. Running the study again mends it."
        ) from error
    raise InputError(f"{path}: a newer hlba-hpc wrote this. Upgrade hlba-hpc.")


def run_lock(out: Path) -> AbstractContextManager[object]:
    """Lock a results folder, for as long as a run changes it."""
    busy = f"{out}: another run is working in this folder. Wait for it, or choose another folder."
    return locked(out / RECORDS / "lock", busy)
