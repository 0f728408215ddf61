"""CSV files in which no cell is a formula."""

import re
from pathlib import Path

import pandas as pd

from hlba_hpc.results.storage.atomic import write_atomically

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
NUMBER = re.compile(r"-\d+(\.\d+)?")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would evaluate gets an apostrophe in front. Numbers are left alone."""
    safe = frame.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_inert))
    text = safe.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    # Without the byte order mark, Excel reads accents in a local code page.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _inert(cell: object) -> object:
    if isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
