"""Finds the trials among the variables of an R or MATLAB file, and stacks a list of tables into one."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hlba_hpc.inputs.cell_text import as_text, header_key
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.frames import read_frame
from hlba_hpc.inputs.tables.table import Column, NoHeader, Source, Table, Wanted, check_width, choose_table
from hlba_hpc.wording import listing

ELEMENT = "element"
"""This column holds each table's name or number in its list. That may be a subject's, or a block's."""
_EVERY = "all"  # This names the stack of a file's own variables.


@dataclass(frozen=True)
class Container:
    """A workspace, a list, a cell array or a struct. A member is a frame, a matrix, a container or None."""

    members: dict[str, Any]
    is_numbered: bool = False
    is_workspace: bool = False  # Its variables are often copies of each other, so the study must choose.


@dataclass(frozen=True)
class Candidate:
    """A table that may hold the trials: one frame or matrix, or several with their places in a list."""

    pieces: list[tuple[tuple[str, ...], Any]]
    is_aside: bool = False  # It is read only if it is named, as one table of a list of subjects is.
    left_out: tuple[str, ...] = ()  # These elements of the list hold something else.

    @property
    def header(self) -> list[str]:
        return [str(name) for name in getattr(self.pieces[0][1], "columns", ())]

    @property
    def form(self) -> frozenset[str | int]:
        """Return what the tables of one list have in common: their headings, or a matrix's sides."""
        return frozenset(map(header_key, self.header)) or frozenset(self.pieces[0][1].shape)


def with_constants(value: Any, singles: Mapping[str, Any], is_listed: bool = False) -> Any:
    """Add the single values that stand beside a frame, such as an id, to it or to each frame of a list."""
    if isinstance(value, Container) and (value.is_numbered or is_listed):
        members = {key: with_constants(own, singles, True) for key, own in value.members.items()}
        return replace(value, members=members)
    if hasattr(value, "assign"):
        return value.assign(**{key: [cell] * len(value) for key, cell in singles.items() if key not in value})
    return value


def candidates(value: Any) -> dict[str, Candidate]:
    """Name each table within a value by its path, such as results.trials."""
    if not isinstance(value, Container):
        return {} if value is None else {"": Candidate([((), value)])}
    inner = {name: candidates(member) for name, member in value.members.items()}
    found, stacked = {}, set()
    for path in dict.fromkeys(path for own in inner.values() for path in own):
        alike = _alike({name: own[path] for name, own in inner.items() if path in own})
        if (len(alike) > 1 or value.is_numbered) and not all(own.is_aside for own in alike.values()):
            pieces = [((name, *place), table) for name, own in alike.items() for place, table in own.pieces]
            others = [name for name in inner if name not in alike and value.members[name] is not None]
            is_whole = value.is_numbered or _are_one_study(alike)
            is_aside = value.is_workspace and not is_whole
            found[path] = Candidate(pieces, is_aside, tuple(others) if value.is_numbered else ())
            if is_whole and not value.is_workspace:
                stacked |= {(name, path) for name in alike}
    for name, own in inner.items():
        for path, each in own.items():
            full = ".".join(filter(None, [name, path]))
            found[full] = replace(each, is_aside=True) if (name, path) in stacked else each
    return found


def _alike(tables: dict[str, Candidate]) -> dict[str, Candidate]:
    """Keep the tables that have at least half of the commonest form, and of which that is half."""
    forms = {name: own.form for name, own in tables.items()}
    usual = Counter(forms.values()).most_common(1)[0][0]
    return {n: tables[n] for n, form in forms.items() if 2 * len(form & usual) >= max(len(form), len(usual))}


def _are_one_study(tables: dict[str, Candidate]) -> bool:
    """Tell whether named tables make one whole, as s1 and s2 do, and practice and main may not."""
    frames = [table for own in tables.values() for _, table in own.pieces]
    for name in headings_for("subject", next(iter(tables.values())).header):
        ids = [set(map(as_text, frame[name])) for frame in frames if name in getattr(frame, "columns", ())]
        return sum(map(len, ids)) == len(set().union(*ids))
    return len({re.sub(r"\d+", "", name) for name in tables}) == 1


def read_candidate(file: str, found: dict[str, Candidate], spec: FileSpec, wanted: Wanted) -> Table:
    """Read the table that the study names, or else the only one that could be meant."""
    if list(found) == [""]:
        return _read_pieces(file, found[""], spec, wanted)
    found = {name or _EVERY: each for name, each in found.items()}
    likely = [name for name, each in found.items() if not each.is_aside]
    headed = [name for name in likely if wanted.found_in(found[name].header) >= 2]
    name = choose_table(file, "object", spec.object, list(dict.fromkeys([*likely, *found])), headed or likely)
    return _read_pieces(f"{file}, variable {name}", found[name], spec, wanted)


def _read_pieces(where: str, candidate: Candidate, spec: FileSpec, wanted: Wanted) -> Table:
    places, pieces = zip(*candidate.pieces, strict=True)
    limits.enforce_cells(where, sum(piece.size for piece in pieces))
    frames = list(_with_headers(where, pieces, spec.columns))
    if not places[0]:
        return read_frame(frames[0], wanted, where)
    tables = [read_frame(frame, replace(wanted, everything=True), where) for frame in frames]
    lengths = [len(table) for table in tables]
    limits.enforce_rows(where, sum(lengths))
    columns = _joined_columns(tables)
    header = list(dict.fromkeys(name for table in tables for name in table.sources[0].header))
    taken = set(map(header_key, header))
    names = (name for k in range(1, 99) if (name := ELEMENT + f"_{k}" * (k > 1)) not in taken)
    rows = np.repeat(np.arange(len(tables)), lengths)
    own = {next(names): Column.coded(level, rows) for level in zip(*places, strict=False)}
    positions = np.concatenate([table.sources[0].positions for table in tables])
    source = Source(where, (*own, *header), positions, elements=tuple(own))
    warning = f"{where}: the elements {listing(candidate.left_out)} hold no such table, so they are left out."
    return Table(where, (source,), own | columns, (warning,) if candidate.left_out else ())


def _joined_columns(tables: list[Table]) -> dict[str, Column]:
    """Join the columns end to end. A table that lacks one has empty cells there."""
    keyed = [{header_key(name): column for name, column in table.columns.items()} for table in tables]
    names = {header_key(name): name for table in reversed(tables) for name in table.columns}
    blanks = [Column.coded([""], np.zeros(len(table), int)) for table in tables]
    return {
        names[key]: Column.stacked([own.get(key, blank) for own, blank in zip(keyed, blanks, strict=True)])
        for key in dict.fromkeys(key for own in keyed for key in own)
    }


def _with_headers(where: str, pieces: tuple[Any, ...], stated: list[str] | None) -> Iterator[Any]:
    """Make a frame of each bare matrix. Its columns run along the side that all share, or the shorter."""
    import pandas as pd

    shapes = np.array([piece.shape for piece in pieces])
    sides = [side for side in (1, 0) if len(set(shapes[:, side])) == 1] or [1]
    side = min(sides, key=lambda side: shapes[0, side])
    for piece in pieces:
        if isinstance(piece, np.ndarray):
            if stated is None:
                raise NoHeader(where, piece.shape[side])
            check_width(where, piece.shape[side], stated)
            piece = pd.DataFrame(piece if side else piece.T, columns=stated)
        yield piece
