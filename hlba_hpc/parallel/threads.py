"""Run the collectives over threads, to use several cores without MPI."""

import os
import threading
from collections.abc import Callable
from operator import itemgetter
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.parallel.world import Array, World

T = TypeVar("T")


class _Meeting:
    """Threads exchange values here. Ending a meeting frees all who wait in it, or in its parts.

    The last to arrive combines the values, and hands everyone the result. That is several times cheaper than
    two barriers.
    """

    def __init__(self, size: int) -> None:
        self.size, self._lock = size, threading.Lock()
        self._table: list[Any] = [None] * size
        self._absent = size
        self._inboxes: list[SimpleQueue[tuple[Any] | None]] = [SimpleQueue() for _ in range(size)]
        self.parts: dict[tuple[int, int], _Meeting] = {}

    def combined(self, rank: int, own: Any, combine: Callable[[list[Any]], T]) -> T:
        """Wait for every thread's value, and return what `combine` makes of their list."""
        with self._lock:
            self._table[rank] = own
            self._absent -= 1
            if not self._absent:
                result = (combine(self._table),)
                self._table, self._absent = [None] * self.size, self.size
                for inbox in self._inboxes:
                    inbox.put(result)
        if (arrived := self._inboxes[rank].get()) is None:
            raise threading.BrokenBarrierError
        return arrived[0]

    def end(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)
        for part in list(self.parts.values()):
            part.end()


class ThreadWorld(World):
    """This is a world of threads. Ranks get copies of arrays, since each goes on while others still read."""

    def __init__(self, rank: int, meeting: _Meeting) -> None:
        self.rank, self.size, self._meeting = rank, meeting.size, meeting
        self._parts: dict[int, ThreadWorld] = {}

    def _exchange(self, value: Any, combine: Callable[[list[Any]], Any], read: Callable[[Any], T]) -> T:
        """Combine all ranks' values once, and return what this rank `read`s from the result."""
        return read(self._meeting.combined(self.rank, value, combine))

    def split(self, size: int) -> "ThreadWorld":
        if size not in self._parts:
            number, rank = divmod(self.rank, size)
            fresh = _Meeting(min(size, self.size - number * size))
            self._parts[size] = ThreadWorld(rank, self._meeting.parts.setdefault((size, number), fresh))
            self.sizes(0)  # This raises if the meeting ended before that part was added.
        return self._parts[size]

    def broadcast(self, value: T) -> T:
        return self._exchange(value, list, itemgetter(0))

    def sizes(self, count: int) -> Ints:
        return self._exchange(count, np.array, np.copy)

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        def read(posted: list[tuple[Array, list[int]]]) -> Array:
            senders = map(posted.__getitem__, received.nonzero()[0].tolist())
            arrivals = [own[edges[self.rank] : edges[self.rank + 1]] for own, edges in senders]
            return _join([rows[:0], *arrivals])

        return self._exchange((rows.copy(), [0, *sent.cumsum().tolist()]), list, read)

    def collect(self, rows: Array) -> Array:
        return self._exchange(rows, _join, np.copy)

    def total(self, whole: Array) -> Array:
        return self._exchange(whole, sum, np.copy)


def _join(runs: list[Array]) -> Array:
    """Concatenate rows in C order, as MPI delivers them: the order in memory decides how sums round."""
    return np.ascontiguousarray(np.concatenate(runs))


def usable_cores() -> int:
    """Count the cores that this process may use. In a SLURM job, those are the ones it was given."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_on_threads(count: int, function: Callable[[World], T]) -> T:
    """Call `function` on `count` ranks and return rank 0's value.

    Rank 0 is the calling thread, so Ctrl-C reaches it. After that or any exception, the other ranks stop
    at their next collective, and the first exception is raised here.
    """
    if count <= 1:
        return function(World())
    meeting = _Meeting(count)
    values: dict[int, T] = {}
    errors: list[BaseException] = []

    def run(rank: int) -> None:
        try:
            values[rank] = function(ThreadWorld(rank, meeting))
        except BaseException as error:
            errors.append(error)  # This comes first, so that the cause precedes the broken barriers.
            meeting.end()

    threads = [threading.Thread(target=run, args=(rank,), daemon=True) for rank in range(1, count)]
    try:
        for thread in threads:
            thread.start()
        run(0)
        for thread in threads:
            thread.join()
    finally:
        meeting.end()
    if errors:
        raise errors[0]
    return values[0]
