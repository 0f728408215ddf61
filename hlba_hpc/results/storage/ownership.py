"""Telling our files from the user's, so that theirs are never replaced or removed.

Each writer keeps a hidden record of its files' names and checksums. A file that matches it may be replaced.
One that we wrote but can't vouch for, as when it is damaged or its record is lost, is moved aside first. Any
other file that is in the way stops the command. A fit needs no record, since it says what it is.
"""

import contextlib
import hashlib
import itertools
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.results.storage.atomic import unwritable, write_atomically
from hlba_hpc.results.storage.lock import locked
from hlba_hpc.results.storage.seal import SIGNATURE, has_seal, is_cut_short
from hlba_hpc.wording import counted

KEPT = ".hlba-replaced"  # It is hidden, so that no glob of data files finds what it holds.
# These stand in a record in place of a checksum, for a file that another process is to write.
LOG, FIT = "log", "fit"

_MOST_NAMED = 8
_PATIENCE_SECONDS = 60.0
_HEAD_BYTES = 16
_SECTOR_BYTES = 512


class Outputs:
    """One writer's files in a folder, by their names relative to it.

    `recognises` says whether a file that the record lacks is this writer's all the same.
    """

    def __init__(self, folder: Path, writer: str, recognises: Callable[[Path], bool] = lambda _: False):
        self.folder, self._record, self._recognises = folder, folder / f".hlba-{writer}", recognises

    def names(self) -> list[str]:
        """List the files that the record holds."""
        return list(self._read())

    def marks(self) -> dict[str, str | None]:
        """Return the checksum that each recorded file has now, or None if it is gone."""
        return {name: _mark_of_file(self.folder / name) for name in self._read()}

    def is_whole(self) -> bool:
        """Return whether there is a record, and every file in it is as it was last written."""
        record = self._read()
        return bool(record) and self.marks() == {name: marks[-1] for name, marks in record.items()}

    def check(self, names: Iterable[str]) -> list[str]:
        """Refuse if a file of the user's is in the way of these, and return those to be moved aside."""
        record, doubtful, obstacles = self._read(), [], dict[Path, str]()
        for name in dict.fromkeys(names):
            path, marks = self.folder / name, record.get(name, [])
            if obstacle := _obstacle(path):
                obstacles |= obstacle
            elif not path.exists() or _is_ours(path, marks):
                continue
            elif _is_damaged(path, marks) if marks else self._recognises(path):
                doubtful.append(name)
            elif marks:
                obstacles[path] = "this has been changed or damaged since hlba wrote it"
            else:
                obstacles[path] = _not_ours(path)
        _refuse(obstacles)
        return doubtful

    def write(self, files: Mapping[str, bytes | memoryview], stale: Iterable[str] = ()) -> None:
        """Write the files in their order, and remove the `stale` ones. If any is in the way, touch none."""
        new = {name: _mark(content) for name, content in files.items()}
        stale = [name for name in stale if name not in new]
        with self._locked():
            record = self._read()
            changed = [name for name in new if _mark_of_file(self.folder / name) != new[name]]
            self._move_aside(self.check([*changed, *stale]))
            for name, mark in new.items():
                if name in changed or name in record or self._recognises(self.folder / name):
                    record[name] = [*record.get(name, []), mark]
            self._save(record)  # It has both versions of each file, so a crash leaves none disowned.
            for name in stale:
                self._remove(name)
            for name in changed:
                write_atomically(self.folder / name, files[name])
            kept = (name for name in record if name not in stale)
            self._save({name: record[name][-1:] if name in new else record[name] for name in kept})

    def reserve(self, marks: Mapping[str, str]) -> None:
        """Record the logs and fits that other processes are about to write, or refuse as `check` does."""
        with self._locked():
            self._move_aside(self.check(marks))
            self._save(self._read() | {name: [mark] for name, mark in marks.items()})

    def withdraw(self, names: Iterable[str]) -> None:
        """Remove those of these files that are ours."""
        ours = []
        for name in names:
            with contextlib.suppress(InputError):
                self.check([name])
                ours.append(name)
        self.write({}, ours)

    def _read(self) -> dict[str, list[str]]:
        """Return each file's marks. A damaged record holds none, and no record reaches out of its folder."""
        try:
            files = json.loads(self._record.read_bytes())["files"]
            inside = (name for name in files if not Path(name).anchor and ".." not in Path(name).parts)
            return {name: list(map(str, files[name])) for name in inside if files[name]}
        except (OSError, ValueError, TypeError, KeyError):
            return {}

    def _save(self, record: Mapping[str, list[str]]) -> None:
        write_atomically(self._record, json.dumps({"files": record}, indent=1).encode())

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        lock = self._record.with_name(f"{self._record.name}.lock")
        busy = f"{self.folder}: another hlba is writing these files. Wait for it, and try again."
        with locked(lock, busy, _PATIENCE_SECONDS):
            try:
                yield
            finally:
                lock.unlink(missing_ok=True)

    def _remove(self, name: str) -> None:
        try:
            (self.folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise unwritable(self.folder / name, error) from error

    def _move_aside(self, names: list[str]) -> None:
        """Move these files into a new numbered folder, and say so."""
        if not names:
            return
        folders = (self.folder / KEPT / str(number) for number in itertools.count(1))
        kept = next(folder for folder in folders if not os.path.lexists(folder))
        for name in names:  # A linked folder may be on another disk, so they aren't renamed.
            write_atomically(kept / name, (self.folder / name).read_bytes())
            self._remove(name)
        print(notice_of_keeping(names, kept), file=sys.stderr)


def notice_of_keeping(names: list[str], folder: Path) -> str:
    """Say that these files are moved aside, and why."""
    files = names[0] + f" and {counted(len(names) - 1, 'other file')}" * (len(names) > 1)
    return f"hlba: {files}: damaged, or with no checksum on record. What is replaced is kept in {folder}."


def refuse_unless_fit(path: Path) -> None:
    """Refuse to write a fit where there is anything but an earlier one, whole or damaged."""
    if obstacle := _obstacle(path):
        _refuse(obstacle)
    if path.exists() and not _is_ours(path, [FIT]):
        _refuse({path: "this exists and isn't a fit"})


def head_of(path: Path, length: int = 4096) -> bytes:
    """Return a file's first bytes, or none if it can't be read."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(length)
    return b""


def is_zeroed(content: bytes) -> bool:
    """Return whether a whole sector is zeros, as a fault of the disk leaves it."""
    return bytes(_SECTOR_BYTES) in content


def _obstacle(path: Path) -> dict[Path, str]:
    """Return what makes this no place for a file of ours, whatever a record says."""
    nearest = next(part for part in (path, *path.absolute().parents) if os.path.lexists(part))
    if nearest != path:
        return {} if nearest.is_dir() else {nearest: "hlba needs a folder here"}
    if path.is_symlink():
        return {path: "this is a link, which hlba didn't make"}
    if not path.is_file():
        return {path: "hlba needs to write a file here"}
    return {} if os.access(path, os.R_OK) else {path: "this can't be read"}


def _is_ours(path: Path, marks: list[str]) -> bool:
    """Return whether replacing this file loses nothing of the user's."""
    if LOG in marks or not path.stat().st_size:
        return True
    if FIT in marks or not marks:
        return (FIT in marks or path.suffix == ".h5") and _is_fit(path)
    return _mark_of_file(path) in marks


def _is_fit(path: Path) -> bool:
    """Return whether the file starts or ends as our fits do, so that a damaged one counts too."""
    head = head_of(path, 2 * 4096)  # HDF5 keeps the root's attributes within this.
    with path.open("rb") as file:
        return (
            has_seal(file)
            or is_cut_short(file)
            or (head.startswith(SIGNATURE) and b"hlba-hpc result" in head)
        )


def _is_damaged(path: Path, marks: list[str]) -> bool:
    """Return whether a recorded file has changed as no editor leaves one: zeroed, or cut in mid-line."""
    if FIT in marks:
        return True
    content = path.read_bytes()
    if is_zeroed(content):
        return not content.startswith(SIGNATURE)  # NetCDF is full of zeros.
    head, _, size = marks[-1].rpartition(" ")
    is_cut = size.isdecimal() and len(content) < int(size) and content[-1:] not in b"\n>}"
    return is_cut and head.endswith(f" {content[:_HEAD_BYTES].hex()}")


def _mark(content: bytes | memoryview) -> str:
    """Return the checksum, followed by the start and the size, which show a file that was cut short."""
    return f"{hashlib.sha256(content).hexdigest()} {content[:_HEAD_BYTES].hex()} {len(content)}"


def _mark_of_file(path: Path) -> str | None:
    with contextlib.suppress(OSError):
        return _mark(path.read_bytes()) if path.is_file() else None
    return None


def _not_ours(path: Path) -> str:
    return "this exists and isn't a fit" if path.suffix == ".h5" else "hlba didn't write this file"


def _refuse(obstacles: Mapping[Path, str]) -> None:
    if not obstacles:
        return
    (path, reason), *others = obstacles.items()
    more = f", and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
    named = ", ".join(str(other) for other, _ in others[:_MOST_NAMED])
    raise InputError(
        f"{path}: {reason}, so it isn't overwritten. Move or rename it, or delete it if you don't need it, "
        "and try again. Or choose another place for the output."
        + f" Also in the way: {named}{more}."
        * bool(others)
    )
