"""Reads one sheet of an Excel or OpenDocument workbook."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import as_text, tidy
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.table import (
    Batch,
    Source,
    Table,
    Wanted,
    check_width,
    choose_table,
    from_rows,
    is_header,
)
from hlba_hpc.inputs.tables.workbook_xml import Corner, opendocument_merges, opened_as_shown
from hlba_hpc.wording import quoted


def read_workbook(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from python_calamine import CalamineWorkbook

    with opened_as_shown(file) as content:
        book, stated = CalamineWorkbook.from_filelike(content), spec.sheet
    names = [name for name in book.sheet_names if stated in (None, name)]
    tops = {name: top for name in names if (top := list(islice(_rows(book.get_sheet_by_name(name)), 100)))}
    headers = {name: wanted.find_header(top) for name, top in tops.items()}
    # Sheets that share even two of the study's columns may each hold some of the trials.
    likely = [name for name, (_, matches) in headers.items() if matches >= 2] or list(tops)
    name = choose_table(str(file), "sheet", stated, book.sheet_names, likely) if tops or stated else None
    if name not in tops:
        raise InputError(f"{file}: the sheet is empty. It needs a header, and one row per trial.")
    at, where, sheet = headers[name][0], f"{file}, sheet {quoted(name)}", book.get_sheet_by_name(name)
    merges = sheet.merged_cell_ranges
    merges = list(opendocument_merges(file, name)) if merges is None else merges
    has_header = not spec.columns or is_header(tops[name][at], spec.columns)
    # A heading may be merged over two rows.
    at = max([at, *(last[0] for first, last in merges if first[0] == at)]) if has_header else -1
    rows = _with_merges_filled(_rows(sheet), merges, (sheet.start or (0, 0))[1], at)
    header = next(islice(rows, at, None), [""]) if has_header else spec.columns or []
    if not has_header:
        check_width(where, len(tops[name][0]), header)
    return from_rows(
        Source(where, tuple(map(tidy, header)), np.zeros(0, int)), _batches(rows, at + 1), wanted
    )


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Yield the rows from the sheet's first on, and their cells from the first column that has a value."""
    return ([as_text(cell) for cell in row] for row in (sheet.iter_rows() if sheet.height else ()))


def _with_merges_filled(
    rows: Iterator[list[str]], merges: list[tuple[Corner, Corner]], left: int, header: int
) -> Iterator[list[str]]:
    """Give each cell of a merged range its value. An empty row stays so, and a heading names one column."""
    waiting = sorted(merges, reverse=True)
    active: list[tuple[int, range, str]] = []
    for at, row in enumerate(rows):
        while waiting and waiting[-1][0][0] == at:
            (_, first), (bottom, last) = waiting.pop()
            span = range(first - left, min(last - left + 1, len(row)))
            if span and span[0] >= 0:
                is_title = at <= header or 2 * len(span) > len(row)
                active.append((bottom, span[:1] if is_title else span, row[span[0]]))
        active = [merge for merge in active if merge[0] >= at]
        for _, span, text in active if at == header or any(row) else ():
            row[span.start : span.stop] = [text] * len(span)
        yield row


def _batches(rows: Iterator[list[str]], done: int) -> Iterator[Batch]:
    while batch := list(islice(rows, 10_000)):
        yield batch, done + 1 + np.arange(len(batch))
        done += len(batch)
