"""Short fits share a job: a queue is slow to start hundreds of jobs, and sites limit their number."""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hlba_hpc.jobs.sizing import SAFETY, SHORT_SECONDS, START_MINUTES, Needs
from hlba_hpc.jobs.slurm.commands import Limits, least

PACK_MINUTES = 20  # of expected work
MOST_WIDTH = 4  # a job of few cores finds a gap in the queue


@dataclass(frozen=True)
class Pack:
    fits: list[str]
    width: int  # fits of one rank run side by side, on this many cores of a node; MPI fits take turns


def make_packs(fits: Mapping[str, Needs], limits: Limits, most_width: int | None = None) -> dict[str, Pack]:
    """As few packs as hold the short fits, evenly filled. A fit that would be alone is in none."""
    seconds = 60 * min(PACK_MINUTES, (limits.minutes or math.inf) / 2)
    most_work = min(SHORT_SECONDS, seconds / 2)  # a fit that is worth a second rank is worth its own job
    short = [name for name, needs in fits.items() if needs.seconds * needs.ranks <= most_work]
    packs = []
    for ranks in sorted({fits[name].ranks for name in short}):
        names = sorted((name for name in short if fits[name].ranks == ranks), key=lambda n: -fits[n].seconds)
        room = limits.node_mb and max(1, limits.node_mb // max(fits[name].memory_mb for name in names))
        width = (least(MOST_WIDTH, most_width, limits.node_cores, room) or 1) if ranks == 1 else 1
        work = [fits[name].seconds for name in names]
        for share in _shares(work, max(1, math.ceil(sum(work) / (seconds * width)))):
            if len(share) > 1:
                packs.append(Pack([names[place] for place in share], min(width, len(share))))
    return {f"pack{number}": pack for number, pack in enumerate(packs, 1)}


def needs_of_pack(fits: Sequence[Needs], width: int) -> Needs:
    """Few fits raise their effort at once, so a pack asks for less than its fits' requests add up to."""
    work = sorted((needs.seconds for needs in fits), reverse=True)
    longest = max(sum(work[place] for place in share) for share in _shares(work, width))
    minutes = max(START_MINUTES + math.ceil(SAFETY * longest / 60), *(needs.minutes for needs in fits))
    return Needs(fits[0].ranks, minutes, max(needs.memory_mb for needs in fits), longest)


def _shares(work: Sequence[float], count: int) -> list[list[int]]:
    """Each item goes to the share that has least so far. Longest first, this is Graham's (1969) rule."""
    shares: list[list[int]] = [[] for _ in range(count)]
    loads = [(0.0, number) for number in range(count)]
    for place, seconds in enumerate(work):
        load, number = loads[0]
        heapq.heapreplace(loads, (load + seconds, number))
        shares[number].append(place)
    return shares
