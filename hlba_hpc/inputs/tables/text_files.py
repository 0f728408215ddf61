"""Opens a text file, and sees whether it is a table, JSON or a log."""

import io
import re

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.delimited import SAMPLE_LINES, read_delimited
from hlba_hpc.inputs.tables.eprime import is_eprime_log, read_eprime_log
from hlba_hpc.inputs.tables.json_records import read_json
from hlba_hpc.inputs.tables.pcibex import is_pcibex_results, read_pcibex_results
from hlba_hpc.inputs.tables.table import Source, Table, Wanted
from hlba_hpc.inputs.text_encoding import encoding_of
from hlba_hpc.wording import quoted

_REMEDY = "Save the trials as CSV in UTF-8, or name the file's encoding in `data.encoding`."


def read_text(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    encoding = _checked_encoding(file, spec.encoding)
    is_guess = not spec.encoding and not encoding.startswith("utf")
    source = Source(str(file), (), np.zeros(0, int), False, encoding if is_guess else None)
    with file.stored.open(encoding=encoding, newline="") as text:
        start = text.read(2000)
        text.seek(0)
        if "\0" in start.rstrip("\0"):
            raise InputError(
                f"{file} is not a table in any format that hlba reads: it has NUL bytes. {_REMEDY}"
            )
        if re.match(r"\s*(<[?!]|<html)", start, re.IGNORECASE):
            raise InputError(f"{file} holds XML or a web page, not a table. Export the trials as CSV.")
        if re.match(r'\s*(\[\s*[{\[]|\{\s*")', start):
            limits.enforce_size(str(file), file.stored.stat().st_size)
            return read_json(source, text.read(), spec, wanted)
        if is_eprime_log(start):
            limits.enforce_size(str(file), file.stored.stat().st_size)
            return read_eprime_log(source, text, wanted)
        if is_pcibex_results(start):
            limits.enforce_size(str(file), file.stored.stat().st_size)
            return read_pcibex_results(source, text, wanted)
        return read_delimited(source, text, spec.columns, wanted)


def _checked_encoding(file: DataFile, stated: str | None) -> str:
    """Return an encoding that decodes the whole file. Refuse a file with too many lines before that work."""
    content = file.stored.read_bytes()
    limits.enforce_rows(str(file), content.count(b"\n") - SAMPLE_LINES)
    encoding = encoding_of(content, str(file), _REMEDY, stated)
    try:
        io.TextIOWrapper(io.BytesIO(content), encoding).read()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{file}, line {line}: this is not valid {encoding} text. {_REMEDY}") from None
    except (LookupError, ValueError):
        raise InputError(
            f"`data.encoding`: {quoted(encoding)} is no text encoding. Usual ones are utf-8 and cp1252."
        ) from None
    return encoding
