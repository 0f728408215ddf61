"""The state of each fit of a run, from the files that its jobs leave."""

import contextlib
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import LATEST_PLAN, RECORDS, Plan, load_plan
from hlba_hpc.jobs.queue_record import Entry, QueueRecord
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import is_damaged

# Some file systems' locks don't reach other nodes, so a fit there counts as running until it falls silent.
SILENCE_SECONDS = 120
GONE = "its file was deleted or replaced. The next run fits it again."


@dataclass(frozen=True)
class FitState:
    """Whether a fit is finished, running, stopped, failed, damaged or waiting, and how far it is.

    `done` and `left` are its work so far and to come, where a usual fit has 1 in all.
    """

    fit: str
    state: str
    detail: str = ""
    done: float = 0.0
    left: float = 1.0


def latest_plan(out: Path) -> Plan:
    # A folder of release 0.1.0 has only each run's own plan.
    plans = sorted(
        (out / RECORDS).glob("plan-*.json"),
        key=lambda path: (path == out / LATEST_PLAN, path.stat().st_mtime),
    )
    if not plans:
        raise InputError(f"{out}: no run has started here. Name the folder that `hlba run` had as --out.")
    return replace(load_plan(plans[-1]), out=str(out))  # The folder may have moved.


def fit_states(plan: Plan, names: Iterable[str] | None = None) -> list[FitState]:
    """Return the state of each of these fits, or of all the plan's."""
    entries, states = QueueRecord(plan).entries, []
    for name in plan.fits if names is None else names:
        entry = entries.get(name)
        state = _state_by_checkpoint(plan, name, entry) or _state_by_log(plan, name, entry)
        # The result is looked at last, since the fit may finish while the rest is read.
        if plan.is_finished(name):
            state = FitState(name, "finished", done=1, left=0)
        elif state.state == "waiting" and is_damaged(plan.result(name)):
            state = FitState(name, "damaged", "its file can't be read. The next run fits it again.")
        elif state.state == "waiting" and not plan.fits[name].pending and not state.detail:
            state = FitState(name, "waiting", GONE)
        states.append(state)
    return states


def _state_by_checkpoint(plan: Plan, name: str, entry: Entry | None) -> FitState | None:
    """Return the state that the fit's own lock and status show, unless they are out of date."""
    checkpoint = Checkpoint(plan.result(name))
    is_claimed, status = checkpoint.is_claimed(), checkpoint.status()
    if is_claimed and not (status and status.state == "running"):
        return FitState(name, "running")
    if status is None:
        return None
    is_outdated = status.fingerprint != plan.fits[name].fingerprint or (entry and entry.time > status.time)
    if is_outdated and not is_claimed:
        return None
    state = FitState(name, status.state, status.detail, status.done, status.left)
    if status.state != "running":
        return state
    is_elsewhere = status.host != socket.gethostname()
    if (
        is_claimed
        or (is_elsewhere and time.time() - status.time < SILENCE_SECONDS)
        or checkpoint.is_claimed()
    ):
        return replace(state, detail=f"{status.detail}, on {status.host}") if is_elsewhere else state
    detail = f"ended without warning at {status.detail}. The next run resumes from any checkpoint."
    return replace(state, state="stopped", detail=detail)


def _state_by_log(plan: Plan, name: str, entry: Entry | None) -> FitState:
    """Return the state of a fit that no job has claimed, from its log or else from the queue's record."""
    with contextlib.suppress(OSError):
        if plan.log(name).stat().st_mtime >= (entry.time if entry else plan.path.stat().st_mtime):
            lines = plan.log(name).read_text(errors="replace").splitlines()
            if lines := [line for line in lines if line.strip("- ") and not line.startswith("warning: ")]:
                if any(line.startswith("Wrote ") for line in lines):
                    return FitState(name, "waiting", GONE)
                ours = (line.removeprefix("hlba: ") for line in lines if line.startswith("hlba: "))
                return FitState(name, "failed", next(ours, lines[-1]))
            if not entry or entry.state != "failed":
                return FitState(name, "running", "starting")
    return FitState(name, entry.state, entry.detail) if entry else FitState(name, "waiting")
