"""Guesses who did each trial: from a column, or from the files' paths."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.drafting.column_values import comes_in_runs, likely_ids
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.trial_files import TrialFiles
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import unpacked_name
from hlba_hpc.inputs.tables.conventions import NO_TOOL, PATH_LABELS, TIME_STAMP, TOOLS, Tool, headings_for
from hlba_hpc.inputs.tables.table import Column, Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.combined_table import path_fields, subject_names
from hlba_hpc.inputs.trials.doubts.reading import determines
from hlba_hpc.inputs.trials.subject_table import id_column, rows_of_ids, with_subject_table
from hlba_hpc.wording import counted, listing, quoted

_PART = rf"[\da-f]{{8}}(-[\da-f]{{4}}){{3}}-[\da-f]{{12}}|{TIME_STAMP}|[^\W_]+"  # A UUID is one part.
_NEARLY_ALL = 0.95
_MOST_PARTS = 8


def guess_subject(data: Draft, found: TrialFiles, timed: Flags) -> Table:
    """Set `subject`, and return the table with any columns that the files' paths had to give."""
    table, paths = found.table, found.paths
    if templates := _tool_templates(paths, found.tool):
        return _state_ids_from_paths(data, table, paths, templates)
    ids, constant = _id_columns(table, timed, found.tool)
    if ids:
        values = table.columns[ids[0]].values(timed)
        data.set("subject", ids[0], f"guessed: {counted(len(values), 'subject')} ({listing(values, 3)})")
        return table
    if len(paths) > 1 and not constant:
        return _guess_ids_from_files(data, table, paths, has_people=bool(found.others))
    data.set("subject", "subject", "the column of ids")
    if not found.lacks_names or len(paths) == 1:
        table = _ask_for_ids(data, table, paths, constant, timed)
    return table


def _id_columns(table: Table, timed: Flags, tool: Tool) -> tuple[list[str], list[str]]:
    """List the columns named like ids that tell people apart, and those that have just one value."""
    sure = headings_for("subject", table.columns, tool)
    doubtful = [name for name in headings_for("doubtful subject", table.columns) if name != "S"]
    ids, constant = [], []
    for name in dict.fromkeys([*sure, *doubtful]):
        column = table.columns[name]
        filled = timed & ~blank_rows(column)
        count = len(column.values(filled))
        most = min(limits.SUBJECTS, filled.sum() / 2)
        if filled.sum() < _NEARLY_ALL * timed.sum() or not 0 < count <= most:
            continue
        if count == 1:
            constant.append(name)
        elif name in sure or (comes_in_runs(column, filled) and _suits_the_files(table, column, filled)):
            ids.append(name)
    return sorted(ids, key=lambda name: not comes_in_runs(table.columns[name], timed)), constant


def _suits_the_files(table: Table, column: Column, rows: Flags) -> bool:
    """Tell whether each file has one value of a column, or else values that no other file has."""
    codes = column.coding(rows)
    each = [set(np.unique(codes[span][rows[span]]).tolist()) for _, span in table.spans()]
    return max(map(len, each)) == 1 or sum(map(len, each)) == len(set().union(*each))


def _ask_for_ids(data: Draft, table: Table, paths: list[Path], constant: list[str], timed: Flags) -> Table:
    """Ask which column holds the ids, and add a stand-in so that the rest can be drafted."""
    problem = "no column is named like the subjects' ids"
    if constant:
        problem = f"{quoted(constant[0])} is {listing(table.columns[constant[0]].values(timed))} in every row"
    likely = [name for name in likely_ids(table) if not blank_rows(table.columns[name])[timed].any()]
    hint = f", perhaps {listing(likely, 3)}" if likely else ""
    template = "{file}" + paths[0].name[len(unpacked_name(paths[0]).stem) :]
    if len({path.name for path in paths}) < len(paths):
        template = "{file}/*" + template.removeprefix("{file}")
    data.set("from_path", [template], "makes a column of the files' names")
    each = "each file is" if len(paths) > 1 else "all the trials are"
    data.ask("subject", f"{problem}. Write the column of ids here{hint}. If {each} one person's, write file.")
    table = _with_path_fields(table, paths, [template])
    stand_in = table.columns[likely[0] if likely and len(paths) == 1 and not constant else "file"]
    return replace(table, columns=table.columns | {"subject": stand_in})


def _tool_templates(paths: Sequence[Path], tool: Tool) -> list[str]:
    """List the program's own `from_path` templates that fit every path."""
    templates = [f"{label}{{{name}}}_" for name, label in tool.path_fields.items() if name != tool.task]
    templates += [own.id_in_path for own in TOOLS if own.id_in_path and tool.name in ("", own.name)]
    return [template for template in templates if all(path_fields(template, path) for path in paths)]


def _state_ids_from_paths(data: Draft, table: Table, paths: Sequence[Path], templates: list[str]) -> Table:
    table = _with_path_fields(table, paths, templates)
    ids = table.columns["subject"].values()
    data.set("from_path", templates, "guessed: makes columns of these parts of each file's path")
    data.set("subject", "subject", f"{counted(len(ids), 'subject')} ({listing(ids, 3)})")
    return table


def _with_path_fields(table: Table, paths: Sequence[Path], templates: list[str]) -> Table:
    columns = dict(table.columns)
    for template in templates:
        fields = [path_fields(template, path) or {} for path in paths]
        columns |= {name: _column_by_file(table, [own.get(name, "") for own in fields]) for name in fields[0]}
    return replace(table, columns=columns)


def _column_by_file(table: Table, texts: Sequence[str]) -> Column:
    """Make a column in which all the rows of each file have that file's text."""
    own = Column.of(texts)
    return Column(own.labels, np.repeat(own.codes, [len(source.positions) for source in table.sources]))


def _guess_ids_from_files(data: Draft, table: Table, paths: list[Path], has_people: bool) -> Table:
    """Make each file a subject, unless the names show that a person has several."""
    root = os.path.commonpath([path.absolute().parent for path in paths])
    names = [unpacked_name(path).absolute().relative_to(root).with_suffix("").as_posix() for path in paths]
    templates = _labelled_templates(names, paths)
    fields = [[(path_fields(template, path) or {}) for template in templates] for path in paths]
    if templates and len({str(own) for own in fields}) == len(paths):
        if has_people or len({own[0]["subject"] for own in fields}) < len(paths):
            return _state_ids_from_paths(data, table, paths, templates)
        names = []
    has_column = "subject" in map(header_key, table.columns)  # Such a column is mostly empty.
    if has_column or (names and not _has_own_part(names)):
        data.set("subject", "subject", "")
        return _ask_which_part_is_the_id(data, table, paths, names or [paths[0].name])
    ids = subject_names([unpacked_name(path) for path in paths])
    data.set("subject", "subject", f"there is no such column, so each file is a subject ({listing(ids, 3)})")
    return replace(table, columns=table.columns | {"subject": _column_by_file(table, ids)})


def _ask_which_part_is_the_id(data: Draft, table: Table, paths: list[Path], names: list[str]) -> Table:
    """Ask for `from_path`, and offer a template for each part of the names, with the ids that it gives."""
    ending = paths[0].name[len(unpacked_name(paths[0]).stem) :]
    words, offers = list(re.finditer(_PART, names[0])), {}
    for word in words:
        start = names[0][: word.start()]
        before = re.search(r"(^|[^\W\d_]*[\W_])$", start)
        whole = "{subject}".join(re.sub(_PART, "*", side) for side in (start, names[0][word.end() :]))
        near = f"{before[0] if before else ''}{{subject}}{(names[0] + ending)[word.end()]}"
        for template in (near, whole + ending):
            ids = [(path_fields(template, path) or {}).get("subject", "") for path in paths]
            if ids[0] == word[0] and all(ids) and len(set(ids)) > 1 and not re.fullmatch(TIME_STAMP, ids[0]):
                offers[template] = list(dict.fromkeys(ids))
                break
    if (
        len(stems := list(dict.fromkeys(name[:-1] for name in names))) < len(names)
        and names[0][-2:].isalnum()
    ):
        offers["{subject}?" + ending] = stems
    each = [f"'{own}' gives {len(ids)} ({listing(ids, 2)})" for own, ids in offers.items()]
    is_plain = len({path.name for path in paths}) == len(paths)
    data.ask(
        "from_path",
        f"there is no column of ids, and among {listing(names, 3)} a person may have several files. Write "
        f"here which part of the path is the id{': ' * bool(each)}{'; '.join(each)}. If each file is another "
        "person's, " + (f"write '{{subject}}{ending}'." if is_plain else "delete this line."),
    )
    ids = list(map(str, paths))
    return replace(table, columns=table.columns | {"subject": _column_by_file(table, ids)})


def _labelled_templates(names: list[str], paths: list[Path]) -> list[str]:
    """Make templates for names such as sub01_run2 and anna/day1: the subject's first, or none at all."""
    templates = {}
    for role, labels in PATH_LABELS.items():
        pattern = rf"(?<![a-z])((?:{labels})[-_ ]?)(?:\d+|(?<=[-_])[a-z]*\d[a-z\d]*)(?![a-z\d])"
        found = [re.search(pattern, name, re.IGNORECASE) for name in names]
        if len(spellings := {match[1] if match else None for match in found}) == 1 and None not in spellings:
            templates[role] = f"{spellings.pop()}{{{role}}}"
    if templates and "subject" not in templates:
        label = min((template.partition("{")[0] for template in templates.values()), key=names[0].find)
        if before := re.search(rf"[^/]([/_ -]){re.escape(label)}", names[0]):
            templates = {"subject": f"{{subject}}{before[1]}{label}", **templates}
    fits = all(path_fields(template, path) for template in templates.values() for path in paths)
    return list(templates.values()) if fits and "subject" in templates else []


def _has_own_part(names: list[str]) -> bool:
    """Tell whether some one part of the names, other than a time stamp, differs between all the files."""
    names = [re.sub(TIME_STAMP, "", name) for name in names]
    parts = [re.findall(r"\d+|[^\W\d_]+", name) for name in names]
    if len(set(map(len, parts))) > 1 or len(parts[0]) > _MOST_PARTS:  # A random code is one part.
        parts = [re.split(r"[/_ -]+", name) for name in names]
    if len(set(map(len, parts))) > 1:
        return len({own[0] for own in parts}) in (1, len(names)) and len(set(map(tuple, parts))) == len(names)
    distinct = [len(set(place)) for place in zip(*parts, strict=True)]
    return max(distinct) in (1, len(names))


def tool_if_borne_out(tool: Tool, table: Table, subject: str, lacks_names: bool) -> Tool:
    """Give up a program that is known only by its column of codes, unless that is the table's one score."""
    if not tool.codes or lacks_names:
        return tool
    status, *others = headings_for("correct", table.columns, tool)
    return tool if not others and _varies_within_subject(table, status, subject) else NO_TOOL


def _varies_within_subject(table: Table, name: str, subject: str) -> bool:
    return not determines(table.columns[subject].coding(), table.columns[name].coding())


def guess_subject_table(data: Draft, table: Table, found: TrialFiles, rows: Flags) -> Table:
    """Join the first table beside the trials that has one row for each of their subjects."""
    subject = data.keys["subject"]
    ids = table.columns[subject].values(rows)
    for keys, people in found.others if not data.is_open("subject") else ():
        name = id_column(people, subject)
        if not name or len(people.columns) < 2 or "columns" in keys:
            continue
        shared = set(map(header_key, people.columns)) - {header_key(name)}
        common = [own for own in table.columns if header_key(own) in shared]
        if any(_varies_within_subject(table, own, subject) for own in common):
            continue  # This table is a summary, such as of each subject's mean time.
        listed = people.columns[name].values()
        if len(listed) == len(people) and 2 * len(rows_of_ids(ids, listed)) > len(ids):
            others = {key: column for key, column in people.columns.items() if key != name}
            value = keys["path"] if len(keys) == 1 else keys
            data.set("subject_table", value, f"one row per subject; adds {listing(others, 6)}")
            people = replace(people, columns=others | {subject: people.columns[name]})
            return with_subject_table(table, people, data.spec, ())
    return table
