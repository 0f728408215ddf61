"""Checks of the machine or cluster. Each says what it found, or raises InputError with the remedy."""

import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.kernels import cache_folder
from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.probe import SHARE_FOLDER, local_launcher, mpi_library, probe, read_hosts
from hlba_hpc.jobs.queue_record import QueueRecord
from hlba_hpc.jobs.run_plan import run_plan
from hlba_hpc.jobs.site import Site, refuse_unsafe_paths, site_of
from hlba_hpc.results.storage.atomic import unwritable, write_atomically
from hlba_hpc.results.storage.lock import locked

LEAST_FREE_MB = 200


def checks(folder: Path, ranks: int, profile: Path | None) -> Iterator[tuple[str, Callable[[], str]]]:
    """Yield the name and the function of each check that applies."""
    site = site_of(profile)
    yield "folder", lambda: _check_folder(folder, site)
    yield "numba cache", lambda: str(cache_folder())
    yield "MPI library", mpi_library
    if site:
        yield "SLURM", lambda: _check_slurm(site)
    yield "launcher", lambda: _check_launcher(folder, ranks, site, profile)


def _check_folder(folder: Path, site: Site | None) -> str:
    if site:
        refuse_unsafe_paths(folder)
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".hlba-doctor-") as scratch:
            write_atomically(Path(scratch, "file"), b"0" * 4096)
            with locked(Path(scratch, "lock"), "busy") as has_locks:
                free = shutil.disk_usage(folder).free // 10**6
    except OSError as error:
        raise unwritable(folder, error) from error
    if free < LEAST_FREE_MB:
        raise InputError(f"{folder} has only {free} MB free. Make room, or work in another folder.")
    locks = "" if has_locks else "; it has no file locks, so a second job at one output won't be refused"
    return f"{folder} can be written, and has {free:,} MB free{locks}"


def _check_slurm(site: Site) -> str:
    partition = site.partition or "the default partition"
    if not site.limits.cores:
        raise InputError(
            f"it doesn't list {partition}. Set SBATCH_PARTITION in slurm/site.sh to one of `sinfo -s`."
        )
    time = f"{site.limits.minutes} minutes" if site.limits.minutes else "any time"
    return f"{partition} allows a job {time} and {site.limits.cores} cores"


def _probe_in_a_job(folder: Path, ranks: int, site: Site, profile: Path | None) -> list[str]:
    """Run the probe by the route of a fit: the profile, Snakemake, sbatch and the launcher."""
    _check_folder(folder, site)
    print("Waiting for a five-minute job, on two nodes if there are two ...", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".hlba-doctor-", ignore_cleanup_errors=True) as out:
        plan = Plan(out, replace(site, ranks=ranks), launcher=site.launcher)
        plan.save()
        succeeded = run_plan(plan, bundle.SNAKEFILE.with_name("doctor.smk"), profile, 1)
        if plan.log("probe").exists() and (said := plan.log("probe").read_text(errors="replace")):
            return read_hosts(said.splitlines(), succeeded)
        entry = QueueRecord(plan).entries.get("probe")
        if entry is None:
            said = " ".join(plan.log("snakemake").read_text(errors="replace").split()[-60:])
            raise InputError(f"Snakemake didn't submit the job, saying: {said}")
        if entry.detail.endswith("failed."):  # It left no output at all.
            raise InputError(f"the job's node can't write in {folder}. {SHARE_FOLDER}")
        raise InputError(entry.detail.partition(" Its output")[0])


def _check_launcher(folder: Path, ranks: int, site: Site | None, profile: Path | None) -> str:
    launcher = site.launcher if site else local_launcher()
    hosts = _probe_in_a_job(folder, ranks, site, profile) if site else probe(launcher, ranks, folder)
    words = launcher if site else [word for word in launcher[1:] if not re.match(r"\w+=", word)]
    return (
        f"`{shlex.join(words)}` starts one world of {ranks} on {', '.join(dict.fromkeys(hosts))}, "
        "and every rank sees the folder and a cache"
    )
