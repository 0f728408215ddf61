"""The live view, of fits whose files are written by hand."""

import contextlib
import dataclasses
import io
import pty
import re
import socket
import sys
import termios
import threading
import time

import pytest

from hlba_hpc.jobs.live_view import LiveView, showing_run
from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.progress import Progress
from hlba_hpc.jobs.time_left import time_left, work_done_and_left
from hlba_hpc.results.storage.checkpoint import Checkpoint, Status
from hlba_hpc.results.storage.hdf5 import save_result
from tests.commands import fit_command, run, tiny_study


@pytest.fixture
def plan(tmp_path):
    return plan_study(tiny_study(tmp_path, replicates=30), tmp_path / "out", 1, None)


def post(plan, name, state, detail, *work):
    status = Status(state, plan.fits[name].fingerprint, socket.gethostname(), time.time(), detail, *work)
    Checkpoint(plan.result(name)).post(status)


def finish(plan, name, result):
    save_result(dataclasses.replace(result, fingerprint=plan.fits[name].fingerprint), plan.result(name))


@contextlib.contextmanager
def terminal(monkeypatch, lines):
    """Yield a terminal of 10 by 70. Afterwards, `lines` has the text that is left on its screen."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (10, 70))
    chunks = []

    def read():
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as reader:
            while chunk := reader.read(4096):
                chunks.append(chunk)

    (reading := threading.Thread(target=read)).start()
    with open(theirs, "w", encoding="utf-8") as stream:
        yield stream
    reading.join()
    output = b"".join(chunks).decode()
    assert output.count("\x1b[?25l") == output.count("\x1b[?25h"), "the cursor stays hidden"
    lines.append("")
    for part in re.split(r"(\r\n|\r|\x1b\[1A)", re.sub(r"\x1b\[(\?25[lh]|[\d;]*m|2K)", "", output)):
        if part == "\r\n":
            lines.append("")
        elif part in ("\r", "\x1b[1A"):  # What follows replaces this line, or the one above too.
            lines[-1 if part == "\r" else -2 :] = [""]
        else:
            lines[-1] += part
    assert lines.pop() == ""


def test_a_terminal_shows_one_view_that_fits_it(plan, unbroken, monkeypatch):
    claim = Checkpoint(plan.result("threshold/smc-20")).claimed()
    with terminal(monkeypatch, lines := []) as stream, claim, showing_run(plan, stream):
        time.sleep(0.1)
        finish(plan, "threshold/smc-1", unbroken)
        post(plan, "threshold/smc-20", "running", "reverse 2 10%", 0.6, 0.6)
        post(plan, "threshold/smc-30", "failed", "[red]:cat:\x1b[2J\n" + "words " * 40)
    assert len(lines) < 10
    assert all(len(line) <= 70 and line.isprintable() for line in lines)
    assert lines[0].split()[:3] == ["threshold/smc-30", "failed", "[red]:cat:[2Jwords"]
    assert lines[1].rstrip() == f"threshold/smc-20  {'━' * 10}╺{'━' * 9}  reverse 2 10%"
    assert lines[-1].rstrip() == "1 of 30 fits finished, 1 failed, 1 running, 27 waiting"


def test_a_terminal_keeps_one_bar_for_each_phase_of_a_fit(monkeypatch):
    with terminal(monkeypatch, lines := []) as stream, contextlib.redirect_stderr(stream):
        progress = Progress("[red]", shown=True)
        for phase, done in (("one", 0.5), ("one", 1), ("two", 1)):
            progress.record(phase, None, done)
    assert lines == [f"[red]: {phase:<14} {'━' * 20} 100%     0 s" for phase in ("one", "two")]


def test_a_fit_that_writes_to_a_log_does_without_rich(study, tmp_path):
    said = run([sys.executable, "-X", "importtime", *fit_command(study, tmp_path / "fit.h5")[1:]]).stderr
    assert re.search(r"\| +numba$", said, re.MULTILINE)
    assert not re.search(r"\| +rich\b", said)
    assert "100%" in said
    assert "\x1b" not in said


def test_a_log_gets_each_event_once_and_none_of_an_earlier_run(plan, unbroken):
    post(plan, "threshold/smc-2", "failed", "last week's error")
    view = LiveView(plan, log := io.StringIO())
    with Checkpoint(plan.result("threshold/smc-1")).claimed():
        for detail in ("pilot 10%", "pilot 20%"):
            post(plan, "threshold/smc-1", "running", detail)
            view.log()
        finish(plan, "threshold/smc-1", unbroken)
    view.log()
    view.log(is_last=True)
    assert log.getvalue().splitlines() == [
        "Started threshold/smc-1",
        "Finished threshold/smc-1",
        "1 of 30 fits finished, 29 waiting",
    ]


def test_the_time_left_follows_this_runs_pace_and_leaves_out_a_failed_fit(plan, unbroken, monkeypatch):
    post(plan, "threshold/smc-1", "stopped", "by an earlier run", 0.5, 0.5)
    view = LiveView(plan, log := io.StringIO())
    with Checkpoint(plan.result("threshold/smc-1")).claimed():
        view.log()
        post(plan, "threshold/smc-1", "running", "any words", 0.9, 0.1)
        finish(plan, "threshold/smc-2", unbroken)
        post(plan, "threshold/smc-3", "failed", "no")
        later = time.monotonic() + 140
        monkeypatch.setattr(time, "monotonic", lambda: later)
        view.log()
    # 1.4 fits took 140 s, so the 27.1 that are left take 2,710 s.
    assert log.getvalue().splitlines()[-1].endswith("; about 45 min left")


@pytest.mark.parametrize(
    ("done", "left", "seconds", "said"),
    [(1, 3, 10, "30 s"), (1, 3, 1, ""), (0.01, 3, 10, ""), (1, 10, 900, "2.5 h")],
)
def test_the_time_left_is_rounded_and_waits_for_a_pace(done, left, seconds, said):
    assert time_left(done, left, seconds) == said


def test_a_fit_that_repeats_a_phase_has_more_left():
    nearly = dict.fromkeys(("peaks", "pilot", "chains", "reverse", "tempering"), 1)
    done, left = work_done_and_left(nearly)
    assert 0.7 < done == pytest.approx(1 - left)
    assert work_done_and_left(nearly | {"reverse 2": 0, "tempering 2": 0})[1] > 2 * left


def test_the_phases_of_a_real_fit_add_up_to_about_one_fit(unbroken):
    done, left = work_done_and_left(dict.fromkeys(unbroken.outcome.seconds, 1))
    assert done > 0.8
    assert left < 0.2
