"""The live view of a run: a table that is redrawn in a terminal, and plain lines anywhere else."""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.progress import BAR_WIDTH
from hlba_hpc.jobs.queue_record import QueueRecord
from hlba_hpc.jobs.status import fit_states
from hlba_hpc.jobs.time_left import time_left

PRIORITY = (
    "failed",
    "damaged",
    "running",
    "stopped",
    "waiting",
    "finished",
)  # It decides which fits get a row.
MAX_ROWS = 24
LOG_SECONDS = 60.0  # A log is told this often how far the running fits are.


class LiveView:
    """Shows the states of a plan's pending fits. It reads only the files that `hlba status` does."""

    def __init__(self, plan: Plan, stream: TextIO) -> None:
        self._plan, self._stream = plan, stream
        self._at_start = {s.fit: s for s in fit_states(plan, plan.pending)}
        self._states = {name: replace(s, state="waiting", detail="") for name, s in self._at_start.items()}
        self._started_at: float | None = None
        self._logged_at, self._logged_activity = time.monotonic(), ""

    def draw(self, live: Live, is_last: bool = False) -> None:
        """Redraw the table of fits in a terminal."""
        self._read_states()
        columns, height = os.get_terminal_size(self._stream.fileno())
        live.console.size = columns or 80, height or 24  # rich would measure the redirected streams.
        states, room = list(self._states.values()), max(1, min(MAX_ROWS, live.console.height - 4))
        if len(states) > room:
            states = sorted(states, key=lambda state: PRIORITY.index(state.state))[:room]
        names = Column(max_width=live.console.width // 2)
        table = Table.grid(names, Column(width=BAR_WIDTH), Column(ratio=1), padding=(0, 2, 0, 0), expand=True)
        for s in states:
            middle = ProgressBar(s.done + s.left, s.done) if s.state == "running" else s.state
            table.add_row(_one_line(s.fit), middle, _one_line(s.detail))
        below = [self._totals() if states else "", "" if is_last else self._other_activity()]
        live.update(Group(table, *map(_one_line, filter(None, below))), refresh=True)

    def log(self, is_last: bool = False) -> None:
        """Write a plain line for each change since the last call, and now and then the fits' progress."""
        before, now = dict(self._states), time.monotonic()
        self._read_states()
        lines, waits = [], Counter[str]()
        for name, state in self._states.items():
            if state.state == "waiting" and state.detail not in ("", before[name].detail):
                waits[state.detail] += 1
            elif state.state not in ("waiting", before[name].state):
                why = f": {state.detail}" * (state.state in ("failed", "stopped"))
                lines.append(f"{'Started' if state.state == 'running' else state.state.title()} {name}{why}")
        lines += [f"{count} waiting: {detail}" for detail, count in waits.items()]
        running = [f"{s.fit}: {s.detail}" for s in self._states.values() if s.state == "running"]
        progress = running[:MAX_ROWS] if now - self._logged_at >= LOG_SECONDS else []
        if progress or any(line.startswith("Finished ") for line in lines):
            lines += [*progress, self._totals()]
            self._logged_at = now
        activity = "" if is_last else self._other_activity()
        if activity not in ("", self._logged_activity):
            lines.append(activity)
        self._logged_activity = activity
        self._stream.writelines(f"{line}\n" for line in lines)
        self._stream.flush()

    def _read_states(self) -> None:
        """Update the unfinished fits, except those that are still as an earlier run left them."""
        for state in fit_states(self._plan, [s.fit for s in self._states.values() if s.state != "finished"]):
            is_untouched = self._states[state.fit].state == "waiting" and state == self._at_start[state.fit]
            if state.state == "running":
                self._started_at = self._started_at or time.monotonic()
            if state.state == "running" or not is_untouched:
                self._states[state.fit] = state

    def _totals(self) -> str:
        """Say how many fits are in each state, and how long the run has left."""
        counts = Counter(state.state for state in self._states.values())
        parts = [f"{counts['finished']} of {len(self._states)} fits finished"]
        parts += [f"{counts[state]} {state}" for state in PRIORITY[:-1] if counts[state]]
        done = left = 0.0
        for name, state in self._states.items():
            cost = self._plan.fits[name].needs.core_seconds
            done += cost * max(0, state.done - self._at_start[name].done)
            left += cost * state.left * (state.state != "failed")
        wait = self._started_at and time_left(done, left, time.monotonic() - self._started_at)
        return ", ".join(parts) + (f"; about {wait} left" if wait and counts["running"] else "")

    def _other_activity(self) -> str:
        """Say what the run is doing when it isn't fitting: preparing, reporting, or waiting for SLURM."""
        record, states = QueueRecord(self._plan), self._states.values()
        if record.trouble:
            return record.trouble
        if all(state.state == "finished" for state in states):
            queued = [entry.detail for name, entry in record.entries.items() if name not in self._plan.fits]
            return ": ".join(["Writing the report"] * bool(self._plan.fits) + queued[:1])
        if all(state.state == "waiting" and not state.detail for state in states):
            return "Preparing. After an install this takes a minute longer, once."
        return ""


@contextlib.contextmanager
def showing_run(plan: Plan, stream: TextIO, plain: bool = False) -> Iterator[None]:
    """Show the run on this stream, from another thread, for as long as the block lasts."""
    view, ended = LiveView(plan, stream), threading.Event()
    console = Console(file=stream, force_terminal=stream.isatty() and not plain)
    live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

    def show() -> None:
        # A terminal that has gone must not end the run.
        with contextlib.suppress(OSError), live if console.is_interactive else contextlib.nullcontext():
            update = partial(view.draw, live) if console.is_interactive else view.log
            while not ended.is_set():
                began = time.monotonic()
                update()
                # Reading hundreds of fits from a slow disk must take only a small share of the time.
                ended.wait(max(2.0 if plan.site else 0.25, 30 * (time.monotonic() - began)))
            update(is_last=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _one_line(text: str) -> Text:
    """Return the text with no markup or control characters, to be cut where the terminal ends."""
    return Text("".join(filter(str.isprintable, text)), no_wrap=True, overflow="ellipsis")
