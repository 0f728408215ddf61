"""The world of MPI ranks. Nothing else imports mpi4py, and importing this module starts no MPI."""

import contextlib
import math
import os
import pickle
import socket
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
    """The name and version of the MPI library that was loaded."""
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def is_mpich_wheel() -> bool:
    return "pypi.org/p/mpich" in MPI.Get_library_version()


class MpiWorld(World):
    """Counts the `bytes_sent` to other ranks, and the `seconds_waiting` in collectives."""

    def __init__(self, whole: "MpiWorld | None" = None, size: int = 0) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self._comm: Any = whole._comm.Split(whole.rank // size, whole.rank) if whole else MPI.COMM_WORLD
        self._whole: MpiWorld = whole or self
        self._parts: dict[int, MpiWorld] = {}
        self._failures = self._comm.Dup()  # so that a failing rank's call matches no healthy rank's
        self.rank, self.size = self._comm.rank, self._comm.size
        self.bytes_sent = 0
        self.seconds_waiting = 0.0

    def broadcast(self, value: T) -> T:
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == 0 else b""
        length = self.sizes(len(payload))[0]
        buffer = payload if self.rank == 0 else bytearray(length)
        with self._counted(len(payload) * (self.size - 1)):
            self._comm.Bcast(buffer)
        return value if self.rank == 0 else pickle.loads(buffer)

    def split(self, size: int) -> "MpiWorld":
        if size not in self._parts:
            self._parts[size] = MpiWorld(self, size)
        return self._parts[size]

    def sizes(self, count: int) -> Ints:
        mine, counts = np.array([count], np.int64), np.empty(self.size, np.int64)
        with self._counted(mine.nbytes * (self.size - 1)):
            _wait(self._comm.Iallgather(mine, counts))
        return counts

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        with self._counted(0):
            _wait(self._comm.Ibarrier())
        with self._transfer(rows, received.sum(), sent.sum() - sent[self.rank]) as (source, target, row):
            self._comm.Alltoallv([source, sent.tolist(), row], [target, received.tolist(), row])
        return target

    def gather(self, rows: Array) -> Array:
        sizes, root = self.sizes(len(rows)), self.rank == 0
        with self._transfer(rows, sizes.sum() * root, len(rows) * (not root)) as (source, target, row):
            self._comm.Gatherv([source, len(rows), row], [target, sizes.tolist(), row] if root else None)
        return target

    def collect(self, rows: Array) -> Array:
        sizes = self.sizes(len(rows))
        with self._transfer(rows, sizes.sum(), len(rows) * (self.size - 1)) as (source, target, row):
            self._comm.Allgatherv([source, len(rows), row], [target, sizes.tolist(), row])
        return target

    def total(self, whole: Array) -> Array:
        result = np.array(whole, order="C")
        with self._counted(result.nbytes * math.ceil(math.log2(self.size))):
            _wait(self._comm.Iallreduce(MPI.IN_PLACE, result))
        return result

    def hosts(self) -> tuple[str, ...]:
        name = os.environ.get("SLURMD_NODENAME") or socket.gethostname()
        return tuple(host.decode() for host in self.collect(np.array([name.encode()], "S255")))

    def all_failed(self, patience: float) -> bool:
        """Called by a rank that has failed: whether every other does too, within `patience` seconds."""
        return _wait(self._failures.Ibarrier(), patience)

    def abort(self, status: int) -> NoReturn:
        self._comm.Abort(status)
        os._exit(status)  # some launchers let Abort return

    @contextlib.contextmanager
    def _counted(self, sent: int) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._whole.seconds_waiting += time.perf_counter() - start
        self._whole.bytes_sent += int(sent)

    @contextlib.contextmanager
    def _transfer(self, rows: Array, arriving: int, leaving: int) -> Iterator[tuple[Array, Array, Any]]:
        """Both buffers, and the MPI type of one row: counting in rows keeps counts within 32 bits."""
        width = rows.itemsize * math.prod(rows.shape[1:])
        row = MPI.BYTE.Create_contiguous(width).Commit()
        with self._counted(leaving * width):
            yield np.ascontiguousarray(rows), np.empty((arriving, *rows.shape[1:]), rows.dtype), row
        row.Free()


def _wait(request: MPI.Request, patience: float = math.inf) -> bool:
    """Every collective starts here, since MPI's own waits spin, and starve ranks that share their core.

    A short wait only offers the core to others: a rank that naps often loses its core, and its caches.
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
