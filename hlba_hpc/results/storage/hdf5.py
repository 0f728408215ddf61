"""The HDF5 files of results and checkpoints. docs/file-format.md describes the layout."""

import contextlib
import io
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.results.storage import codec
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.result import Result

FORMAT_VERSION = 3
SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save_result(result: Result, path: str | os.PathLike[str], aside: Path | None = None) -> None:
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


def stored_fingerprint(path: Path) -> str | None:
    """Read just a result's `Task.fingerprint`, or return None if the file can't be opened."""
    with contextlib.suppress(InputError), opened(path, "result") as file:
        return codec.read(file["fingerprint"], str)
    return None


def stored_preset(path: Path) -> str | None:
    """Read just a result's preset, or return None if it can't be opened. Formats 1 and 2 have the paper's."""
    with contextlib.suppress(InputError), opened(path, "result") as file:
        return codec.read(file["design/preset"], str) if "preset" in file["design"] else "paper"
    return None


def encode(kind: str, parts: dict[str, Any]) -> memoryview:
    """Build a whole file in memory, since HDF5 can't recover from a disk that fills under it."""
    image = io.BytesIO()
    # The 1.8 layout is the oldest whose metadata carry checksums, and R's readers all know it.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=f"hlba-hpc {kind}", format_version=FORMAT_VERSION)
        codec.write(file, parts)
    return image.getbuffer()


@contextlib.contextmanager
def opened(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file for reading. Whatever is wrong with it, now or within the block, is an InputError."""
    remedy = "Name a file that `hlba fit` or `hlba run` wrote."
    foreign = InputError(f"{path}: this isn't an hlba {kind}. {remedy}")
    try:
        with path.open("rb") as raw:
            if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
                raise foreign
    except OSError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}). Check the path.") from error
    try:
        # Through Python's file, HDF5 takes no lock, which many cluster file systems refuse. Nor does it
        # match the file with one that this process has open already, perhaps with other flags.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            if str(file.attrs.get("format")) != f"hlba-hpc {kind}":
                raise foreign
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: a newer hlba-hpc wrote this file, in format {version}, and this one reads "
                    f"formats up to {FORMAT_VERSION}. Upgrade hlba-hpc."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: the file is cut short or damaged ({error}). Copy it again, or delete it and fit again."
        ) from error
