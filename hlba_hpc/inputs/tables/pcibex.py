"""Reads the results of PCIbex, which have a row for each event and name their columns in comments.

The events of one trial become one row. An element that took a response, such as the key `answer`, gives the
column `answer.response`. For each element that was shown or played before it, such as `target`, it also gives
`target_to_answer.rt`, in milliseconds. The start of a trial is no such onset, since a pause may follow it.
A screen that logs neither a response nor a time is no row. A trial that got no response logs that as NA.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.table import Source, Table, Wanted, from_records

_NAME = re.compile(r"# (\d{1,4})\. (.+?)\.?")
_SUBMISSION, _TRIAL = 2, 5  # So many of the first cells are the same throughout each.
_EVENT = ("PennElementType", "PennElementName", "Parameter", "Value", "EventTime", "Comments")
_RESPONSES = {"Key": ("PressedKey", "Key"), "Selector": ("Selection",), "Scale": ("Choice",)}
_ONSETS = ("print", "play")
_REMEDY = "Make a table with one row per trial, as with PCIbex's `read.pcibex` in R, and save it as CSV."

Event = dict[str, str]


def is_pcibex_results(start: str) -> bool:
    return start.startswith("#") and bool(re.search(r"# (Columns|The lines) below this comment are", start))


def read_pcibex_results(source: Source, lines: Iterable[str], wanted: Wanted) -> Table:
    trials, numbers = [], []
    for key, group in groupby(_events(source.name, lines), lambda event: list(event[1].values())[:_TRIAL]):
        at, events = zip(*group, strict=True)
        received, address = key[:_SUBMISSION]  # People who share a computer or a network share an address.
        trial = _trial(events)
        if headings_for("rt", trial) or any(name.endswith(".response") for name in trial):
            trials.append({"participant": f"{received}-{address[:6]}"} | trial)
            numbers.append(at[0])
    if not headings_for("rt", {name for trial in trials for name in trial}):
        raise InputError(
            f"{source.name} holds PCIbex's results, but logs no response together with the onset of its "
            f"stimulus, so hlba can't tell the response times. {_REMEDY}"
        )
    return from_records(source, trials, np.array(numbers), wanted)


def _events(where: str, lines: Iterable[str]) -> Iterator[tuple[int, Event]]:
    """Yield each row with its line. The comments name only those columns that have changed."""
    named: dict[int, str] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if comment := _NAME.fullmatch(line):
            at, name = int(comment[1]) - 1, comment[2]
            named[at] = name + "_2" * any(named.get(before) == name for before in range(at))
        elif line and not line.startswith("#"):
            cells = [cell.replace("%2C", ",") for cell in line.split(",")]
            event = {named.get(at, ""): cell for at, cell in enumerate(cells)}
            if "" in event or not event.keys() >= {*_EVENT[:5]}:
                raise InputError(
                    f"{where} holds results of PCIbex or Ibex, but line {number} is not a PennController "
                    f"event as the comments describe one, so hlba can't read them. {_REMEDY}"
                )
            yield number, event


def _trial(events: tuple[Event, ...]) -> dict[str, str]:
    """Join a trial's events. Several presses become lists, as other programs write them."""
    row = {name: cell for name, cell in list(events[-1].items())[_SUBMISSION:] if name not in _EVENT}
    onsets: dict[str, int] = {}
    lists: dict[str, list[str]] = {}
    for event in sorted(events, key=lambda event: _time(event) or np.inf):
        kind, name, parameter, value = (event[key] for key in _EVENT[:4])
        if parameter in _RESPONSES.get(kind, ()):
            lists.setdefault(f"{name}.response", []).append(value)
            for shown, onset in onsets.items() if _time(event) else ():
                lists.setdefault(f"{shown}_to_{name}.rt", []).append(str(_time(event) - onset))
        elif parameter.lower() in _ONSETS and _time(event):
            onsets.setdefault(name, _time(event))
        elif kind == "Var":
            row[name] = value
    return row | {name: cells[0] if len(cells) == 1 else str(cells) for name, cells in lists.items()}


def _time(event: Event) -> int:
    """Return when an event took place, in milliseconds, or 0 if it never did."""
    return int(event["EventTime"]) if re.fullmatch(r"[0-9]{1,18}", event["EventTime"]) else 0
