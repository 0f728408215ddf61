"""Run the collectives over MPI ranks. Nothing else imports mpi4py, and importing this starts no MPI."""

import contextlib
import math
import os
import pickle
import time
from collections.abc import Iterator
from typing import Any, NoReturn, TypeVar

import mpi4py
import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.parallel.world import Array, World

mpi4py.rc.initialize = False
mpi4py.rc.finalize = True

from mpi4py import MPI  # noqa: E402

T = TypeVar("T")

SPIN_SECONDS = 0.1
NAP_SECONDS = 2e-3


def library() -> str:
    """Return the name and version of the MPI library that was loaded."""
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def is_mpich_wheel() -> bool:
    return "pypi.org/p/mpich" in MPI.Get_library_version()


class MpiWorld(World):
    """This is the world of all MPI ranks, or of the part of a `whole` that `split` makes."""

    def __init__(self, whole: "MpiWorld | None" = None, size: int = 0) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self._comm: Any = whole._comm.Split(whole.rank // size, whole.rank) if whole else MPI.COMM_WORLD
        self._parts: dict[int, MpiWorld] = {}
        self._failures = self._comm.Dup()  # On it, a failing rank's call matches no healthy rank's.
        self.rank, self.size = self._comm.rank, self._comm.size

    def broadcast(self, value: T) -> T:
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == 0 else b""
        length = self.sizes(len(payload))[0]
        buffer = payload if self.rank == 0 else bytearray(length)
        self._comm.Bcast(buffer)
        return value if self.rank == 0 else pickle.loads(buffer)

    def split(self, size: int) -> "MpiWorld":
        if size not in self._parts:
            self._parts[size] = MpiWorld(self, size)
        return self._parts[size]

    def sizes(self, count: int) -> Ints:
        mine, counts = np.array([count], np.int64), np.empty(self.size, np.int64)
        _wait(self._comm.Iallgather(mine, counts))
        return counts

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        _wait(self._comm.Ibarrier())
        with _buffers(rows, received.sum()) as (source, target, row):
            self._comm.Alltoallv([source, sent.tolist(), row], [target, received.tolist(), row])
        return target

    def collect(self, rows: Array) -> Array:
        sizes = self.sizes(len(rows))
        with _buffers(rows, sizes.sum()) as (source, target, row):
            self._comm.Allgatherv([source, len(rows), row], [target, sizes.tolist(), row])
        return target

    def total(self, whole: Array) -> Array:
        result = np.array(whole, order="C")
        _wait(self._comm.Iallreduce(MPI.IN_PLACE, result))
        return result

    def all_failed(self, patience: float) -> bool:
        """On a rank that has failed, say whether every other does too within `patience` seconds."""
        return _wait(self._failures.Ibarrier(), patience)

    def abort(self, status: int) -> NoReturn:
        self._comm.Abort(status)
        os._exit(status)  # Some launchers let Abort return.


@contextlib.contextmanager
def _buffers(rows: Array, arriving: int) -> Iterator[tuple[Array, Array, Any]]:
    """Yield the buffers to send and to fill, and the MPI type of a row, which keeps counts within 32 bits."""
    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    yield np.ascontiguousarray(rows), np.empty((arriving, *rows.shape[1:]), rows.dtype), row
    row.Free()


def _wait(request: MPI.Request, patience: float = math.inf) -> bool:
    """Wait for a request without hogging the core, and say whether it ended within `patience` seconds.

    Every collective starts here, since MPI's own waits spin, and starve ranks that share their core. A short
    wait only offers the core to others: a rank that naps often loses its core, and its caches.
    """
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > patience:
            return False
        if waited > SPIN_SECONDS:
            time.sleep(NAP_SECONDS)
        else:
            os.sched_yield()
    return True
