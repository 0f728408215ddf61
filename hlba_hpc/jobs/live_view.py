"""The live view of a run: redrawn in place in a terminal, and plain lines anywhere else."""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import TextIO

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.progress import bar
from hlba_hpc.jobs.queue_record import Notes
from hlba_hpc.jobs.status import FitState, fit_states
from hlba_hpc.jobs.time_left import PROGRESS, Outlook, duration

ORDER = ("failed", "running", "stopped", "waiting", "finished")  # when not all fits have room
MOST_ROWS = 24
QUIET_SECONDS = 60.0  # between plain lines that only say how far the fits are


class View:
    """Of a plan's pending fits. It reads only the files that `hlba status` does."""

    def __init__(self, plan: Plan, stream: TextIO, redraws: bool) -> None:
        self._plan, self._stream, self._redraws = plan, stream, redraws
        costs = {
            name: fit.needs.seconds * fit.needs.ranks or 1.0 for name, fit in plan.fits.items() if fit.pending
        }
        self._outlook = Outlook(costs)
        self._states = {name: FitState(name, "waiting", "", None) for name in costs}
        self._earlier = {state.fit: state for state in fit_states(plan, list(costs))}
        for state in self._earlier.values():
            self._outlook.resumes(state.fit, state.detail)
        self._drawn, self._spoke, self._aside = list[str](), time.monotonic(), ""

    def update(self, is_last: bool = False) -> None:
        before, now = dict(self._states), time.monotonic()
        for state in fit_states(self._plan, [name for name in before if before[name].state != "finished"]):
            if state.state != "running" and state == self._earlier.get(state.fit):
                continue  # how an earlier run left it
            self._earlier.pop(state.fit, None)
            self._states[state.fit] = state
            if state.state == "running":
                self._outlook.runs(state.fit, state.detail, now)
            elif state.state in ("finished", "failed"):
                self._outlook.ends(state.fit, state.state == "finished")
        if self._redraws:
            self._draw(now, is_last)
        elif not is_last or before != self._states:
            self._narrate(before, now, is_last)
        self._stream.flush()

    def _headline(self, now: float) -> str:
        counts = Counter(state.state for state in self._states.values())
        parts = [f"{counts['finished']} of {len(self._states)} fits finished"]
        parts += [f"{counts[state]} {state}" for state in ORDER[:-1] if counts[state]]
        left = self._outlook.seconds_left(now)
        return ", ".join(parts) + (f"; about {duration(left)} left" if left and counts["running"] else "")

    def _beside_the_fits(self) -> str:
        notes, states = Notes(self._plan), {state.state for state in self._states.values()}
        if notes.trouble:
            return notes.trouble
        if states <= {"finished"}:
            queued = [note.detail for name, note in notes.by_name.items() if name not in self._plan.fits]
            return ": ".join(["Writing the report"] * bool(self._plan.fits) + queued[:1])
        if all(state.state == "waiting" and not state.detail for state in self._states.values()):
            return "Preparing. After an install this takes a minute longer, once."
        return ""

    def _draw(self, now: float, is_last: bool) -> None:
        columns, height = (size or usual for size, usual in zip(self._terminal(), (80, 24), strict=True))
        states, room = list(self._states.values()), max(1, min(MOST_ROWS, height - 4))
        if len(states) > room:
            states = sorted(states, key=lambda state: ORDER.index(state.state))[:room]
        width = min(max((len(state.fit) for state in states), default=0), columns // 2)
        lines = [f"{_shortened(state.fit, width):<{width}}  {_row(state)}" for state in states]
        lines += [self._headline(now)] * bool(states)
        lines += [] if is_last else filter(None, [self._beside_the_fits()])
        # A line that wrapped would throw out the count of lines to go back over.
        lines = ["".join(filter(str.isprintable, line))[: columns - 1] for line in lines]
        if lines != self._drawn:
            back = f"\x1b[{len(self._drawn)}A" * bool(self._drawn)
            self._stream.write(f"\r{back}" + "".join(f"{line}\x1b[K\n" for line in lines) + "\x1b[J")
            self._drawn = lines

    def _terminal(self) -> tuple[int, int]:
        columns, height = os.get_terminal_size(self._stream.fileno())
        return columns, height

    def _narrate(self, before: dict[str, FitState], now: float, is_last: bool) -> None:
        lines, waits = [], Counter[str]()
        for name, state in self._states.items():
            if state.state == "waiting":
                waits.update([state.detail] * (state.detail not in ("", before[name].detail)))
            elif state.state != before[name].state:
                why = f": {state.detail}" * (state.state in ("failed", "stopped"))
                lines.append(f"{'Started' if state.state == 'running' else state.state.title()} {name}{why}")
        lines += [f"{count} waiting: {detail}" for detail, count in waits.items()]
        running = [state for state in self._states.values() if state.state == "running"]
        if running and now - self._spoke >= QUIET_SECONDS:
            lines += [f"{state.fit}: {state.detail}" for state in running[:MOST_ROWS]]
        if any(line.startswith("Finished ") for line in lines) or (
            running and now - self._spoke >= QUIET_SECONDS
        ):
            lines.append(self._headline(now))
            self._spoke = now
        aside = "" if is_last else self._beside_the_fits()
        lines += [aside] * (aside not in ("", self._aside))
        self._aside = aside
        self._stream.writelines(f"{line}\n" for line in lines)


@contextlib.contextmanager
def watching(plan: Plan, stream: TextIO, plain: bool = False) -> Iterator[None]:
    """Show the run on this stream for as long as the block lasts."""
    view = View(plan, stream, not plain and stream.isatty() and os.environ.get("TERM") != "dumb")
    seconds, ended = 2.0 if plan.site else 0.25, threading.Event()

    def watch() -> None:
        with contextlib.suppress(OSError):  # a terminal that has gone must not end the run
            while not ended.is_set():
                began = time.monotonic()
                view.update()
                ended.wait(max(seconds, 30 * (time.monotonic() - began)))  # hundreds of fits, on a slow disk
            view.update(is_last=True)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _row(state: FitState) -> str:
    if state.state == "running" and (found := PROGRESS.match(state.detail)):
        phase = state.detail[: found.start(3)]
        return f"{phase:<14}{bar(int(found[3]) / 100)}{state.detail[found.end() :]}"
    return f"{state.state:<14}{state.detail}".rstrip()


def _shortened(name: str, width: int) -> str:
    return name if len(name) <= width else f"...{name[3 - width :]}"
