"""The state of each fit of a run, from the files that its jobs leave."""

import contextlib
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import RECORDS, Plan, load_plan
from hlba_hpc.jobs.queue_record import Note, Notes
from hlba_hpc.results.storage.checkpoint import Checkpoint, Status

SILENCE_SECONDS = 120  # for file systems whose locks don't reach other nodes


@dataclass(frozen=True)
class FitState:
    fit: str
    state: str  # finished, running, stopped, failed or waiting
    detail: str
    log: str | None


def latest_plan(out: Path) -> Plan:
    plans = sorted((out / RECORDS).glob("plan-*.json"), key=lambda path: path.stat().st_mtime)
    if not plans:
        raise InputError(f"{out}: no run has started here. Name the folder that `hlba run` had as --out.")
    return replace(load_plan(plans[-1]), out=str(out))  # the folder may have moved


def fit_states(plan: Plan, names: Iterable[str] | None = None) -> list[FitState]:
    notes, states = Notes(plan).by_name, []
    for name in plan.fits if names is None else names:
        state = ("finished", "") if plan.is_finished(name) else _state(plan, name, notes.get(name))
        if plan.is_finished(name):  # it may have, while the rest was read
            state = "finished", ""
        states.append(FitState(name, *state, str(plan.log(name)) if plan.log(name).exists() else None))
    return states


def _state(plan: Plan, name: str, note: Note | None) -> tuple[str, str]:
    checkpoint, log = Checkpoint(plan.result(name)), plan.log(name)
    is_claimed, status = checkpoint.is_claimed(), checkpoint.status()
    if is_claimed:
        return "running", _progress(status) if status and status.state == "running" else ""
    if (
        status
        and status.fingerprint == plan.fits[name].fingerprint
        and not (note and note.time > status.time)
    ):
        if status.state != "running":
            return status.state, status.detail
        is_elsewhere = status.host != socket.gethostname() and time.time() - status.time < SILENCE_SECONDS
        if is_elsewhere or checkpoint.is_claimed():
            return "running", _progress(status)
        return (
            "stopped",
            f"ended without warning at {status.detail}. The next run resumes from any checkpoint.",
        )
    with contextlib.suppress(OSError):
        if log.stat().st_mtime >= (note.time if note else plan.path.stat().st_mtime):
            # A job that ended before it could claim the fit has left only its log.
            lines = log.read_text(errors="replace").splitlines()
            if lines := [line for line in lines if line.strip("- ") and not line.startswith("warning: ")]:
                return "failed", next((line[6:] for line in lines if line.startswith("hlba: ")), lines[-1])
            if not note or note.state != "failed":
                return "running", "starting"
    return (note.state, note.detail) if note else ("waiting", "")


def _progress(status: Status) -> str:
    return status.detail if status.host == socket.gethostname() else f"{status.detail}, on {status.host}"
