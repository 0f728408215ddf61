"""CSV files in which no cell is a formula."""

import pandas as pd

from hlba_hpc.inputs.cell_text import shielded


def file_text(table: pd.DataFrame, separator: str = ",", decimal: str = ".") -> str:
    """Return a table as delimited text, with an apostrophe before any text that looks like a formula."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_shield_text))
    # With \r in the line ending, a cell that holds one is quoted and can't start a row of its own.
    safe = safe.rename(columns=_shield_text)
    return safe.to_csv(index=False, sep=separator, decimal=decimal, lineterminator="\r\n")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return a table as CSV, with the byte order mark that Excel needs if there are accents."""
    text = file_text(table)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _shield_text(cell: object) -> object:
    return shielded(cell) if isinstance(cell, str) else cell
