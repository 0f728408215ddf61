"""Opens a text file, whatever its encoding, and sees whether it is a table, JSON or a log."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.delimited import SAMPLE_LINES, read_delimited
from hlba_hpc.inputs.tables.eprime import is_eprime_log, read_eprime_log
from hlba_hpc.inputs.tables.json_records import read_json
from hlba_hpc.inputs.tables.table import Source, Table, Wanted
from hlba_hpc.wording import quoted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    if spec.encoding is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), spec.encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"`data.encoding`: {quoted(spec.encoding)} is no text encoding. "
                "Usual ones are utf-8 and cp1252."
            ) from None
    if file.stored.stat().st_size > limits.ROWS:
        lines = sum(block.count(b"\n") for block in _blocks(file.stored))
        limits.enforce_rows(str(file), lines - SAMPLE_LINES)
    known = _marked_encoding(file) or spec.encoding
    try:
        return _read(file, known or "utf-8", False, spec, wanted)
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{file} is not valid {known} text ({error}). Save it as UTF-8, or correct `data.encoding`."
            ) from None
    return _read(file, _legacy_encoding(file), True, spec, wanted)


def _read(file: DataFile, encoding: str, guessed: bool, spec: FileSpec, wanted: Wanted) -> Table:
    source = Source(str(file), (), np.zeros(0, int), False, encoding if guessed else None)
    with file.stored.open(encoding=encoding, errors="replace" if guessed else "strict", newline="") as text:
        start = text.read(2000)
        text.seek(0)
        if re.match(r"\s*(<[?!]|<html)", start, re.IGNORECASE):
            raise InputError(f"{file} holds XML or a web page, not a table. Export the trials as CSV.")
        if re.match(r'\s*(\[\s*[{\[]|\{\s*")', start):
            limits.enforce_size(str(file), file.stored.stat().st_size)
            return read_json(source, text.read(), spec, wanted)
        if is_eprime_log(start):
            limits.enforce_size(str(file), file.stored.stat().st_size)
            return read_eprime_log(source, text, wanted)
        return read_delimited(source, text, spec.columns, wanted)


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            yield block


def _marked_encoding(file: DataFile) -> str | None:
    start = next(_blocks(file.stored), b"")[:2000]
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if 0 in start.rstrip(b"\0"):
        raise InputError(f"{file} is not a table in any format that hlba reads. Export the trials as CSV.")
    return None


def _legacy_encoding(file: DataFile) -> str:
    """The likeliest code page of a file that isn't UTF-8."""
    words: dict[bytes, None] = {}
    for block in _blocks(file.stored):
        if not block.isascii() and len(words) < 1000:
            words.update(dict.fromkeys(w for w in re.split(rb'[\r\n\t,;"]', block) if not w.isascii()))
    unicode = [word for word in words if "\ufffd" not in word.decode(errors="replace")]
    if 2 * len(unicode) >= len(words):
        with file.stored.open(encoding="utf-8", errors="replace") as lines:
            line = next((number for number, text in enumerate(lines, 1) if "\ufffd" in text), 1)
        raise InputError(
            f"{file}, line {line}: this line is not UTF-8, though other text in the file is. "
            "Retype its special characters, or state `data.encoding`."
        )
    sample = b" ".join(words)
    # Detectors are erratic on a few accented letters. Other scripts show as runs of high bytes.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        usual = ["cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
        if best := from_bytes(sample, cp_isolation=usual).best():
            return best.encoding
    return "mac-roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"
