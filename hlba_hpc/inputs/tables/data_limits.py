"""The limits on the size of a study's data. Each is checked before the work that it guards."""

from hlba_hpc.errors import InputError

FILES = 20_000
BYTES = 4 * 10**9  # This is for all of a study's files together.
UNPACKED_BYTES = 10**9  # This is for one compressed file, or one that is parsed in memory whole.
SHEET_CELLS = 50_000_000  # This also holds for an SPSS or MATLAB table.
ROWS = 10_000_000
COLUMNS = 5_000
SUBJECTS = 10_000
RESPONSES = 32


def enforce(where: str, amount: int, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount that is over its limit."""
    if amount > limit:
        raise InputError(f"{where}: there are more than {limit:,} {what}, which is the limit. {remedy}")


def enforce_size(where: str, size: int) -> None:
    enforce(where, size, UNPACKED_BYTES, "bytes when unpacked", "Save the trials as CSV or Parquet.")


def enforce_cells(where: str, cells: int) -> None:
    enforce(where, cells, SHEET_CELLS, "cells in a sheet's range", "Save the trials as CSV or Parquet.")


def enforce_rows(where: str, rows: int) -> None:
    enforce(where, rows, ROWS, "rows", "Keep one row per trial, or split the study.")
