"""Reads the text log that E-Prime writes beside each of its data files.

A log is a header and then frames of `name: value` lines. A frame has a level, and comes after the deeper
frames that it holds: a block follows its trials. Each frame but the session's becomes a row, which also has
the attributes of the header and of the frames above it. It doesn't get their objects' properties, such as
`Probe.RT`, so a response is in one row only.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.tables.table import Source, Table, Wanted, from_records

_STARTS = ("*** Header Start ***", "*** LogFrame Start ***")
_ENDS = ("*** Header End ***", "*** LogFrame End ***")
_HEADER, _SESSION, _DEEPEST = 0, 1, 10
_LEVELS = ("Session", "Session", "Block", "Trial", "SubTrial")  # These are E-DataAid's names.


@dataclass(frozen=True)
class _Frame:
    """One LogFrame block of an E-Prime log: its level of nesting, its line and its attributes."""

    level: int
    line: int
    values: dict[str, str]


def is_eprime_log(start: str) -> bool:
    return start.lstrip().startswith(_STARTS[0])


def read_eprime_log(source: Source, lines: Iterable[str], wanted: Wanted) -> Table:
    sessions: list[list[_Frame]] = []  # Several logs may have been joined into one file.
    for frame in _parse_frames(source.name, lines):
        if frame.level == _HEADER or not sessions:
            sessions.append([])
        sessions[-1].append(frame)
    rows = [row for frames in sessions for row in _rows(frames)]
    numbers = np.array([row.line for row in rows])
    return from_records(source, [row.values for row in rows], numbers, wanted)


def _parse_frames(where: str, lines: Iterable[str]) -> Iterator[_Frame]:
    frame, level = None, _SESSION + 1
    for number, line in enumerate(map(str.strip, lines), 1):
        line = line.lstrip("\ufeff")
        name, colon, value = (part.strip() for part in line.partition(":"))
        if line in _STARTS:
            if frame:
                break
            frame = _Frame(_HEADER if line == _STARTS[0] else level, number, {})
        elif frame and line in _ENDS:
            yield frame
            frame = None
        elif frame and colon:
            frame.values[name] = value
        elif name == "Level" and value in map(str, range(_SESSION, _DEEPEST + 1)):
            level = int(value)
        elif colon and not frame:
            raise InputError(f"{where}, line {number}: this is outside any frame of the log. Remove it.")
    if frame:
        raise InputError(f"{where}, line {frame.line}: the frame that starts here has no end. Remove it.")


def _rows(frames: list[_Frame]) -> list[_Frame]:
    """Make a row of each frame of one session, with the attributes of the frames above it."""
    header = frames[0].values if frames[0].level == _HEADER else {}
    shared = {name: value for name, value in header.items() if name not in ("LevelName", "VersionPersist")}
    above = [_Frame(_HEADER, 0, shared)]
    rows = []
    for frame in reversed(frames):
        if frame.level == _HEADER:
            continue
        above = [other for other in above if other.level < frame.level]
        values = dict(frame.values)
        for other in reversed(above):
            level = _LEVELS[other.level] if other.level < len(_LEVELS) else f"LogLevel{other.level}"
            for name, value in other.values.items():
                if "." not in name and values.setdefault(name, value) != value:
                    values[f"{name}[{level}]"] = value
        above.append(frame)
        if frame.level > _SESSION:
            rows.append(_Frame(frame.level, frame.line, values))
    return rows[::-1]
