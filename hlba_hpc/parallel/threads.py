"""A world of threads, for using several cores without MPI."""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.parallel.world import Array, World

T = TypeVar("T")


class ThreadWorld(World):
    """Each collective is: put a value on the shared table, wait for all, read, wait for all."""

    def __init__(self, rank: int, table: list[Any], barrier: threading.Barrier) -> None:
        self.rank, self.size = rank, len(table)
        self._table, self._barrier = table, barrier

    def _exchange(self, value: Any, read: Callable[[list[Any]], T]) -> T:
        self._table[self.rank] = value
        self._barrier.wait()
        result = read(self._table)
        self._barrier.wait()
        return result

    def broadcast(self, value: T) -> T:
        return self._exchange(value, lambda values: values[0])

    def sizes(self, count: int) -> Ints:
        return self._exchange(count, np.array)

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        runs = np.split(rows, np.cumsum(sent)[:-1])
        return self._exchange(runs, lambda posted: _join([each[self.rank] for each in posted]))

    def collect(self, rows: Array) -> Array:
        return self._exchange(rows, _join)


def _join(runs: list[Array]) -> Array:
    """In C order, as MPI delivers it: the order in memory decides how later sums round."""
    return np.ascontiguousarray(np.concatenate(runs))


def usable_cores() -> int:
    """Inside a SLURM job, just those that it was given."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_on_threads(count: int, function: Callable[[World], T]) -> T:
    """Call `function` on `count` ranks and return rank 0's value.

    Rank 0 is the calling thread, so Ctrl-C reaches it. After that or any exception, the other ranks stop
    at their next collective, and the first exception is raised here.
    """
    if count <= 1:
        return function(World())
    table, barrier = [None] * count, threading.Barrier(count)
    values: dict[int, T] = {}
    errors: list[BaseException] = []

    def run(rank: int) -> None:
        try:
            values[rank] = function(ThreadWorld(rank, table, barrier))
        except BaseException as error:
            errors.append(error)  # before the abort, so the cause precedes the broken barriers
            barrier.abort()

    helpers = [threading.Thread(target=run, args=(rank,), daemon=True) for rank in range(1, count)]
    try:
        for helper in helpers:
            helper.start()
        run(0)
        for helper in helpers:
            helper.join()
    finally:
        barrier.abort()
    if errors:
        raise errors[0]
    return values[0]
