"""The ranks of one fit. This base class is the world of one process."""

import math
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
    """Items (particles, chains, subjects) lie along axis 0, in consecutive shares by rank.

    A share may be empty. Subclasses supply `broadcast`, `sizes`, `swap` and `split`, and may replace the
    collectives built on them with faster ones.
    """

    rank = 0
    size = 1

    def broadcast(self, value: T) -> T:
        """Rank 0's value, on every rank. For set-up and single numbers, not for particles."""
        return value

    def sizes(self, count: int) -> Ints:
        """Every rank's `count`."""
        return np.array([count])

    def swap(self, rows: Array, sent: Ints, received: Ints) -> Array:
        """Send consecutive runs of `sent[r]` rows to each rank r, and join what arrives in rank order."""
        return np.ascontiguousarray(rows)

    def split(self, size: int) -> "World":
        """The world of this rank's run of `size` consecutive ranks. The last run may be shorter."""
        return self

    def edges(self, count: int) -> Ints:
        """Where each rank's share of `count` items starts, and where the last one ends."""
        return np.cumsum((0, *self.shares(count)))

    def share(self, count: int) -> slice:
        """This rank's share of `count` items. Rank 0's is never the empty one."""
        return slice(-(-count * self.rank // self.size), -(-count * (self.rank + 1) // self.size))

    def shares(self, count: int) -> tuple[int, ...]:
        """The size of every rank's."""
        return _shares(count, self.size)

    def gather(self, rows: Array) -> Array:
        """All ranks' rows on rank 0. The others get none."""
        sizes = self.sizes(len(rows))
        return self.swap(rows, len(rows) * (np.arange(self.size) == 0), sizes * (self.rank == 0))

    def collect(self, rows: Array) -> Array:
        """All ranks' rows, on every rank."""
        if self.size == 1:
            return np.ascontiguousarray(rows)
        sizes = self.sizes(len(rows))
        return self.swap(np.concatenate([rows] * self.size), np.full(self.size, len(rows)), sizes)

    def total(self, whole: Array) -> Array:
        """The sum of all ranks' arrays. They must hold whole numbers, which add up alike in any order."""
        return whole if self.size == 1 else self.collect(whole[None]).sum(axis=0)

    def collect_records(self, records: Sequence[T]) -> T:
        """Join dataclasses of arrays along axis 0, over this list and over ranks. Rank 0 must have one."""
        blank: Any = self.broadcast(_mapped(records[0], lambda array: array[:0]) if records else None)
        parts = zip(*(vars(record).values() for record in (blank, *records)), strict=True)
        return cast(T, type(blank)(*(self.collect(np.concatenate(part)) for part in parts)))

    def collect_objects(self, own: list[T]) -> list[T]:
        """All ranks' lists, joined, on every rank."""
        packed = np.frombuffer(pickle.dumps(own, pickle.HIGHEST_PROTOCOL), np.uint8)
        parts = np.split(self.collect(packed), np.cumsum(self.sizes(len(packed)))[:-1])
        return [item for part in parts for item in pickle.loads(part.tobytes())]

    def fetch(self, rows: Array, ancestors: Ints) -> Array:
        """This rank's share of whole[ancestors], for sorted ancestors. Rows go straight to their new rank."""
        edges, mine = self.edges(len(ancestors)), self.share(len(ancestors))
        first, last = ancestors.searchsorted([mine.start, mine.stop])
        sent, received = edges.clip(first, last), ancestors[mine].searchsorted(edges)
        return self.swap(
            rows[ancestors[first:last] - mine.start], sent[1:] - sent[:-1], received[1:] - received[:-1]
        )

    def transpose(
        self, rows: Array, sizes: tuple[int, ...] | None = None, widths: tuple[int, ...] | None = None
    ) -> Array:
        """From a share of axis 0 with all of axis 1, to a share of axis 1 (now first) with all of axis 0.

        `sizes` are all ranks' shares of axis 0, if they are known. `widths` are those of axis 1, if uneven.
        """
        if self.size == 1:
            return np.ascontiguousarray(rows.swapaxes(0, 1))
        sizes, widths = sizes or tuple(self.sizes(len(rows)).tolist()), widths or self.shares(rows.shape[1])
        sent, received, order = _transposition(sizes, widths, self.rank)
        outgoing = rows.swapaxes(0, 1).reshape(len(rows) * rows.shape[1], *rows.shape[2:])
        return self.swap(outgoing, sent, received).take(order, axis=0)

    def hosts(self) -> tuple[str, ...]:
        """The node of each rank."""
        return (socket.gethostname(),) * self.size


@lru_cache(maxsize=256)
def _shares(count: int, ranks: int) -> tuple[int, ...]:
    return tuple(np.diff(-(-count * np.arange(ranks + 1) // ranks)).tolist())


@lru_cache(maxsize=4096)
def _transposition(sizes: tuple[int, ...], widths: tuple[int, ...], rank: int) -> tuple[Ints, Ints, Ints]:
    """The rows to send, those to receive, and their places once they have arrived."""
    held, width = np.array(sizes), widths[rank]
    # A rank that holds items from `first` on has sent `width` runs of them, from `first * width` on.
    first, runs = np.repeat(np.cumsum(held) - held, held), np.repeat(held, held)
    order = first * (width - 1) + np.arange(len(runs)) + np.arange(width)[:, None] * runs
    return np.array(widths) * sizes[rank], held * width, order


def in_one_message(send: Callable[[Array], Array], arrays: Sequence[Array], axes: int = 1) -> list[Array]:
    """`send` on each of these arrays, which share so many leading axes, at the latency of one."""
    sizes = [math.prod(array.shape[axes:]) for array in arrays]
    flat = [array.reshape(*array.shape[:axes], size) for array, size in zip(arrays, sizes, strict=True)]
    rows = send(np.concatenate(flat, axis=axes))
    return [
        rows[..., end - size : end].copy().reshape(rows.shape[:axes] + array.shape[axes:])
        for array, size, end in zip(arrays, sizes, accumulate(sizes), strict=True)
    ]


def _mapped(record: Any, function: Callable[[Array], Array]) -> Any:
    return type(record)(*map(function, vars(record).values()))
