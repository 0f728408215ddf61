"""Reads one sheet of an Excel or OpenDocument workbook."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import as_text, tidy
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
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
from hlba_hpc.wording import quoted


def _check_workbook_size(file: DataFile) -> None:
    """Refuse a workbook that would fill the memory, as one far-off cell can: a sheet is read whole."""
    import zipfile

    if not zipfile.is_zipfile(file.stored):
        return
    with zipfile.ZipFile(file.stored) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.enforce_size(str(file), size)
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"', member.read(4096))
            if corner:
                width = sum(26**place * (letter - 64) for place, letter in enumerate(corner[1][::-1]))
                limits.enforce_cells(str(file), width * int(corner[2]))


def read_workbook(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from python_calamine import CalamineWorkbook

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([as_text(cell) for cell in row] for row in (sheet.iter_rows() if sheet.height else ()))

    def batches(sheet: Any, done: int) -> Iterator[Batch]:
        below = islice(rows(sheet), done, None)
        while batch := list(islice(below, 10_000)):
            yield batch, done + 1 + np.arange(len(batch))
            done += len(batch)

    _check_workbook_size(file)
    with file.stored.open("rb") as content:
        book, stated = CalamineWorkbook.from_filelike(content), spec.sheet
    names = [name for name in book.sheet_names if stated in (None, name)]
    tops = {name: top for name in names if (top := list(islice(rows(book.get_sheet_by_name(name)), 100)))}
    headers = {name: wanted.find_header(top) for name, top in tops.items()}
    # Sheets that share even two of the study's columns may each hold some of the trials.
    likely = [name for name, (_, matches) in headers.items() if matches >= 2] or list(tops)
    name = choose_table(str(file), "sheet", stated, book.sheet_names, likely) if tops or stated else None
    if name not in tops:
        raise InputError(f"{file}: the sheet is empty. It needs a header, and one row per trial.")
    at, where = headers[name][0], f"{file}, sheet {quoted(name)}"
    header = tops[name][at]
    if spec.columns and not is_header(header, spec.columns):
        check_width(where, len(header), spec.columns)
        at, header = -1, spec.columns
    source = Source(where, tuple(map(tidy, header)), np.zeros(0, int))
    return from_rows(source, batches(book.get_sheet_by_name(name), at + 1), wanted)
