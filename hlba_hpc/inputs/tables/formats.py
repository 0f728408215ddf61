"""Knows a file's format by its first bytes, and reads it into a table of text.

Each reader imports its library when it is called, since a fit on a CSV file needs none of them.
"""

import re
import warnings
from collections.abc import Callable

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables.archives import DataFile, unpacked_name
from hlba_hpc.inputs.tables.frames import read_feather, read_parquet, read_spss, read_stata
from hlba_hpc.inputs.tables.matlab import read_matlab
from hlba_hpc.inputs.tables.presses import with_first_presses
from hlba_hpc.inputs.tables.r_data import read_r
from hlba_hpc.inputs.tables.table import Table, Wanted
from hlba_hpc.inputs.tables.text_files import read_text
from hlba_hpc.inputs.tables.workbooks import read_workbook
from hlba_hpc.wording import quoted

# Each pattern is matched against the file's ending, a space, and its first bytes.
_READERS = (
    (rb"\S* (PK\x03\x04|\xd0\xcf\x11\xe0)", "a workbook", read_workbook),
    (rb"\S* PAR1", "a Parquet file", read_parquet),
    (rb"\S* (ARROW1\0|FEA1)", "a Feather file", read_feather),
    (
        rb"\.(rda|rdata|rds) |\S* (RD[XAB][23]\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d+\r?\n)",
        "an R data file",
        read_r,
    ),
    (rb"\S* \$FL[23]", "an SPSS file", read_spss),
    (rb"\S* (<stata_dta>|[\x66-\x73][\x01\x02]\x01\0)", "a Stata file", read_stata),
    (rb"\S* .{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)|\.mat [\0-\x33]\0\0\0", "a MATLAB file", read_matlab),
)
_EXPORT = "Export the trials as CSV."
_OTHERS = (
    (rb"\.(edat|emrg)\d? ", "an E-Prime data file", "Name the .txt log beside it, or export it as text."),
    (rb"\.psydat ", "a PsychoPy data file", "Name the .csv file beside it."),
    (rb"\.(sas7bdat|xpt) ", "a SAS file", _EXPORT),
    (rb"\S* SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\S* \x89HDF", "an HDF5 file", _EXPORT),
    (rb"\S* %PDF-", "a PDF document", _EXPORT),
    (rb"\S* (7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ])", "an archive", "Unpack it, or use zip."),
)


def read_table(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    try:
        with file.stored.open("rb") as content:
            ending = re.sub(r"[^\w.]", "", unpacked_name(file.name).suffix.lower(), flags=re.ASCII)
            start = f"{ending} ".encode() + content.read(300)
        for pattern, kind, remedy in _OTHERS:
            if re.match(pattern, start, re.DOTALL) and (b"\0" in start or not start.isascii()):
                raise InputError(f"{file} is {kind}, of a kind that hlba doesn't read. {remedy}")
        for pattern, kind, read in _READERS:
            if re.match(pattern, start, re.DOTALL):
                return with_first_presses(_read_by_library(read, kind, file, spec, wanted))
        return with_first_presses(read_text(file, spec, wanted))
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror or error}.") from None


def _read_by_library(read: Callable[..., Table], kind: str, file: DataFile, *options: object) -> Table:
    """Run a reader, and turn whatever its library raises, even Rust's BaseException, into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(file, *options)
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{file} cannot be read as {kind} ({quoted(str(error) or type(error).__name__)}). It may be cut "
            "short, have a password, or use a feature that the reader lacks. Save the trials as CSV."
        ) from None
