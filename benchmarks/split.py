"""How a fit's work divides over more ranks than the machine has cores, and a projection from that.

Threads stand for the ranks, and each one's CPU time is its work. Each fit keeps to one core, so that all
meet the same hardware, and one core's threads don't fight another's for the interpreter.
"""

import argparse
import gc
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import Queue
from typing import Any, NamedTuple

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

from benchmarks.studies import trials_and_entry
from hlba_hpc.inference.run import sample
from hlba_hpc.inference.warm_up import warm_up
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.parallel.threads import ThreadWorld, run_on_threads
from hlba_hpc.parallel.world import World

# Assumed, as bytes per second and seconds per message. A team's ranks are neighbours, and share a node.
NETWORKS = {"InfiniBand": (1e10, 3e-6), "10 Gb Ethernet": (1e9, 5e-5)}
WITHIN_A_NODE = (5e9, 1e-6)


class Split(NamedTuple):
    work: np.ndarray  # each rank's CPU seconds
    passing: np.ndarray  # of those, in passing messages between threads, which a network would do
    traffic: np.ndarray  # the most of any rank: (among all ranks, in a team) × (bytes, rounds of messages)
    evidence: float


class Traffic(threading.local):
    def __init__(self) -> None:
        self.counts, self.seconds = np.zeros((2, 2)), 0.0


def measure(task: Task, ranks: int) -> Split:
    """All phases of sampling."""
    traffic, exchange = Traffic(), ThreadWorld._exchange

    def counted(world: ThreadWorld, *message: Any) -> Any:
        start = time.thread_time()
        received = exchange(world, *message)
        # A collective takes log₂(ranks) rounds, and MpiWorld sends the sizes ahead of it.
        own = traffic.counts[int(world.size < ranks)]
        own[0] += getattr(received, "nbytes", 0)
        own[1] += 2 * (world.size - 1).bit_length()
        traffic.seconds += time.thread_time() - start
        return received

    def work(world: World) -> Split:
        start = time.thread_time()
        evidence = sample(task, world).evidence["bidirectional"].value
        seconds = world.collect(np.array([[time.thread_time() - start, traffic.seconds]]))
        return Split(*seconds.T, world.collect(traffic.counts[None].copy()).max(axis=0), evidence)

    warm_up()
    gc.disable()  # the threads share a heap, and one would be charged for searching all of it
    ThreadWorld._exchange = counted
    with threadpool_limits(1, "blas"):
        found = run_on_threads(ranks, work)
    ThreadWorld._exchange = exchange
    return found


def task_of(name: str, keys: dict[str, Any]) -> Task:
    frame, entry = trials_and_entry(name)
    study = study_from_frame(frame, {"model": entry["model"]}, data=entry["data"], preset="paper", **keys)
    return study.task("model")


def keep_to_one(cores: Queue) -> None:
    os.sched_setaffinity(0, {cores.get()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--study", default="300x1000x20", help="subjects x trials x parameters, or a real one"
    )
    parser.add_argument("--keys", type=yaml.safe_load, default={}, help="such as '{precision: 0.5}'")
    parser.add_argument("--ranks", type=int, nargs="+", default=[32, 128])
    options, cores, free = parser.parse_args(), sorted(os.sched_getaffinity(0)), Queue()
    for core in cores:
        free.put(core)
    task, counts = task_of(options.study, options.keys), sorted({1, *options.ranks}, reverse=True)
    with ProcessPoolExecutor(min(len(cores), 2), initializer=keep_to_one, initargs=(free,)) as processes:
        *splits, one = processes.map(measure, [task] * len(counts), counts)
    print(f"One rank samples for {one.work[0]:.0f} CPU s, and finds a log evidence of {one.evidence:.2f}.")
    for split in reversed(splits):
        assert split.evidence == one.evidence
        describe(split, one.work[0])


def describe(split: Split, whole: float) -> None:
    ranks, (everyone, team) = len(split.work), split.traffic
    print(
        f"Of {ranks} ranks, the busiest does 1/{whole / split.work.max():.1f} of that, and all together "
        f"{split.work.sum() / whole:.2f}×. A rank receives {everyone[0] / 1e6:.0f} MB from all, and "
        f"{team[0] / 1e6:.0f} MB from its team, in {everyone[1]:.0f} and {team[1]:.0f} rounds."
    )
    busiest = (split.work - split.passing).max()
    print(f"  But for passing messages it does 1/{whole / busiest:.1f}. A projection, not a measurement:")
    for name, network in NETWORKS.items():
        links = zip(split.traffic, (network, WITHIN_A_NODE), strict=True)
        gain = whole / (
            busiest + sum(sent / speed + rounds * wait for (sent, rounds), (speed, wait) in links)
        )
        print(f"  on {name}, {gain:.0f}× as fast, and {gain / ranks:.0%} efficient")


if __name__ == "__main__":
    main()
