"""Recovers what the reader of workbooks would lose: error cells, long numbers, and OpenDocument's merges."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile

Corner = tuple[int, int]
"""A corner is a cell's row and column, from 0."""

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!\s*</)')
_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"')
_LONG_NUMBER = re.compile(rb'(<(?:\w+:)?c\b[^>]*?)(?: t="n")?((?: \w+="\d+")*><(?:\w+:)?v>-?\d{16,}<)')
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def opened_as_shown(file: DataFile) -> IO[bytes]:
    """Open a workbook, or a copy in which Excel's errors and whole numbers too long for a float are text."""
    if not zipfile.is_zipfile(file.stored):
        return file.stored.open("rb")
    copy = io.BytesIO()
    with zipfile.ZipFile(file.stored) as archive, zipfile.ZipFile(copy, "w") as rewritten:
        limits.enforce_size(str(file), sum(member.file_size for member in archive.infolist()))
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if "worksheets/" in name.lower() and name.endswith(".xml"):
                _refuse_far_cells(file, content)
                content = _ERROR_TYPE.sub(rb'\1"str"', content) if b't="e"' in content else content
                content = (
                    _LONG_NUMBER.sub(_typed_as_text, content)
                    if re.search(rb"v>-?\d{16}", content)
                    else content
                )
            rewritten.writestr(name, content)
    copy.seek(0)
    return copy


def _typed_as_text(cell: re.Match[bytes]) -> bytes:
    return cell[0] if b' t="' in cell[1] else cell[1] + b' t="str"' + cell[2]


def _refuse_far_cells(file: DataFile, sheet: bytes) -> None:
    """Refuse a sheet that would fill the memory, as one far-off value can. A cell's format takes none."""
    letters, row = set(), 0
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        row = max(row, int(cell[2]))
    last = max(letters, key=lambda own: (len(own), own), default=b"")
    width = sum(26**place * (letter - 64) for place, letter in enumerate(last[::-1]))
    remedy = (
        f"It has values as far as column {last.decode()} and row {row}. Delete stray ones, or save as CSV."
    )
    limits.enforce(str(file), width * row, limits.SHEET_CELLS, "cells in a sheet's range", remedy)


def opendocument_merges(file: DataFile, sheet: str) -> Iterator[tuple[Corner, Corner]]:
    """Yield the first and the last corner of each merged range. Other formats have none here."""
    with zipfile.ZipFile(file.stored) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table") if b"-spanned=" in content else ()
    for table in (own for own in tables if own.get(f"{_TABLE}name") == sheet):
        top = 0
        for row in table.iter(f"{_TABLE}table-row"):
            left = 0
            for cell in row:
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    yield (top, left), (top + down - 1, left + across - 1)
                left += _count(cell, "columns-repeated")
            top += _count(row, "rows-repeated")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
