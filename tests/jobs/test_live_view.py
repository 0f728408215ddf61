"""The live view, of fits whose files are written by hand."""

import contextlib
import dataclasses
import io
import pty
import re
import socket
import termios
import time

import pytest

from hlba_hpc.jobs.live_view import View
from hlba_hpc.jobs.plan import make_plan
from hlba_hpc.jobs.time_left import SPANS, Outlook
from hlba_hpc.results.storage.checkpoint import Checkpoint, Status
from hlba_hpc.results.storage.hdf5 import save_result
from tests.commands import tiny_study


@pytest.fixture
def plan(tmp_path):
    return make_plan(tiny_study(tmp_path, replicates=30), tmp_path / "out", 1, None)


def post(plan, name, state, detail):
    status = Status(state, plan.fits[name].fingerprint, socket.gethostname(), time.time(), detail)
    Checkpoint(plan.result(name)).post(status)


def finish(plan, name, result):
    save_result(dataclasses.replace(result, fingerprint=plan.fits[name].fingerprint), plan.result(name))


def screen(output):
    """The lines that a terminal is left with. Each redraw must go back to the very top."""
    lines = []
    for frame in output.split("\x1b[J")[:-1]:
        back = re.match(r"\r(?:\x1b\[(\d+)A)?", frame)
        assert int(back[1] or 0) == len(lines)
        lines = frame[back.end() :].split("\x1b[K\r\n")[:-1]
    return lines


def test_a_terminal_shows_one_view_that_fits_it(plan, unbroken):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (10, 70))
    with open(theirs, "w") as terminal, Checkpoint(plan.result("threshold/smc-20")).claimed():
        view = View(plan, terminal, redraws=True)
        view.update()
        finish(plan, "threshold/smc-1", unbroken)
        post(plan, "threshold/smc-20", "running", "reverse 2 50%")
        post(plan, "threshold/smc-30", "failed", "odd\x1b[2J\n" + "words " * 40)
        view.update()
    output = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as reader:
        while chunk := reader.read(4096):
            output += chunk
    lines = screen(output.decode())
    assert len(lines) < 10
    assert all(len(line) < 70 and line.isprintable() for line in lines)
    assert lines[0].split()[:2] == ["threshold/smc-30", "failed"]
    assert lines[1] == "threshold/smc-20  reverse 2     [##########          ]  50%"
    assert lines[-1] == "1 of 30 fits finished, 1 failed, 1 running, 27 waiting"


def test_a_log_gets_each_event_once_and_none_of_an_earlier_run(plan, unbroken):
    post(plan, "threshold/smc-2", "failed", "last week's error")
    view = View(plan, log := io.StringIO(), redraws=False)
    with Checkpoint(plan.result("threshold/smc-1")).claimed():
        for detail in ("pilot 10%", "pilot 20%"):
            post(plan, "threshold/smc-1", "running", detail)
            view.update()
        finish(plan, "threshold/smc-1", unbroken)
    view.update()
    view.update(is_last=True)
    assert log.getvalue().splitlines() == [
        "Started threshold/smc-1",
        "Finished threshold/smc-1",
        "1 of 30 fits finished, 29 waiting",
    ]


def test_the_time_left_follows_the_pace_the_costs_and_a_rise_in_effort():
    outlook = Outlook({"short": 1, "long": 3, "resumed": 1})
    outlook.resumes("resumed", "stopped at draws 100%. The work is saved")
    outlook.runs("short", "peaks 0%", now=100)
    assert outlook.seconds_left(now=101) is None
    outlook.ends("short", is_finished=True)
    assert outlook.seconds_left(now=110) == pytest.approx(30)
    outlook.runs("long", "tempering 100%, on n1", now=135)
    nearly = outlook.seconds_left(now=135)
    assert 0 < nearly < 10
    outlook.runs("long", "chains 2 0%", now=135)
    assert outlook.seconds_left(now=135) > 2 * nearly


def test_every_phase_of_a_fit_has_its_place(unbroken):
    assert {re.match(r"[\w-]+", phase)[0] for phase in unbroken.outcome.seconds} <= set(SPANS)
