"""Reads a text table, whatever its separator and line ending."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TextIO

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import tidy
from hlba_hpc.inputs.tables.table import (
    Batch,
    Source,
    Table,
    Wanted,
    check_width,
    from_rows,
    is_header,
    is_no_row,
)

SAMPLE_LINES = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BLANKS = " \t"  # As a separator, this stands for any run of spaces and tabs.
_BATCH_CELLS = 10_000  # A batch of this size stays in the processor's cache.
_LONGEST_CELL = 1 << 24  # jsPsych keeps whole pages and mouse tracks in a cell.
_LINE_END = re.compile(r"\r\n|\r|\n")


def read_delimited(source: Source, file: TextIO, stated: list[str] | None, wanted: Wanted) -> Table:
    """Read a text table. `stated` are the columns' names, for a file that has no header."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    try:
        lines = list(islice(file, SAMPLE_LINES))
        file.seek(0)
        if not any(map(tidy, lines)):
            raise EmptyFile(source.name)
        if stated and (layout := _headless_layout(source.name, lines, stated)):
            header, (separator, at) = stated, layout
            reader = _csv_reader(islice(file, at, None), separator)
        else:
            separator, at, rows = _layout(lines, wanted)
            if not rows:
                raise EmptyFile(source.name)
            header = _header(rows[0], rows[1:])
            reader = _csv_reader(islice(file, at, None), separator)
            next(filter(None, reader))
        source = replace(source, header=tuple(header))
        return from_rows(source, _batches(source, reader, at), wanted)
    except csv.Error as error:
        raise InputError(
            f"{source.name} cannot be read as a table ({error}). Look for an unclosed quote."
        ) from None


class EmptyFile(InputError):
    def __init__(self, where: str) -> None:
        super().__init__(f"{where} is empty. It needs a header, and one row per trial.")


def _csv_reader(lines: Iterable[str], separator: str) -> Any:
    if separator == _BLANKS:
        lines = (line.replace("\t", " ") for line in lines)
    if separator[0] == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator[0], skipinitialspace=True)


def _headless_layout(where: str, lines: list[str], stated: list[str]) -> tuple[str, int] | None:
    """Find the separator, and the first line below any comments. Return None if there is a header."""
    at = next((i for i, line in enumerate(lines) if tidy(line)[:1] not in ("", "#")), 0)
    widths = {}
    for separator in (*_SEPARATORS[:-1], _BLANKS):
        rows = [row for row in _csv_reader(lines[at:], separator) if row] or [[]]
        if is_header(rows[0], stated):
            return None
        width = Counter(map(len, rows)).most_common(1)[0][0]
        if width > len(stated) and not any(tidy(cell) for row in rows for cell in row[len(stated) :]):
            width = len(stated)  # Each line ends with the separator.
        if width == len(stated):
            return separator, at
        widths[separator] = width
    check_width(where, next((width for width in widths.values() if width > 1), 1), stated)
    return None


def _layout(lines: list[str], wanted: Wanted) -> tuple[str, int, list[list[str]]]:
    """Find the separator, the index of the header's line, and the rows from the header on."""

    def scored_layout(separator: str) -> tuple[tuple[float, ...], str, int, list[list[str]]]:
        # Each line is tried afresh, so that an open quote in a title cannot swallow the header.
        starts: list[list[str]] = [
            next(_csv_reader(lines[at : at + 10], separator), []) for at in range(len(lines))
        ]
        at, names = wanted.find_header(starts)
        if separator == " " and "\t" not in lines[at] and all("\t" in x for x in lines[at + 1 : at + 3]):
            separator = _BLANKS
        rows = [row for row in _csv_reader(lines[at:], separator) if row]
        width = len(rows[0]) if rows else 0
        even = sum(len(row) - width in (0, 1) for row in rows) / max(len(rows), 1)
        return (names, width > 1, separator[0] != " ", round(even, 1), -at, width), separator, at, rows

    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    return max(map(scored_layout, present or [","]), key=lambda found: found[0])[1:]


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """Tell whether each row starts with a unique name that has no heading, as R's write.table writes."""
    return (
        len(rows) > 0
        and all(len(row) == len(header) + 1 for row in rows)
        and any(tidy(row[-1]) for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _header(first: list[str], rows: list[list[str]]) -> list[str]:
    """Tidy the header's names, and align them with the rows below."""
    header = [tidy(name) for name in first]
    widths, starts = set(map(len, rows)), [tidy(row[0]) for row in rows]
    is_counter = all(map(str.isdigit, starts)) and len(set(starts)) == len(starts)
    if header[0] == "#" and widths == {len(header) - 1} and not is_counter:
        return header[1:]  # The # marks a comment here, and heads no column of row numbers.
    header[0] = header[0].removeprefix("#").lstrip() if len(header[0]) > 1 else header[0]
    is_indented = widths == {len(header) + 1} and not any(starts) and any(tidy(row[-1]) for row in rows)
    return ["", *header] if is_indented or _has_row_names(header, rows) else header


def _batches(source: Source, reader: Any, skipped: int) -> Iterator[Batch]:
    """Yield the rows in batches, with their line numbers. Refuse short rows that may have lost a cell."""
    size = max(500, _BATCH_CELLS // len(source.header))
    before, width, separator = reader.line_num, len(source.header), reader.dialect.delimiter
    short: list[int] = []
    while rows := list(islice(reader, size)):
        lines = skipped + before + 1 + np.arange(len(rows))
        if reader.line_num - before > len(rows):
            breaks = np.array([sum(len(_LINE_END.findall(cell)) for cell in row) for row in rows])
            lines += np.cumsum(breaks) - breaks
            for i in np.flatnonzero(breaks):
                _refuse_swallowed_rows(source, rows[i], lines[i], separator)
        before = reader.line_num
        if min(map(len, rows)) < width:
            numbered = zip(lines, rows, strict=True)
            short += [at for at, row in numbered if len(row) < width and any(map(tidy, row))]
            del short[2:]
        is_whole = is_no_row(rows[-1])  # A blank line or an end mark shows that the file is whole.
        yield rows, lines
    # Some programs leave off a row's empty last cells. But between spaces any cell could be the absent one,
    # and where only the last row is short, the file was cut off.
    if short and (separator == " " or (short == [skipped + before] and not is_whole)):
        raise InputError(
            f"{source.name}, line {short[0]}: the row has fewer cells than the header. "
            "Complete it, or remove it if it is no trial."
        )


def _refuse_swallowed_rows(source: Source, row: list[str], line: int, separator: str) -> None:
    """Refuse a cell that holds whole rows, as one does that starts with a stray quote."""
    per_row = max(len(source.header) - 1, 1)
    for cell in row:
        breaks = len(_LINE_END.findall(re.sub(r"[\r\n]+", "\n", cell.strip())))
        if breaks and cell.count(separator) >= per_row * breaks:
            raise InputError(
                f'{source.name}, line {line}: a quote (") opens here and runs on over the rows below. '
                "Close it or remove it."
            )
