"""Reads files of which nothing is known yet, not even their sheet or whether they have a header."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, is_numeral
from hlba_hpc.inputs.drafting.column_values import likely_ids, likely_scores, likely_times
from hlba_hpc.inputs.drafting.tasks import MOST_KINDS
from hlba_hpc.inputs.drafting.times import timed_columns
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.conventions import PRACTICE_PART, TOOLS, headings_for, matches, tool_of
from hlba_hpc.inputs.tables.formats import read_table
from hlba_hpc.inputs.tables.table import NoHeader, SeveralTables, Table, Wanted

_ANYTHING = Wanted(everything=True, guessing=True)


@dataclass(frozen=True)
class Probe:
    """What came of trying to read one file: a table or an error."""

    file: DataFile
    table: Table | None = None
    error: InputError | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # It took these keys of `data` to read the file.
    rivals: Sequence[str] = ()  # Each of these sheets or objects could hold the trials.
    named_by: str = ""  # This other file names its columns.

    @property
    def rows(self) -> int:
        return len(self.table) if self.table else 0

    @property
    def lacks_names(self) -> bool:
        return "columns" in self.keys and not self.named_by

    @cached_property
    def times(self) -> list[str]:
        """List the header keys of the columns that may hold response times, best first."""
        if not self.table:
            return []
        if self.lacks_names:
            return [f"one of {len(self.table.columns)}"] if likely_times(self.table) else []
        return [header_key(name) for name in timed_columns(self.table, tool_of(self.table.columns))]


def probe_file(file: DataFile, **keys: Any) -> Probe:
    """Read a file, and find out which sheet or which names of columns that takes."""
    try:
        table = read_table(file, FileSpec(**keys), _ANYTHING)
    except SeveralTables as several:
        each = [probe_file(file, **keys, **{several.key: name}) for name in several.names[:50] if name]
        timed = [found for found in each if found.times]
        likely = [found for found in timed if not found.lacks_names] or timed or each
        if not likely:
            return Probe(file, error=several)
        longest = max(likely, key=lambda found: found.rows)
        return replace(longest, rivals=[found.keys[several.key] for found in likely])
    except NoHeader as error:
        return _probe_without_header(file, keys, error)
    except InputError as error:
        return Probe(file, error=error, keys=keys)
    header = table.sources[0].header
    if "columns" not in keys and any(map(is_numeral, header)) and not headings_for("rt", header):
        found = _probe_without_header(file, keys, NoHeader(str(file), len(header)))
        return found if found.table else Probe(file, table, keys=keys)
    return Probe(file, table, keys=keys)


def _probe_without_header(file: DataFile, keys: dict[str, Any], error: NoHeader) -> Probe:
    """Read a file under the names that a program's own file lists, or else as V1, V2 and so on."""
    if error.width < 2 or "columns" in keys:
        return Probe(file, error=error, keys=keys)
    numbered = [f"V{number}" for number in range(1, error.width + 1)]
    for name, line in filter(None, (tool.column_list for tool in TOOLS)):
        with suppress(OSError):
            listed = re.search(line, file.name.with_name(name).read_text(errors="replace"), re.MULTILINE)
            if listed and len(words := listed[1].split()) == error.width:
                names = [word if word[0].isalpha() else numbered[at] for at, word in enumerate(words)]
                if len(set(map(header_key, names))) == len(names):
                    return replace(probe_file(file, **keys, columns=names), named_by=name)
    return probe_file(file, **keys, columns=numbered)


def likely_names(table: Table, is_one_file: bool) -> dict[str, str]:
    """Give usual headings to those columns of a table without a header whose values give them away."""
    names = {likely_times(table): "rt", likely_scores(table, {"0", "1"}): "correct"}
    for tool in (tool for tool in TOOLS if tool.codes):
        if name := likely_scores(table, {*tool.codes, *tool.timeouts.values()}):
            names = {key: role for key, role in names.items() if role != "correct"}
            names[name] = tool.names["correct"]
    for name, column in table.columns.items():
        marks = [matches(PRACTICE_PART, text) for text in column.values()[:MOST_KINDS]]
        if any(marks) and not all(marks) and "block" not in names.values():
            names[name] = "block"
    if is_one_file and (ids := [name for name in likely_ids(table) if name not in names]):
        names[ids[0]] = "subject"
    return {name: role for name, role in names.items() if name}
