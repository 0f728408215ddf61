"""A cluster's settings, from the site.sh of its Snakemake profile."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.slurm.commands import Limits, NoAnswer, limits_of, tightest

DEFAULT_LAUNCHER = "srun --mpi=pmi2"
# Snakemake's SLURM plugin puts paths between double quotes for a shell, and sbatch expands % and \ in them.
UNSAFE = re.compile(r"""[$`"'\\%\x00-\x1f]""")

INHERITED = re.compile("SLURM_(?!CONF|CLUSTERS$)|SLURMD_|SRUN_|PMI_|PMIX_(?!MCA_)")


@dataclass(frozen=True)
class Site:
    """A cluster's account, partition, launcher and limits."""

    account: str
    partition: str
    launcher: list[str]  # It takes `-n RANKS COMMAND`.
    ranks: int | None
    most_minutes: int | None
    # Snakemake's plugin drops this variable inside jobs, and some sites' srun can't work without it.
    slurm_conf: str
    limits: Limits = field(default_factory=Limits)  # These are the partition's, within most_minutes.


def find_profile(name: str | None, *folders: Path) -> Path | None:
    """Find the named profile in these folders. With none called `slurm`, that name means the bundled one."""
    if not name:
        return None
    for candidate in [folder / name for folder in folders] + [bundle.PROFILE] * (name == "slurm"):
        if (candidate / "config.yaml").is_file():
            return candidate.resolve()
    raise InputError(
        f"{name}: this isn't a folder with a config.yaml. `hlba init DIR` writes one, DIR/slurm."
    )


def site_of(profile: Path | None, executor: str | None = None) -> Site | None:
    """Return the cluster that this profile submits to, if it does, and adopt the environment of its site.sh.

    sbatch hands that environment on to every job.
    """
    if profile and not executor and (profile / "config.yaml").exists():
        executor = (yaml.safe_load((profile / "config.yaml").read_bytes()) or {}).get("executor")
    if executor != "slurm":
        return None
    if "SLURM_JOB_ID" in os.environ:  # The fits must not inherit this job's allocation, or its ranks.
        for name in [name for name in os.environ if INHERITED.match(name)]:
            del os.environ[name]
    script = (profile or bundle.PROFILE) / "site.sh"
    if script.exists():
        command = ["bash", "-c", 'source "$1" >&2 && env -0', "-", str(script)]
        done = subprocess.run(command, stdout=subprocess.PIPE)
        if done.returncode:
            raise InputError(f"{script}: it ends with an error. Correct the line that failed, above.")
        pairs = [os.fsdecode(entry).partition("=")[::2] for entry in done.stdout.split(b"\0") if entry]
        os.environ.clear()
        os.environ.update(pairs)
    if not shutil.which("sbatch"):
        raise InputError(
            "there is no sbatch here. Log in on the cluster, or leave out --profile to run here."
        )

    def count_from_environment(name: str) -> int | None:
        text = os.environ.get(name, "")
        if text and not re.fullmatch("[1-9][0-9]*", text):
            raise InputError(
                f"{script}: {name} is {text!r}. Give a whole number from 1 up, or leave it empty."
            )
        return int(text) if text else None

    partition = os.environ.get("SBATCH_PARTITION", "")
    most_minutes = count_from_environment("HLBA_MAX_MINUTES")
    try:
        limits = limits_of(partition) or Limits()
    except NoAnswer as error:
        raise InputError(f"SLURM doesn't answer ({error}). Try later, or ask your cluster's staff.") from None
    return Site(
        account=os.environ.get("SBATCH_ACCOUNT", ""),
        partition=partition,
        launcher=shlex.split(os.environ.get("HLBA_LAUNCHER") or DEFAULT_LAUNCHER),
        ranks=count_from_environment("HLBA_RANKS"),
        most_minutes=most_minutes,
        slurm_conf=os.environ.get("SLURM_CONF", ""),
        limits=replace(limits, minutes=tightest(limits.minutes, most_minutes)),
    )


def refuse_unsafe_paths(*paths: object) -> None:
    """Raise InputError for a path that Snakemake's SLURM plugin would let a shell interpret."""
    for path in map(str, (*paths, bundle.SNAKEFILE)):
        if found := UNSAFE.search(path):
            raise InputError(
                f"{path}: Snakemake's SLURM plugin would hand this path to a shell, where {found[0]!r} has a "
                "meaning. Rename or move it, so that it has none of $ ` \" ' \\ %."
            )
    if re.search(r"[^\w@+=:,./-]", sys.executable):
        raise InputError(
            f"{sys.executable}: Snakemake's SLURM plugin doesn't quote the path of Python. Make the "
            "environment in a folder whose path has no spaces or punctuation."
        )
