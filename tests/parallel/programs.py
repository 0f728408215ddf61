"""What the ranks run in these tests: `python programs.py NAME`, or a function on threads."""

import sys
import time

import numpy as np

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.parallel.ranks import on_root, run_on_ranks


def collectives(world):
    """Every rank can build the whole array, so plain indexing gives the truth."""
    rng = np.random.default_rng(1)
    for count in (1, 2, 7, 64):
        for tail, dtype in (((), float), ((3, 2), float), ((5,), np.int32), ((2,), bool), ((0,), float)):
            whole = (rng.random((count, *tail)) * 2 + np.arange(count).reshape(-1, *[1] * len(tail))).astype(
                dtype
            )
            mine = np.asfortranarray(whole[world.share(count)])
            ancestors = np.sort(rng.integers(count, size=count))
            same = np.testing.assert_array_equal
            same(world.collect(mine), whole, strict=True)
            same(world.gather(mine), whole[: count * (world.rank == 0)], strict=True)
            same(world.fetch(mine, ancestors), whole[ancestors][world.share(count)], strict=True)
            if tail:
                same(world.transpose(mine), whole.swapaxes(0, 1)[world.share(tail[0])], strict=True)
    own = np.array([[world.rank, 1], [-np.inf if world.rank == 0 else 2.0**40, 0]]).T
    same(world.total(own), np.array([[sum(range(world.size)), -np.inf], [world.size, 0]]), strict=True)
    assert world.broadcast({"from": world.rank}) == {"from": 0}
    assert world.sizes(world.rank**2).tolist() == [rank**2 for rank in range(world.size)]
    pair = [rank for rank in range(world.size) if rank // 2 == world.rank // 2]
    assert world.split(2).collect(np.array([world.rank])).tolist() == pair
    assert len(world.hosts()) == world.size
    if world.rank == 0:
        print(f"checked {world.size}")
    return world.rank


def waiting(world):
    world.sizes(0)
    time.sleep(world.rank * 1.0)
    began, spent = time.perf_counter(), time.process_time()
    world.sizes(0)
    if world.rank == 0:
        print(time.perf_counter() - began, time.process_time() - spent)


def bug_on_the_last_rank(world):
    if world.rank == world.size - 1:
        raise ZeroDivisionError("planted")
    world.collect(np.zeros(3))


def failure_on_all(world):
    raise SamplingError("planted")


def mistake_on_root(world):
    def read():
        raise InputError("planted")

    on_root(world, read)


if __name__ == "__main__":
    try:
        run_on_ranks(globals()[sys.argv[1]])
    except InputError as refusal:
        print(refusal, file=sys.stderr)
        sys.exit(2)
