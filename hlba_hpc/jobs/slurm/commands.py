"""Calls of squeue, sacct, scancel and sinfo."""

import math
import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache

PATIENCE_SECONDS = 60
OWN_JOBS = f"--user={os.getuid()}"
STOPPED_BY_SLURM = {"BOOT_FAIL", "NODE_FAIL", "PREEMPTED", "TIMEOUT"}
ENDED = {"CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", *STOPPED_BY_SLURM}


class NoAnswer(Exception):
    """A command failed, or took too long."""


@dataclass(frozen=True)
class Limits:
    """What a partition allows one job. None is no limit, or none that is known."""

    minutes: int | None = None
    cores: int | None = None
    node_cores: int | None = None
    node_mb: int | None = None


@dataclass(frozen=True)
class QueuedJob:
    id: str
    state: str
    partition: str
    reason: str
    name: str


def run_command(program: str, *arguments: str) -> list[str]:
    """Run a SLURM command on the clusters that sbatch submits to, and return the rows that it prints."""
    clusters = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
    # Users set these to filter what they see, and a job that is filtered out would seem to have ended.
    env = {name: value for name, value in os.environ.items() if not name.startswith(f"{program.upper()}_")}
    command = [program, *[f"--clusters={clusters}"] * bool(clusters), *arguments]
    try:
        done = subprocess.run(
            command, env=env, capture_output=True, text=True, errors="replace", timeout=PATIENCE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswer(str(error)) from None
    # With --clusters, a controller that is down may be named only in a complaint.
    if done.returncode or "Unable to contact" in done.stderr:
        raise NoAnswer(" ".join(done.stderr.split()))
    return [line for line in done.stdout.splitlines() if "|" in line]


def queue() -> list[QueuedJob]:
    """Return the user's jobs that the controller still remembers, in hidden partitions too."""
    lines = run_command("squeue", "--all", "--noheader", "--states=all", OWN_JOBS, "--format=%i|%T|%P|%r|%j")
    return [QueuedJob(*fields) for line in lines if len(fields := line.split("|", 4)) == 5]


def recorded_end_state(job: str, name: str) -> str | None:
    """Return the state in which a job ended, if the site keeps accounts and they are up to date."""
    try:
        lines = run_command("sacct", "-XnP", f"--jobs={job}", "--format=State,JobName")
    except NoAnswer:
        return None
    states = [re.split("[ |]", line)[0] for line in lines if line.endswith(f"|{name}")]
    return states[-1] if states and states[-1] in ENDED else None


def cancel(name: str, *jobs: str) -> None:
    """Cancel those of the user's jobs that have this name: the given ones, or all."""
    run_command("scancel", OWN_JOBS, f"--name={name}", *jobs)


@cache
def limits_of(partitions: str) -> Limits | None:
    """Return what all these partitions allow, or the default one. It is None if SLURM lists none of them."""
    found: dict[str, list[list[str]]] = {}
    for line in run_command("sinfo", "--all", "--noheader", "--exact", "--format=%P|%l|%s|%D|%c|%m"):
        name, *fields = line.split("|")
        if name.rstrip("*") in partitions.split(",") if partitions else name.endswith("*"):
            found.setdefault(name, []).append(fields)
    each = [vars(_partition_limits(rows)).values() for rows in found.values()]
    return Limits(*(tightest(*values) for values in zip(*each, strict=True))) if each else None


def tightest(*limits: int | None) -> int | None:
    """Return the smallest of the limits that are set, if any is."""
    return min(filter(None, limits), default=None)


def parse_minutes(text: str) -> int | None:
    """Return the minutes in a time limit as SLURM prints it: [[DAYS-]HOURS:]MINUTES:SECONDS."""
    if not (match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):\d+", text)):
        return None
    days, hours, minutes = (int(part or 0) for part in match.groups())
    return (days * 24 + hours) * 60 + minutes


def _partition_limits(rows: list[list[str]]) -> Limits:
    """Work out a partition's limits from sinfo's rows, of which each kind of node has one."""
    time, sizes = rows[0][:2]
    nodes, cores, memory = ([_leading_number(row[column]) for row in rows] for column in (2, 3, 4))
    most_nodes = _leading_number(sizes.rpartition("-")[2]) or math.inf
    total = min(sum(n * c for n, c in zip(nodes, cores, strict=True)), most_nodes * max(max(cores), 1))
    return Limits(parse_minutes(time), int(total), max(cores), max(memory))


def _leading_number(text: str) -> int:
    return int(match[0]) if (match := re.match(r"\d+", text)) else 0
