"""Locks that the kernel drops when their process dies, so a killed job never blocks the next one."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.results.storage.atomic import unwritable

POLL_SECONDS = 0.05


@contextlib.contextmanager
def locked(path: Path, busy: str, patience: float = 2.0) -> Iterator[bool]:
    """Hold the lock file, or raise InputError(busy). Yields False on a file system that has no locks.

    The holder may delete the file, and its folder.
    """
    deadline = time.monotonic() + patience
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("a")
        except OSError as error:
            if isinstance(error, FileNotFoundError) and time.monotonic() < deadline:
                continue
            raise unwritable(path.parent, error) from error
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                works, mine = True, os.path.samestat(os.fstat(file.fileno()), path.stat())
            except (BlockingIOError, FileNotFoundError):
                works, mine = True, False
            except OSError:
                works, mine = False, True
            if mine:
                yield works
                return
        if time.monotonic() > deadline:
            raise InputError(busy)
        time.sleep(POLL_SECONDS)


def is_locked(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
