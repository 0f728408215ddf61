"""Finds the files behind `data.path`: one file, a glob, or a URL."""

import glob
import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import natural_order
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile, name_matches, unpacked
from hlba_hpc.wording import nearest, quoted

DOWNLOADS = "downloads"
_TOO_LARGE = "Leave out the columns that the study doesn't use."


@contextmanager
def opened_files(spec: FileSpec, folder: Path) -> Iterator[list[DataFile]]:
    """Yield the study's files of tables, unpacked. `folder` holds the study file."""
    with unpacked(data_files(spec, folder), spec) as files:
        _refuse_identical_files(files)
        yield files


def data_files(spec: FileSpec, folder: Path) -> list[Path]:
    """List the study's data files in a fixed order, downloading a URL. `folder` holds the study file."""
    if not spec.path:
        raise InputError("`data.path` is missing. Name the table of trials, as in `path: trials.csv`.")
    try:
        if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", spec.path):
            return [_downloaded(spec.path, spec.sha256, folder / DOWNLOADS)]
        files = _matching_files(os.path.expanduser(spec.path), folder)
        files = [file for file in files if not any(name_matches(file, skip) for skip in spec.skip)]
        if not files:
            raise InputError(f"{spec.path}: `data.skip` leaves no file. Narrow it.")
        limits.enforce(spec.path, len(files), limits.FILES, "files", "Join them into one table.")
        limits.enforce(spec.path, sum(f.stat().st_size for f in files), limits.BYTES, "bytes", _TOO_LARGE)
        if spec.sha256 is not None:
            if len(files) > 1:
                raise InputError(f"{spec.path}: `data.sha256` can check one file only. Remove it.")
            _verify_sha256(files[0], spec.sha256, str(files[0]))
        return files
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"`data.path`: cannot read {quoted(spec.path)}: {error}.") from None


def _matching_files(pattern: str, folder: Path) -> list[Path]:
    path = folder / pattern
    if path.is_file():
        return [path]
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Name its files in `data.path`, as in {Path(pattern, '*.csv')}."
        )
    found = (folder / name for name in glob.iglob(pattern, root_dir=folder, recursive=True))
    # Excel keeps a lock file named ~$NAME beside each open workbook.
    files = [file for file in found if file.is_file() and not file.name.startswith("~$")]
    if not files:
        beside = os.listdir(path.parent) if path.parent.is_dir() else []
        where = "" if Path(pattern).is_absolute() else f" It was looked for in {folder.resolve()}."
        raise InputError(f"{path}: no such file.{nearest(path.name, beside)}{where}")
    return sorted(files, key=lambda file: natural_order(str(file)))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _verify_sha256(path: Path, expected: str, name: str) -> None:
    if (found := _sha256(path)) != expected.lower():
        raise InputError(
            f"{name}: its SHA-256 is {found}, but `data.sha256` is {expected}. "
            "If the file was meant to change, update `data.sha256`."
        )


def _refuse_identical_files(files: list[DataFile]) -> None:
    seen: dict[str, DataFile] = {}
    for file in files if len(files) > 1 else ():
        first = seen.setdefault(_sha256(file.stored), file)
        if first is not file:
            raise InputError(
                f"{file} is an exact copy of {first}, so its trials would count twice. "
                "Move one away, or list it in `data.skip`."
            )


def _downloaded(url: str, sha256: str | None, cache: Path) -> Path:
    """Return the cached copy of a URL, and download it first if no copy has this SHA-256."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https"):
        raise InputError(f"{url}: a URL in `data.path` starts with https:// or http://.")
    if sha256 is None:
        raise InputError(
            f"{url}: a URL needs `data.sha256`, so that every fit sees the same data. "
            "`sha256sum FILE` prints it for a copy that you trust."
        )
    name = re.sub(r"[^\w.-]", "_", unquote(parts.path).rpartition("/")[2]).lstrip(".")[-100:]
    path = cache / (name or "data")
    if path.is_file() and _sha256(path) != sha256.lower():
        # The name is taken by other data, which another study in this folder may need.
        path = cache / f"{sha256[:12].lower()}-{path.name}"
    if not (path.is_file() and _sha256(path) == sha256.lower()):
        _download_to(url, sha256, path)
    return path


def _download_to(url: str, sha256: str, path: Path) -> None:
    from http.client import HTTPException
    from urllib.request import urlopen

    path.parent.mkdir(exist_ok=True)
    aside = path.with_name(f".{uuid.uuid4().hex}.part")
    parts, safe = urlsplit(url), "%/?:@!$&'()*+,;=[]"  # With %, a quoted URL stays as it is.
    address = parts._replace(path=quote(parts.path, safe), query=quote(parts.query, safe), fragment="")
    try:
        with urlopen(address.geturl(), timeout=30) as reply, aside.open("wb") as file:
            while block := reply.read(1 << 20):
                file.write(block)
                limits.enforce(url, max(file.tell(), reply.length or 0), limits.BYTES, "bytes", _TOO_LARGE)
            if reply.length:
                raise InputError(
                    f"{url}: the download broke off after {file.tell():,} of {file.tell() + reply.length:,} "
                    f"bytes. Try again, or fetch the file in a browser and save it as {path}."
                )
        _verify_sha256(aside, sha256, url)
        aside.replace(path)
    except (OSError, HTTPException) as error:
        raise InputError(
            f"{url}: the download failed ({error}). "
            f"If this machine has no internet, fetch the file elsewhere and save it as {path}."
        ) from None
    finally:
        aside.unlink(missing_ok=True)
