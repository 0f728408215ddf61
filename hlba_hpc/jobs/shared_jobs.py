"""Short fits share a job: a queue is slow to start hundreds of jobs, and sites limit their number."""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hlba_hpc.jobs.sizing import SAFETY, SHORT_SECONDS, START_MINUTES, Needs
from hlba_hpc.jobs.slurm.commands import Limits, tightest

SHARED_MINUTES = 20  # This much expected work fills a job.
MAX_WIDTH = 4  # A job of few cores finds a gap in the queue.


@dataclass(frozen=True)
class SharedJob:
    """The fits of one job. Those of one rank run `width` at a time on a node, and MPI fits take turns."""

    fits: list[str]
    width: int


def share_jobs(
    fits: Mapping[str, Needs], limits: Limits, most_width: int | None = None
) -> dict[str, SharedJob]:
    """Spread the short fits evenly over as few jobs as hold them. A fit that would be alone is left out."""
    seconds = 60 * min(SHARED_MINUTES, (limits.minutes or math.inf) / 2)
    most_work = min(SHORT_SECONDS, seconds / 2)  # A fit that is worth a second rank is worth its own job.
    short = [name for name, needs in fits.items() if needs.core_seconds <= most_work]
    jobs = []
    for ranks in sorted({fits[name].ranks for name in short}):
        names = sorted((name for name in short if fits[name].ranks == ranks), key=lambda n: -fits[n].seconds)
        room = limits.node_mb and max(1, limits.node_mb // max(fits[name].memory_mb for name in names))
        width = (tightest(MAX_WIDTH, most_width, limits.node_cores, room) or 1) if ranks == 1 else 1
        work = [fits[name].seconds for name in names]
        for share in _split_evenly(work, max(1, math.ceil(sum(work) / (seconds * width)))):
            if len(share) > 1:
                jobs.append(SharedJob([names[place] for place in share], min(width, len(share))))
    return {f"shared{number}": job for number, job in enumerate(jobs, 1)}


def needs_of_shared_job(fits: Sequence[Needs], width: int) -> Needs:
    """Return a shared job's request. Few fits raise their effort at once, so it is less than their sum."""
    work = sorted((needs.seconds for needs in fits), reverse=True)
    longest = max(sum(work[place] for place in share) for share in _split_evenly(work, width))
    minutes = max(START_MINUTES + math.ceil(SAFETY * longest / 60), *(needs.minutes for needs in fits))
    return Needs(fits[0].ranks, minutes, max(needs.memory_mb for needs in fits), longest)


def _split_evenly(work: Sequence[float], count: int) -> list[list[int]]:
    """Split the items' indices into `count` shares. Given the longest first, this is Graham's (1969) rule."""
    shares: list[list[int]] = [[] for _ in range(count)]
    loads = [(0.0, number) for number in range(count)]
    for place, seconds in enumerate(work):
        load, number = loads[0]
        heapq.heapreplace(loads, (load + seconds, number))
        shares[number].append(place)
    return shares
