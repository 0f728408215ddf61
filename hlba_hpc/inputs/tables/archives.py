"""Unpacks compressed files and zip archives. What they unpack to is measured before any of it is kept."""

import importlib
import os
import shutil
import tempfile
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import natural_order
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.wording import listing, quoted

if TYPE_CHECKING:
    from zipfile import ZipInfo

TABLE_ENDINGS = (
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".data", ".json", ".jsonl", ".ndjson"),
    *(".xpd", ".iqdat", ".dlm"),  # Expyriment, Inquisit and PsychoPy write these text files.
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq", ".feather", ".arrow"),
    *(".rds", ".rda", ".rdata", ".sav", ".zsav", ".dta", ".mat"),
)
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_PACKED_ENDINGS = (".gz", ".bz2", ".xz")
_WORKBOOK_PARTS = {"[content_types].xml", "mimetype", "xl/workbook.xml"}
_UTF8_FLAG = 1 << 11
_SMALLER = "Leave out the rows and columns that the study doesn't use."


@dataclass(frozen=True)
class DataFile:
    """A file of data, which may have been unpacked from an archive."""

    name: Path  # The user knows it by this. For a member of an archive, it starts with the archive's path.
    stored: Path  # Its unpacked bytes are here.

    def __str__(self) -> str:
        return str(self.name)


def unpacked_name(path: Path) -> Path:
    """Take off the ending that compression added, such as .gz."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED_ENDINGS else path


def is_visible_table(path: Path) -> bool:
    """Tell whether a path has a table's ending, and is neither hidden nor an editor's lock file."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)
    return unpacked_name(path).suffix.lower() in TABLE_ENDINGS and not hidden


def name_matches(path: Path, pattern: str) -> bool:
    """Tell whether a glob fits the end of a path. `**` is any number of folders."""

    def fits(parts: Sequence[str], globs: Sequence[str]) -> bool:
        if not globs or not parts:
            return not globs
        if globs[-1] == "**":
            return any(fits(parts[:end], globs[:-1]) for end in range(len(parts) + 1))
        return (parts[-1] == globs[-1] or fnmatchcase(parts[-1], globs[-1])) and fits(parts[:-1], globs[:-1])

    return fits(path.parts, PurePosixPath(pattern).parts)


@contextmanager
def unpacked(paths: Sequence[Path], spec: FileSpec) -> Iterator[list[DataFile]]:
    """Yield the tables in these files. Those that had to be unpacked last as long as the context."""
    unpacker = _Unpacker(spec)
    try:
        yield [file for path in paths for file in unpacker.tables(path)]
    finally:
        if unpacker.scratch:
            shutil.rmtree(unpacker.scratch, ignore_errors=True)


class _Unpacker:
    """Unpacks files into a scratch folder, and holds their number and size to the limits."""

    def __init__(self, spec: FileSpec) -> None:
        self.spec, self.scratch = spec, ""
        self.files = self.bytes = 0

    def tables(self, path: Path) -> list[DataFile]:
        """Return the tables in a file: itself, what it decompresses to, or its members."""
        try:
            with path.open("rb") as file:
                is_zip = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
        try:
            files = self._unzipped_members(path) if is_zip else [DataFile(path, path)]
            return [self._decompressed(file) for file in files]
        except InputError:
            raise
        except Exception as error:  # Each compression has errors of its own.
            remedy = "Copy or download it again, since it may be cut short."
            if isinstance(error, RuntimeError):  # It has a password, or a method that Python lacks.
                remedy = "Unpack it with the program that made it, and name its files in `data.path`."
            elif isinstance(error, OSError) and error.errno and error.errno != 22:
                remedy = f"It is unpacked in {tempfile.gettempdir()}. Set TMPDIR to a folder with room."
            raise InputError(f"{path} cannot be unpacked ({quoted(str(error))}). {remedy}") from None

    def _unzipped_members(self, path: Path) -> list[DataFile]:
        import zipfile

        with zipfile.ZipFile(path) as archive:
            members = {_member_path(member): member for member in archive.infolist()}
            if _WORKBOOK_PARTS & {name.as_posix().lower() for name in members}:
                return [DataFile(path, path)]
            held = [name for name, member in members.items() if not member.is_dir()]
            names = self._wanted_members(path, held)
            for name in names:  # zipfile never gives more than the size that a member declares.
                self._count_against_limits(path / name, members[name].file_size)
            files = []
            for name in names:
                with archive.open(members[name]) as content:
                    files.append(DataFile(path / name, self._store(content)))
            return files

    def _wanted_members(self, path: Path, held: list[Path]) -> list[Path]:
        pattern = self.spec.members
        names = [name for name in held if "__MACOSX" not in name.parts]
        names = [n for n in names if (name_matches(n, pattern) if pattern else is_visible_table(n))]
        names = [name for name in names if not any(name_matches(name, skip) for skip in self.spec.skip)]
        if not names:
            raise InputError(
                f"{path} holds no {f'file like {quoted(pattern)}' if pattern else 'table'}, but "
                f"{listing(map(str, held)) or 'nothing'}. Name the files of trials in `data.members`, as in "
                '`members: "*.csv"`, or export the trials as CSV.'
            )
        return sorted(names, key=lambda name: natural_order(str(name)))

    def _decompressed(self, file: DataFile) -> DataFile:
        with file.stored.open("rb") as raw:
            start = raw.read(8)
        packing = next((module for mark, module in _PACKED.items() if start.startswith(mark)), None)
        if packing is None:
            return file
        with importlib.import_module(packing).open(file.stored, "rb") as content:
            size = 0
            while size <= limits.UNPACKED_BYTES and (block := content.read(1 << 20)):
                size += len(block)
            self._count_against_limits(file.name, size)
            content.seek(0)
            return DataFile(file.name, self._store(content))

    def _count_against_limits(self, name: Path, size: int) -> None:
        self.files, self.bytes = self.files + 1, self.bytes + size
        limits.enforce(str(name), size, limits.UNPACKED_BYTES, "bytes when unpacked", _SMALLER)
        limits.enforce(str(self.spec.path), self.bytes, limits.BYTES, "bytes when unpacked", _SMALLER)
        limits.enforce(str(self.spec.path), self.files, limits.FILES, "files", "Join them into one table.")

    def _store(self, content: IO[bytes]) -> Path:
        """Copy a stream to a scratch file. Its name is our own, so that no member's name is ever a path."""
        self.scratch = self.scratch or tempfile.mkdtemp(prefix="hlba-")
        handle, name = tempfile.mkstemp(dir=self.scratch)
        with os.fdopen(handle, "wb") as file:
            shutil.copyfileobj(content, file)
        return Path(name)


def _member_path(member: "ZipInfo") -> Path:
    """Return a member's name. macOS and Linux write it in UTF-8 without the flag that says so."""
    name = member.filename
    if not member.flag_bits & _UTF8_FLAG:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return Path(unicodedata.normalize("NFC", name).replace("\\", "/").lstrip("/"))


def inflated_size(file: IO[bytes], length: int, most: int) -> int:
    """Measure what the zlib stream in the next `length` bytes unpacks to, up to a little over `most`."""
    stream, size = zlib.decompressobj(), 0
    while length > 0 and size <= most and (block := file.read(min(length, 4096))):
        length -= len(block)
        size += len(stream.decompress(block))  # A block grows about a thousandfold at most.
    return size
