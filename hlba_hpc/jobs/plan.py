"""One run of the workflow, worked out before any job starts and stored for the jobs to read.

A fit is pending unless its file holds the fingerprint of the task that the study now asks for. Nothing
else decides a rerun: not file times, and not Snakemake's own records.
"""

import json
import shlex
import sys
import uuid
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.jobs.shared_jobs import Pack, make_packs
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import Needs, needs, needs_of_report
from hlba_hpc.jobs.slurm.commands import Limits
from hlba_hpc.parallel.launch import BLAS_THREADS
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.lock import locked
from hlba_hpc.version import __version__

if TYPE_CHECKING:
    from hlba_hpc.inputs.study.study import Study

RECORDS = Path(".snakemake", "hlba")  # within the output folder
FORMAT_VERSION = 2
HLBA = (sys.executable, "-m", "hlba_hpc")


@dataclass(frozen=True)
class Fit:
    model: str
    sampler: str
    replicate: int
    fingerprint: str
    pending: bool
    needs: Needs
    study: str = ""  # where it isn't the plan's


@dataclass(frozen=True)
class Plan:
    study: str
    out: str
    fits: dict[str, Fit]  # by MODEL/SAMPLER-K
    contents: str  # a digest of all that the report shows
    launcher: list[str]
    site: Site | None  # None on this machine
    name: str
    packs: dict[str, Pack] = field(default_factory=dict)  # of the fits that share a job
    format_version: int = FORMAT_VERSION

    @property
    def path(self) -> Path:
        return Path(self.out, RECORDS, f"plan-{self.name}.json")

    @property
    def verdict(self) -> Path:
        """Holds what `hlba report` printed. It exists only beside a whole report of these contents."""
        return RECORDS / f"verdict-{self.contents}.txt"

    @property
    def report_files(self) -> list[Path]:
        return [Path("report.html"), Path("summary.json"), self.verdict]

    def has_report(self) -> bool:
        return all(Path(self.out, path).exists() for path in self.report_files)

    @property
    def report_needs(self) -> Needs:
        return needs_of_report([fit.needs for fit in self.fits.values()])

    @cached_property
    def pack_of(self) -> dict[str, str]:
        return {fit: name for name, pack in self.packs.items() for fit in pack.fits}

    def study_of(self, name: str) -> str:
        return self.fits[name].study or self.study

    def is_finished(self, name: str) -> bool:
        try:
            file = self.result(name).stat()
        except OSError:
            return False
        stored = _fingerprint(self.result(name), file.st_ino, file.st_mtime_ns, file.st_size)
        return stored == self.fits[name].fingerprint

    def result(self, name: str) -> Path:
        return Path(self.out, "fits", f"{name}.h5")

    def log(self, name: str) -> Path:
        return Path(self.out, "logs", f"{name}.log")

    def fit_command(self, name: str) -> str:
        fit = self.fits[name]
        ranks = str(fit.needs.ranks)
        return shlex.join(
            [
                *([*self.launcher, "-n", ranks] if fit.needs.ranks > 1 else []),
                *(*HLBA, "fit", self.study_of(name), "--model", fit.model, "--sampler", fit.sampler),
                *("--replicate", str(fit.replicate), "--ranks", ranks, "--out", str(self.result(name))),
            ]
        )

    def pack_command(self, names: list[str], width: int, ranks: int) -> str:
        program = [
            sys.executable,
            "-m",
            "hlba_hpc.jobs.run_shared_job",
            str(self.path),
            str(width),
            str(ranks),
            *names,
        ]
        return shlex.join(["exec", "env", *(f"{name}=1" for name in BLAS_THREADS), *program])

    def with_packs(self) -> "Plan":
        """For a cluster. The pending fits must not depend on each other."""
        if self.site is None:
            return self
        pending = {name: fit.needs for name, fit in self.fits.items() if fit.pending}
        return replace(self, packs=make_packs(pending, self.site.limits, self.site.ranks))

    def save(self) -> None:
        write_atomically(self.path, json.dumps(asdict(self)).encode())

    def report_command(self) -> list[str]:
        return [*HLBA, "report", self.out, "--study", self.study]


def make_plan(study_path: Path, out: Path, cores: int, site: Site | None) -> Plan:
    """Check the whole study, and find what is left to do. `cores` matters only without a site."""
    # Jobs only read a plan, and need none of these.
    from hlba_hpc.inputs.study.study import load_study
    from hlba_hpc.jobs.preset_change import change_preset
    from hlba_hpc.results.storage.hdf5 import stored_fingerprint

    study = load_study(study_path)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Name a folder for the results.")
    plan = Plan(str(study_path.absolute()), str(out.resolve()), {}, "", [], site, uuid.uuid4().hex)
    serving: dict[str, tuple[str, ...]] = {}
    for model, sampler, replicate in study.fits():
        task, name = study.task(model, sampler, replicate), f"{model}/{sampler}-{replicate}"
        serving[name] = task.fingerprints()
        need = needs(
            task, study.spec.cluster, site.ranks if site else cores, site.limits.cores if site else None
        )
        plan.fits[name] = Fit(model, sampler, replicate, serving[name][0], True, need)
    change_preset(out, study.spec.preset, serving)
    for name, fit in plan.fits.items():
        if (stored := stored_fingerprint(plan.result(name))) in serving[name]:
            plan.fits[name] = replace(fit, fingerprint=str(stored), pending=False)
    plan = (
        replace(plan, launcher=site.launcher).with_packs() if site else _on_this_machine(plan, study, cores)
    )
    shown = [(name, fit.fingerprint) for name, fit in plan.fits.items()]
    said = repr(study.spec.model_dump(exclude={"cluster", "simulate"}))
    plan = replace(plan, contents=digest(shown, said, study.trials.excluded, __version__)[:16])
    plan.save()
    return plan


def run_lock(out: Path) -> AbstractContextManager[object]:
    """Claim a results folder, for as long as a run changes it."""
    busy = f"{out}: another run is working in this folder. Wait for it, or choose another folder."
    return locked(out / RECORDS / "lock", busy)


def load_plan(path: Path) -> Plan:
    stored = json.loads(path.read_bytes())
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: a newer hlba-hpc started this run. Upgrade hlba-hpc.")
    fits = {name: Fit(**fit | {"needs": Needs(**fit["needs"])}) for name, fit in stored["fits"].items()}
    packs = {name: Pack(**pack) for name, pack in stored.get("packs", {}).items()}
    site = stored["site"] and Site(**stored["site"] | {"limits": Limits(**stored["site"].get("limits", {}))})
    return Plan(**stored | {"fits": fits, "packs": packs, "site": site})


@lru_cache(maxsize=10_000)
def _fingerprint(path: Path, *version: int) -> str | None:
    from hlba_hpc.results.storage.hdf5 import stored_fingerprint

    return stored_fingerprint(path)


def _on_this_machine(plan: Plan, study: "Study", cores: int) -> Plan:
    """Fits side by side waste less than ranks do, so unless the study asks, ranks get only spare cores."""
    from hlba_hpc.jobs.probe import local_launcher, probe

    pending = sum(fit.pending for fit in plan.fits.values())
    most = min(cores, study.spec.cluster.ranks or max(cores // pending, 1)) if pending else 1
    launcher: list[str] = []
    if most > 1:
        try:
            probe(launcher := local_launcher(), 2)
        except InputError:
            print(
                "hlba: MPI isn't usable here (see `hlba doctor`), so each fit is one process", file=sys.stderr
            )
            most = 1
    fits = {name: replace(fit, needs=fit.needs.within(most)) for name, fit in plan.fits.items()}
    return replace(plan, fits=fits, launcher=launcher)
