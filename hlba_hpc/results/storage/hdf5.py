"""The HDF5 files of results and checkpoints. docs/file-format.md describes the layout."""

import contextlib
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.results.storage import codec
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.ownership import refuse_unless_fit
from hlba_hpc.results.storage.result import Result
from hlba_hpc.results.storage.seal import SIGNATURE, add_seal, has_seal, verified_checksum

FORMAT_VERSION = 3


class Damaged(InputError):
    """One of our files is cut short, or isn't as it was written."""


class TooNew(InputError):
    """A later release wrote the file, in a format that this one can't read."""


@dataclass(frozen=True)
class Stored:
    """What a whole fit's file is a fit of."""

    fingerprint: str  # This is `Task.fingerprint`.
    preset: str
    checksum: str


def save_result(result: Result, path: str | os.PathLike[str], aside: Path | None = None) -> None:
    """Write a fit, in place of any earlier one but of no other file."""
    refuse_unless_fit(Path(path))
    write_atomically(Path(path), encode("result", codec.members(result) or {}), aside)


def load_result(path: str | os.PathLike[str]) -> Result:
    with opened(Path(path), "result") as file:
        result = codec.read(file, Result)
        return result if file.attrs["format_version"] >= 3 else _ordered_by_particle(result)


def _ordered_by_particle(result: Result) -> Result:
    """Reorder the SMC draws of formats 1 and 2, which were stored snapshot by snapshot.

    Subjects that were fitted alone have only the median of their particles stored, which may not fit.
    """
    draws, particles = result.outcome.draws, result.particles
    if result.sampler != "smc" or not particles or draws.alpha.shape[1] % particles:
        return result
    order = np.arange(draws.alpha.shape[1]).reshape(-1, particles).T.ravel()
    return replace(result, outcome=replace(result.outcome, draws=draws.map(lambda x: x[:, order])))


def examine(path: Path) -> Stored:
    """Check every byte of a fit, and say what it is a fit of. A process does so once for each version."""
    with _readable(path):
        file = path.stat()
    found = _examined(path, file.st_dev, file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns)
    if isinstance(found, InputError):
        raise found.with_traceback(None)
    return found


@lru_cache(maxsize=30_000)
def _examined(path: Path, *file_version: int) -> Stored | InputError:
    """Read a fit's identity. Damage is returned and so remembered, but a failure to read it is not."""
    try:
        with _verified(path, "result") as (file, checksum, is_sealed):
            if not is_sealed:
                codec.read(file, Result)  # HDF5 checks an array only when it is read.
            # Formats 1 and 2 have the paper's preset.
            preset = codec.read(file["design/preset"], str) if "preset" in file["design"] else "paper"
            return Stored(codec.read(file["fingerprint"], str), preset, checksum)
    except Damaged as damage:
        return Damaged(str(damage))


def stored_fingerprint(path: Path) -> str | None:
    """Return a fit's `Task.fingerprint`, or None unless the file is a whole fit."""
    with contextlib.suppress(InputError):
        return examine(path).fingerprint
    return None


def stored_preset(path: Path) -> str | None:
    """Return a fit's preset, or None unless the file is a whole fit."""
    with contextlib.suppress(InputError):
        return examine(path).preset
    return None


def is_damaged(path: Path) -> bool:
    """Return whether there is a file that can't be read as a fit."""
    return path.exists() and stored_fingerprint(path) is None


def encode(kind: str, parts: dict[str, Any]) -> memoryview:
    """Build a whole file in memory, since HDF5 can't recover from a disk that fills under it."""
    image = io.BytesIO()
    # The 1.8 layout is the oldest whose metadata carry checksums, and R's readers all know it.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=f"hlba-hpc {kind}", format_version=FORMAT_VERSION)
        codec.write(file, parts)
    add_seal(image)
    return image.getbuffer()


@contextlib.contextmanager
def opened(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file for reading. Whatever is wrong with it, now or within the block, is an InputError."""
    with _verified(path, kind) as (file, _, _):
        yield file


@contextlib.contextmanager
def _verified(path: Path, kind: str) -> Iterator[tuple[h5py.File, str, bool]]:
    """Yield a file of this kind, with its checksum and whether that is sealed in it."""
    foreign = InputError(
        f"{path}: this isn't an hlba {kind}. Name a file that `hlba fit` or `hlba run` wrote."
    )
    with _readable(path):
        raw: BinaryIO = path.open("rb")
    with raw:
        try:
            is_hdf5, is_sealed = SIGNATURE.startswith(raw.read(len(SIGNATURE))), has_seal(raw)
            if not is_hdf5 and not is_sealed:
                raise foreign
            checksum = verified_checksum(raw)
            # Through Python's file, HDF5 takes no lock, which many cluster file systems refuse. Nor does it
            # match the file with one that this process has open already, perhaps with other flags.
            with h5py.File(raw, "r") as file:
                if str(file.attrs.get("format")) != f"hlba-hpc {kind}":
                    raise foreign
                if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                    raise TooNew(
                        f"{path}: a newer hlba-hpc wrote this file, in format {version}, and this one reads "
                        f"formats up to {FORMAT_VERSION}. Upgrade hlba-hpc."
                    )
                if not is_sealed:
                    file.visititems(_find_every_chunk)
                yield file, checksum, is_sealed
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
            raise Damaged(
                f"{path}: the file is cut short or damaged ({error}). Copy it again, or fit it again, as "
                "`hlba run` does by itself."
            ) from error


def _find_every_chunk(name: str, node: h5py.Group | h5py.Dataset) -> None:
    """Raise an error if an array's index has lost a chunk, which HDF5 would read as zeros."""
    if isinstance(node, h5py.Dataset) and node.chunks:
        for chunk in node.iter_chunks():
            if not node.id.read_direct_chunk(tuple(axis.start for axis in chunk))[1]:
                raise ValueError(f"a part of {name} is lost")


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}). Check the path.") from error
