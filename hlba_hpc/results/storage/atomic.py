"""Writing a file so that a reader, or a crash, finds the old one or the new one and never a part."""

import contextlib
import os
import uuid
from pathlib import Path

from hlba_hpc.errors import InputError


def write_atomically(path: Path, content: bytes | memoryview, aside: Path | None = None) -> None:
    """Write in the folder `aside` (by default, beside `path`), flush to the disk, and rename."""
    draft = (aside or path.parent) / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    """Make the error for a path that can't be written, with its remedy."""
    return InputError(
        f"{path}: can't be written ({error.strerror}). Check that its folder is yours to write in, and "
        "that the disk and your quota have room, then run the same command again."
    )
