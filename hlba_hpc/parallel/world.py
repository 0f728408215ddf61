"""Define the collective operations of one fit's ranks. The base class is the world of one process."""

import math
import os
import pickle
import socket
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hlba_hpc.arrays import Ints

T = TypeVar("T")
Array = NDArray[Any]


class World:
    """A world is the ranks that share a fit, and the operations by which they exchange arrays.

    Items (particles, chains, subjects) lie along axis 0, in consecutive shares by rank. A share may be empty.
    Subclasses supply `broadcast`, `sizes`, `swap`, `split`, `collect` and `total`, on which the rest build.
    """

    rank = 0
    size = 1

    def broadcast(self, value: T) -> T:
        """Give rank 0's value to every rank. It is for set-up and single numbers, not for particles."""
        return value

    def sizes(self, count: int) -> Ints:
        """Return every rank's `count`."""
        return np.array([count])

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        """Send consecutive runs of `sent[r]` rows to each rank r, and join what arrives in rank order."""
        return np.ascontiguousarray(rows)

    def split(self, size: int) -> "World":
        """Return the world of this rank's run of `size` consecutive ranks. The last run may be shorter."""
        return self

    def edges(self, count: int) -> Ints:
        """Return where each rank's share of `count` items starts, and where the last one ends."""
        return np.cumsum((0, *self.shares(count)))

    def share(self, count: int) -> slice:
        """Return this rank's share of `count` items. Rank 0's is never the empty one."""
        return slice(-(-count * self.rank // self.size), -(-count * (self.rank + 1) // self.size))

    def shares(self, count: int) -> tuple[int, ...]:
        """Return the size of every rank's share of `count` items."""
        return _share_sizes(count, self.size)

    def gather(self, rows: Array) -> Array:
        """Give all ranks' rows to rank 0, and none to the others."""
        sizes = self.sizes(len(rows))
        return self.swap(rows, len(rows) * (np.arange(self.size) == 0), sizes * (self.rank == 0))

    def collect(self, rows: Array) -> Array:
        """Give all ranks' rows to every rank."""
        return np.ascontiguousarray(rows)

    def total(self, whole: Array) -> Array:
        """Add up all ranks' arrays. They must hold whole numbers, which add up alike in any order."""
        return whole

    def collect_records(self, records: Sequence[T]) -> T:
        """Join dataclasses of arrays along axis 0, over this list and over ranks. Rank 0 must have one."""
        blank: Any = self.broadcast(_without_rows(records[0]) if records else None)
        parts = zip(*(vars(record).values() for record in (blank, *records)), strict=True)
        return cast(T, type(blank)(*(self.collect(np.concatenate(part)) for part in parts)))

    def collect_objects(self, own: list[T]) -> list[T]:
        """Join all ranks' lists, and give the result to every rank."""
        packed = np.frombuffer(pickle.dumps(own, pickle.HIGHEST_PROTOCOL), np.uint8)
        parts = np.split(self.collect(packed), np.cumsum(self.sizes(len(packed)))[:-1])
        return [item for part in parts for item in pickle.loads(part.tobytes())]

    def fetch(self, rows: Array, ancestors: Ints) -> Array:
        """Return this rank's share of whole[ancestors], for sorted ancestors. Rows go straight there."""
        edges, mine = self.edges(len(ancestors)), self.share(len(ancestors))
        first, last = ancestors.searchsorted([mine.start, mine.stop])
        sent, received = edges.clip(first, last), ancestors[mine].searchsorted(edges)
        outgoing = rows[ancestors[first:last] - mine.start]
        return self.swap(outgoing, sent[1:] - sent[:-1], received[1:] - received[:-1])

    def transpose(
        self, rows: Array, sizes: tuple[int, ...] | None = None, widths: tuple[int, ...] | None = None
    ) -> Array:
        """Exchange a share of axis 0 for a share of axis 1, which then comes first.

        `sizes` are all ranks' shares of axis 0, if they are known. `widths` are those of axis 1, if uneven.
        """
        if self.size == 1:
            return np.ascontiguousarray(rows.swapaxes(0, 1))
        sizes, widths = sizes or tuple(self.sizes(len(rows)).tolist()), widths or self.shares(rows.shape[1])
        sent, received, order = _transposition(sizes, widths, self.rank)
        outgoing = rows.swapaxes(0, 1).reshape(len(rows) * rows.shape[1], *rows.shape[2:])
        return self.swap(outgoing, sent, received).take(order, axis=0)

    def hosts(self) -> tuple[str, ...]:
        """Return the name of each rank's node. Call it on every rank."""
        return tuple(self.collect_objects([os.environ.get("SLURMD_NODENAME") or socket.gethostname()]))


@lru_cache(maxsize=256)
def _share_sizes(count: int, ranks: int) -> tuple[int, ...]:
    return tuple(np.diff(-(-count * np.arange(ranks + 1) // ranks)).tolist())


@lru_cache(maxsize=4096)
def _transposition(sizes: tuple[int, ...], widths: tuple[int, ...], rank: int) -> tuple[Ints, Ints, Ints]:
    """Return the counts of rows that `transpose` sends and receives, and their order on arrival."""
    held, width = np.array(sizes), widths[rank]
    # A rank that holds items from `first` on has sent `width` runs of them, from `first * width` on.
    first, runs = np.repeat(np.cumsum(held) - held, held), np.repeat(held, held)
    order = first * (width - 1) + np.arange(len(runs)) + np.arange(width)[:, None] * runs
    return np.array(widths) * sizes[rank], held * width, order


def in_one_message(send: Callable[[Array], Array], arrays: Sequence[Array], axes: int = 1) -> list[Array]:
    """Apply `send` to several arrays at the latency of one. They share their first `axes` axes."""
    sizes = [math.prod(array.shape[axes:]) for array in arrays]
    flat = [array.reshape(*array.shape[:axes], size) for array, size in zip(arrays, sizes, strict=True)]
    rows = send(np.concatenate(flat, axis=axes))
    return [
        rows[..., end - size : end].copy().reshape(rows.shape[:axes] + array.shape[axes:])
        for array, size, end in zip(arrays, sizes, accumulate(sizes), strict=True)
    ]


def _without_rows(record: Any) -> Any:
    return type(record)(*(array[:0] for array in vars(record).values()))
