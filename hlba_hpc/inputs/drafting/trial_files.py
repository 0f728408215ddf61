"""Finds the files of trials in a folder, an archive or a glob, and tells them from the others."""

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, natural_order
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.globs import glob_for
from hlba_hpc.inputs.drafting.unknown_files import Probe, likely_names, probe_file
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import is_visible_table, name_matches, unpacked, unpacked_name
from hlba_hpc.inputs.tables.conventions import NO_TOOL, TOOLS, Tool, headings_for, tool_of
from hlba_hpc.inputs.tables.delimited import EmptyFile
from hlba_hpc.inputs.tables.sources import data_files
from hlba_hpc.inputs.tables.table import Table, stack
from hlba_hpc.inputs.trials.combined_table import path_fields
from hlba_hpc.inputs.trials.subject_table import id_column
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, listing, quoted

_DEEPEST = 6  # Folders are searched to this depth.


@dataclass(frozen=True)
class TrialFiles:
    """The files of trials that were found, joined into one table."""

    table: Table
    paths: list[Path]
    tool: Tool
    others: list[tuple[dict[str, str], Table]]  # These small tables lie beside them, under these keys.
    lacks_names: bool  # If so, the files have no header.


@dataclass(frozen=True)
class _Place:
    """The folder, archive or glob that the user named, with the names of the files in it."""

    root: Path
    names: list[Path]
    read: Callable[[Sequence[Path]], list[Probe]]
    key: str  # This key takes a pattern for the names: path or members. A glob has none, and stays as it is.


def find_trial_files(data: Draft, given: Path, folder: Path) -> TrialFiles:
    """Find the files of trials, and set the keys by which a study in `folder` finds them."""
    place = _open_place(given)
    data.set("path", _path_seen_from(folder, place.root), "absolute, or relative to this file")
    tool, names = _files_of_a_known_tool(place.names)
    probes = _shallowest_with_trials(place, names, at_once=tool is not NO_TOOL or not place.key)
    tasks = _files_by_task(probes, tool)
    rivals = {name: probes[name] for name in next(iter(tasks.values()), probes)}
    chosen = _files_of_main_kind(rivals)
    _state_files(data, place, list(chosen), tasks)
    table = _stacked(data, list(chosen.values()), str(given))
    small = _ask_about_other_files(data, {n: found for n, found in rivals.items() if n not in chosen}, chosen)
    if tool.subject_table:
        small = _tool_subject_table(place, next(iter(chosen)), tool)
    others = [(_keys_that_find(place, found, folder), found.table) for found in small if found.table]
    first = next(iter(chosen.values()))
    tool = tool if tool.path_fields else tool_of(table.columns)
    return TrialFiles(table, [found.file.name for found in chosen.values()], tool, others, first.lacks_names)


def _probe_files(paths: Sequence[Path], name: str) -> list[Probe]:
    size = sum(path.stat().st_size for path in paths)
    limits.enforce(name, size, limits.BYTES, "bytes", "Name fewer files.")
    with unpacked(paths, FileSpec(path=name)) as files:
        return [probe_file(file) for file in files]


def _open_place(given: Path) -> _Place:
    """List the tables in a folder, an archive or a glob. A folder's are read only when asked for."""
    if given.is_dir():
        files = list(_files_under(given))
        if names := [name for name in files if is_visible_table(name)]:
            return _Place(
                given, names, lambda some: _probe_files([given / n for n in some], str(given)), "path"
            )
        if not any(name.suffix == ".zip" and len(name.parts) == 1 for name in files):
            raise InputError(f"{given} holds no table. Name a file such as trials.csv, or a folder of them.")
        given = Path(glob.escape(str(given)), "*.zip")
    paths = data_files(FileSpec(path=str(given)), Path())
    probes, on_disk = _probe_files(paths, str(given)), set(paths)
    is_archive = len(paths) == 1 and probes[0].file.name not in on_disk
    root = paths[0] if is_archive else os.path.commonpath([path.absolute().parent for path in paths])
    found = {Path(os.path.relpath(each.file.name, root)): each for each in probes}
    return _Place(given, list(found), lambda some: [found[name] for name in some], "members" * is_archive)


def _files_under(root: Path) -> Iterator[Path]:
    count = 0
    for parent, folders, files in os.walk(root):
        here = Path(parent).relative_to(root)
        folders[:] = [name for name in folders if name[0] != "." and len(here.parts) < _DEEPEST]
        count += len(files)
        limits.enforce(str(root), count, 20 * limits.FILES, "files", "Name a subfolder.")
        yield from (here / name for name in files if Path(parent, name).is_file())


def _files_of_a_known_tool(names: list[Path]) -> tuple[Tool, list[Path]]:
    """Find a program whose way of naming files picks out its trials. Without one, return all the names."""
    names = sorted(names, key=lambda name: natural_order(str(name)))
    for tool in TOOLS:
        own = [name for name in names if any(name_matches(name, pattern) for pattern in tool.files)]
        if own := [name for name in own if not set(name.parts) & set(tool.other_folders)]:
            return tool, own
    return NO_TOOL, names


def _shallowest_with_trials(place: _Place, names: list[Path], at_once: bool) -> dict[Path, Probe]:
    """Read the files a level of folders at a time, until some have response times."""

    def depth(name: Path) -> int:
        return 0 if at_once else len(name.parts)

    probes: dict[Path, Probe] = {}
    for _, group in groupby(sorted(names, key=depth), depth):
        level = list(group)
        probes |= zip(level, place.read(level), strict=True)
        if any(found.times for found in probes.values()):
            break
    return probes


def _files_by_task(probes: dict[Path, Probe], tool: Tool) -> dict[str, list[Path]]:
    """Group the files by the part of their names that names a task. Prefer tasks with response times."""
    tasks: dict[str, list[Path]] = {}
    for name in probes if (label := tool.path_fields.get(tool.task)) else ():
        if fields := path_fields(f"_{label}{{task}}_", name):
            tasks.setdefault(f"_{label}{fields['task']}_", []).append(name)
    timed = {part: names for part, names in tasks.items() if any(probes[name].times for name in names)}
    return timed or tasks


def _files_of_main_kind(probes: dict[Path, Probe]) -> dict[Path, Probe]:
    """Pick the files of the kind that has most trials: one ending, and one column of response times."""
    read = {name: found for name, found in probes.items() if found.rows}
    if not read:
        first = next(iter(probes.values()))
        raise first.error or InputError(f"{first.file} has a header but no trials. It needs a row for each.")
    timed = {name: found for name, found in read.items() if found.times}
    timed = {name: found for name, found in timed.items() if not _has_one_row_per_subject(found)} or timed
    headed = {name: found for name, found in timed.items() if not found.lacks_names}

    def kinds(name: Path, found: Probe) -> list[tuple[object, ...]]:
        columns = found.times or [str(list(found.table.columns if found.table else ())[:2])]
        return [(unpacked_name(name).suffix, str(found.keys), column) for column in columns]

    sizes: Counter[tuple[object, ...]] = Counter()
    for name, found in (headed or timed or read).items():
        sizes[kinds(name, found)[0]] += found.rows
    best = sizes.most_common(1)[0][0]
    return {name: found for name, found in (timed or read).items() if best in kinds(name, found)}


def _state_files(data: Draft, place: _Place, wanted: list[Path], tasks: dict[str, list[Path]]) -> None:
    """Set `path` or `members`, and `skip`, so that they find just the wanted files."""
    key, root = place.key or "path", data.keys["path"]

    def pattern_and_strays(names: list[Path], part: str) -> tuple[str, list[Path]]:
        pattern, strays = glob_for(names, place.names, part, anchored=key == "path")
        if key == "members":
            return pattern, strays
        folder = glob.escape(root) if place.key else os.path.dirname(root)
        return os.path.normpath(os.path.join(folder, pattern if place.key else Path(pattern).name)), strays

    strays = [name for name in place.names if name not in set(wanted)]
    if place.key:
        pattern, strays = pattern_and_strays(wanted, next(iter(tasks), ""))
        where = "in the archive" if key == "members" else "absolute, or relative to this file"
        data.set(key, pattern, f"{counted(len(wanted), 'file')}; {where}")
    if len(tasks) > 1:
        each = ", ".join(as_yaml(pattern_and_strays(names, part)[0]) for part, names in tasks.items())
        data.ask(
            key,
            f"there are {len(tasks)} tasks, and a study is of one. Write its files here, as one of: {each}. "
            "The rest is drafted for the first. For another, run `hlba init` again with its pattern as "
            "--data.",
        )
    if strays:
        skipped = [glob.escape(name.as_posix()) for name in strays]
        data.set("skip", skipped, "these hold no trials of this kind")


def _stacked(data: Draft, chosen: list[Probe], name: str) -> Table:
    """Join the files' tables under the first one's headings, and set the keys that it took to read them."""
    tables = [found.table for found in chosen if found.table]
    limits.enforce_rows(name, sum(map(len, tables)))
    spelled = {header_key(heading): heading for heading in tables[0].columns}
    for at, table in enumerate(tables[1:], 1):
        columns = {spelled.get(header_key(heading), heading): own for heading, own in table.columns.items()}
        tables[at] = replace(table, columns=columns | table.columns)
    table, first = stack(name, tables) if len(tables) > 1 else tables[0], chosen[0]
    for key, value in first.keys.items():
        data.set(key, value, f"from {first.named_by}" if key == "columns" else "the one that has trials")
        if key != "columns" and len(first.rivals) > 1:
            data.ask(
                key,
                f"{listing(first.rivals)} may each hold trials. Write the one to read here. The rest is "
                f"drafted for {quoted(value)}.",
            )
    return _with_likely_names(data, table) if first.lacks_names else table


def _with_likely_names(data: Draft, table: Table) -> Table:
    """Ask for the names of a table's columns, and keep those whose values give their roles away."""
    names = likely_names(table, len(table.sources) == 1)
    row = ", ".join(column.text(0)[:20] for column in table.columns.values())
    data.ask(
        "columns",
        f"there is no header. Write the {len(table.columns)} columns' names here, in order, as in "
        f"{as_yaml([names.get(name, name) for name in table.columns])}. Give {listing(names.values())} to "
        f"the right columns, since the draft uses these names. The first row is {row}.",
    )
    return replace(table, columns={role: table.columns[name] for name, role in names.items()})


def _ask_about_other_files(data: Draft, others: dict[Path, Probe], chosen: dict[Path, Probe]) -> list[Probe]:
    """Ask about the files that are left out but may hold trials, and return those that plainly don't."""
    usual = np.median([found.rows for found in chosen.values()])
    stems = {unpacked_name(name).with_suffix("") for name in chosen}
    ending = unpacked_name(next(iter(chosen))).suffix
    doubtful, small = {}, []
    for name, found in others.items():
        if unpacked_name(name).with_suffix("") in stems or isinstance(found.error, EmptyFile):
            continue  # These are the same trials in another format, or a session that never began.
        is_alike = unpacked_name(name).suffix == ending and name.parts[:-2] == next(iter(chosen)).parts[:-2]
        is_many = found.rows >= usual / 2 and not _has_one_row_per_subject(found)
        if (found.error and is_alike) or (is_many and (is_alike or found.times)):
            doubtful[name] = found
        else:
            small.append(found)
    if doubtful:
        errors = [f" {found.error}" for found in doubtful.values() if found.error]
        data.confirm(
            f"{listing(map(str, doubtful), 5)} may hold trials too, but not in the form of the other files, "
            f"so the draft leaves them out.{''.join(errors[:1])} If they belong to the study, mend them and "
            "draft again."
        )
    return small


def _has_one_row_per_subject(found: Probe) -> bool:
    """Tell whether each row is another subject's. Beside times, a column called id may number trials."""
    if not (people := found.table):
        return False
    ids = next(iter(headings_for("subject", people.columns)), "") if found.times else id_column(people, "")
    return bool(ids) and len(people.columns[ids].values()) == len(people)


def _tool_subject_table(place: _Place, first: Path, tool: Tool) -> list[Probe]:
    """Read the program's own table of subjects, from a folder above their files."""
    if place.key == "members":
        names = [name for up in first.parents if (name := up / tool.subject_table) in place.names]
        return place.read(names[:1])
    start = place.read([first])[0].file.name.absolute()
    paths = [path for up in start.parents[:4] if (path := up / tool.subject_table).is_file()]
    return _probe_files(paths[:1], tool.subject_table)


def _keys_that_find(place: _Place, found: Probe, folder: Path) -> dict[str, str]:
    """Return the keys by which a study in `folder` finds and reads this one file."""
    if place.key != "members":
        return {"path": _path_seen_from(folder, found.file.name), **found.keys}
    member = found.file.name.relative_to(place.root).as_posix()
    return {"path": _path_seen_from(folder, place.root), "members": glob.escape(member), **found.keys}


def _path_seen_from(folder: Path, path: Path) -> str:
    """Write a path relative to `folder`, where the two are close enough to be moved together."""
    target = os.path.normpath(os.path.join(os.path.realpath(path.parent), path.name))
    relative = os.path.relpath(target, folder.resolve())
    return target if Path(relative).parts.count("..") > 2 else relative
