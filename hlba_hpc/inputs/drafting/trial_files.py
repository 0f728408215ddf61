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
from hlba_hpc.inputs.drafting.data_section import Section, as_yaml
from hlba_hpc.inputs.drafting.globs import pattern_for
from hlba_hpc.inputs.drafting.unknown_files import Probe, likely_names, probe
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import bare, is_table_name, name_matches, unpacked
from hlba_hpc.inputs.tables.conventions import NO_TOOL, TOOLS, Tool, named_like, tool_of
from hlba_hpc.inputs.tables.delimited import EmptyFile
from hlba_hpc.inputs.tables.sources import data_files
from hlba_hpc.inputs.tables.table import Table, stack
from hlba_hpc.inputs.trials.combined_table import path_fields
from hlba_hpc.inputs.trials.subject_table import id_column
from hlba_hpc.wording import counted, listing, quoted

_DEEPEST = 6  # folders


@dataclass(frozen=True)
class Survey:
    table: Table  # of all the files of trials
    paths: list[Path]  # those files
    tool: Tool
    others: list[tuple[dict[str, str], Table]]  # small tables beside them, each with the keys that find it
    lacks_names: bool


@dataclass(frozen=True)
class _Place:
    """Where the user pointed. Names are relative to it."""

    root: Path  # the folder, the archive or the glob
    names: list[Path]
    read: Callable[[Sequence[Path]], list[Probe]]
    key: str  # that takes a pattern for the names: path or members; or none, for a glob that stays as it is


def survey(data: Section, given: Path, folder: Path) -> Survey:
    """States in `data` how a study in `folder` finds the files."""
    place = _place(given)
    data.set("path", _seen_from(folder, place.root), "absolute, or relative to this file")
    tool, names = _by_tool(place.names)
    probes = _shallowest_with_trials(place, names, at_once=tool is not NO_TOOL or not place.key)
    tasks = _tasks(probes, tool)
    rivals = {
        name: found for name, found in probes.items() if not tasks or name in next(iter(tasks.values()))
    }
    family = _family(rivals)
    _state_files(data, place, list(family), tool, tasks)
    table = _stacked(data, list(family.values()), str(given))
    small = _sort_out(data, {n: found for n, found in rivals.items() if n not in family}, family)
    if tool.subject_table:
        small = _beside_the_subjects(place, next(iter(family)), tool)
    others = [(_keys_of(place, found, folder), found.table) for found in small if found.table]
    first = next(iter(family.values()))
    tool = tool if tool.path_fields else tool_of(table.columns)
    return Survey(table, [found.file.name for found in family.values()], tool, others, first.lacks_names)


def _probes(paths: Sequence[Path], name: str) -> list[Probe]:
    limits.enforce(
        name, sum(path.stat().st_size for path in paths), limits.BYTES, "bytes", "Name fewer files."
    )
    with unpacked(paths, FileSpec(path=name)) as files:
        return [probe(file) for file in files]


def _place(given: Path) -> _Place:
    if given.is_dir():
        files = list(_walk(given))
        if names := [name for name in files if is_table_name(name)]:
            return _Place(given, names, lambda some: _probes([given / n for n in some], str(given)), "path")
        if not any(name.suffix == ".zip" and len(name.parts) == 1 for name in files):
            raise InputError(f"{given} holds no table. Name a file such as trials.csv, or a folder of them.")
        given = Path(glob.escape(str(given)), "*.zip")
    paths = data_files(FileSpec(path=str(given)), Path())
    probes, on_disk = _probes(paths, str(given)), set(paths)
    is_archive = len(paths) == 1 and probes[0].file.name not in on_disk
    root = paths[0] if is_archive else os.path.commonpath([path.absolute().parent for path in paths])
    found = {Path(os.path.relpath(each.file.name, root)): each for each in probes}
    return _Place(given, list(found), lambda some: [found[name] for name in some], "members" * is_archive)


def _walk(root: Path) -> Iterator[Path]:
    count = 0
    for parent, folders, files in os.walk(root):
        here = Path(parent).relative_to(root)
        folders[:] = [name for name in folders if name[0] != "." and len(here.parts) < _DEEPEST]
        limits.enforce(
            str(root), count := count + len(files), 20 * limits.FILES, "files", "Name a subfolder."
        )
        yield from (here / name for name in files if Path(parent, name).is_file())


def _by_tool(names: list[Path]) -> tuple[Tool, list[Path]]:
    """The files that a program's way of naming them shows to hold its trials, or else all."""
    names = sorted(names, key=lambda name: natural_order(str(name)))
    for tool in TOOLS:
        own = [name for name in names if any(name_matches(name, pattern) for pattern in tool.files)]
        if own := [name for name in own if not set(name.parts) & set(tool.other_folders)]:
            return tool, own
    return NO_TOOL, names


def _shallowest_with_trials(place: _Place, names: list[Path], at_once: bool) -> dict[Path, Probe]:
    def depth(name: Path) -> int:
        return 0 if at_once else len(name.parts)

    probes: dict[Path, Probe] = {}
    for _, group in groupby(sorted(names, key=depth), depth):
        level = list(group)
        probes |= zip(level, place.read(level), strict=True)
        if any(found.times for found in probes.values()):
            break
    return probes


def _tasks(probes: dict[Path, Probe], tool: Tool) -> dict[str, list[Path]]:
    """The files of each task that has response times, by the part of their names that says so."""
    tasks: dict[str, list[Path]] = {}
    for name in probes if (label := tool.path_fields.get(tool.task)) else ():
        if fields := path_fields(f"_{label}{{task}}_", name):
            tasks.setdefault(f"_{label}{fields['task']}_", []).append(name)
    return {
        part: names for part, names in tasks.items() if any(probes[name].times for name in names)
    } or tasks


def _family(probes: dict[Path, Probe]) -> dict[Path, Probe]:
    """The files of the kind that has most trials: one ending, and one column of response times."""
    read = {name: found for name, found in probes.items() if found.rows}
    if not read:
        first = next(iter(probes.values()))
        raise first.error or InputError(f"{first.file} has a header but no trials. It needs a row for each.")
    timed = {name: found for name, found in read.items() if found.times}
    timed = {name: found for name, found in timed.items() if not _has_a_row_each(found)} or timed
    headed = {name: found for name, found in timed.items() if not found.lacks_names}

    def kinds(name: Path, found: Probe) -> list[tuple[object, ...]]:
        columns = found.times or [str(list(found.table.columns if found.table else ())[:2])]
        return [(bare(name).suffix, str(found.keys), column) for column in columns]

    sizes: Counter[tuple[object, ...]] = Counter()
    for name, found in (headed or timed or read).items():
        sizes[kinds(name, found)[0]] += found.rows
    best = sizes.most_common(1)[0][0]
    return {name: found for name, found in (timed or read).items() if best in kinds(name, found)}


def _state_files(
    data: Section, place: _Place, wanted: list[Path], tool: Tool, tasks: dict[str, list[Path]]
) -> None:
    key, root = place.key or "path", data.keys["path"]

    def value(names: list[Path], part: str) -> tuple[str, list[Path]]:
        pattern, strays = pattern_for(names, place.names, part, anchored=key == "path")
        if key == "members":
            return pattern, strays
        folder = glob.escape(root) if place.key else os.path.dirname(root)
        return os.path.normpath(os.path.join(folder, pattern if place.key else Path(pattern).name)), strays

    strays = [name for name in place.names if name not in set(wanted)]
    if place.key:
        pattern, strays = value(wanted, next(iter(tasks), ""))
        where = "in the archive" if key == "members" else "absolute, or relative to this file"
        data.set(key, pattern, f"{counted(len(wanted), 'file')}; {where}")
    if len(tasks) > 1:
        each = ", ".join(as_yaml(value(names, part)[0]) for part, names in tasks.items())
        data.ask(
            key,
            f"there are {len(tasks)} tasks, and a study is of one. Write its files here, as one of: {each}. "
            "The rest is drafted for the first. For another, run `hlba init` again with its pattern as "
            "--data.",
        )
    if strays:
        data.set(
            "skip", [glob.escape(name.as_posix()) for name in strays], "these hold no trials of this kind"
        )


def _stacked(data: Section, family: list[Probe], name: str) -> Table:
    """Under the first file's spelling of each heading."""
    tables = [found.table for found in family if found.table]
    limits.enforce_rows(name, sum(map(len, tables)))
    spelled = {header_key(heading): heading for heading in tables[0].columns}
    for at, table in enumerate(tables[1:], 1):
        columns = {spelled.get(header_key(heading), heading): own for heading, own in table.columns.items()}
        tables[at] = replace(table, columns=columns | table.columns)
    table, first = stack(name, tables) if len(tables) > 1 else tables[0], family[0]
    for key, value in first.keys.items():
        data.set(key, value, f"from {first.named_by}" if key == "columns" else "the one that has trials")
        if key != "columns" and len(first.rivals) > 1:
            data.ask(
                key,
                f"{listing(first.rivals)} may each hold trials. Write the one to read here. The rest is "
                f"drafted for {quoted(value)}.",
            )
    return _with_likely_names(data, table) if first.lacks_names else table


def _with_likely_names(data: Section, table: Table) -> Table:
    names = likely_names(table, len(table.sources) == 1)
    row = ", ".join(column.text(0)[:20] for column in table.columns.values())
    data.ask(
        "columns",
        f"there is no header. Write the {len(table.columns)} columns' names here, in order, as in "
        f"{as_yaml([names.get(name, name) for name in table.columns])}. Give {listing(names.values())} to "
        f"the right columns, since the draft uses these names. The first row is {row}.",
    )
    return replace(table, columns={role: table.columns[name] for name, role in names.items()})


def _sort_out(data: Section, others: dict[Path, Probe], family: dict[Path, Probe]) -> list[Probe]:
    """Asks about the files that are left out but may hold trials. Returns those that plainly don't."""
    usual = np.median([found.rows for found in family.values()])
    stems, ending = {bare(name).with_suffix("") for name in family}, bare(next(iter(family))).suffix
    doubtful, small = {}, []
    for name, found in others.items():
        if bare(name).with_suffix("") in stems or isinstance(found.error, EmptyFile):
            continue  # the same trials in another format, or a session that never began
        is_alike = bare(name).suffix == ending and name.parts[:-2] == next(iter(family)).parts[:-2]
        is_many = found.rows >= usual / 2 and not _has_a_row_each(found)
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


def _has_a_row_each(found: Probe) -> bool:
    """Whether each row is another subject's. Beside times, a column called id may number the trials."""
    if not (people := found.table):
        return False
    ids = next(iter(named_like("subject", people.columns)), "") if found.times else id_column(people, "")
    return bool(ids) and len(people.columns[ids].values()) == len(people)


def _beside_the_subjects(place: _Place, first: Path, tool: Tool) -> list[Probe]:
    """The program's own table of subjects, in a folder above their files."""
    if place.key == "members":
        return place.read(
            [name for up in first.parents if (name := up / tool.subject_table) in place.names][:1]
        )
    start = place.read([first])[0].file.name.absolute()
    paths = [path for up in start.parents[:4] if (path := up / tool.subject_table).is_file()]
    return _probes(paths[:1], tool.subject_table)


def _keys_of(place: _Place, found: Probe, folder: Path) -> dict[str, str]:
    if place.key != "members":
        return {"path": _seen_from(folder, found.file.name), **found.keys}
    member = found.file.name.relative_to(place.root).as_posix()
    return {"path": _seen_from(folder, place.root), "members": glob.escape(member), **found.keys}


def _seen_from(folder: Path, path: Path) -> str:
    """A relative path where the two are close enough to be moved together."""
    target = os.path.normpath(os.path.join(os.path.realpath(path.parent), path.name))
    relative = os.path.relpath(target, folder.resolve())
    return target if Path(relative).parts.count("..") > 2 else relative
