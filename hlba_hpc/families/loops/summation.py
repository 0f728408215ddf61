"""Add up each subject's log densities, for many values of their parameters α at once.

An item is one value of α. A run is a subject's trials that differ only in time, its nodes are its weighted
times, and a segment is a short piece of a run. A point is one node at one item. A batch of points has a slot
for each of the segments that share it.

Each family compiles this loop around two functions:

    prepare(race, points, answered, changed, switches)   returns what `density` needs
    density(work, race, points, prepared)                fills `work`, and says if the batch is plain

`prepare` is called whenever the quantities change. `changed` has a bit for each that did since its last call.

The density is that of the response in `race[0]` or, if not `answered`, the chance of no response yet.
`buffers` gives its form. A point's value must not depend on its neighbours.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.loops import tally as tallying
from hlba_hpc.families.loops.buffers import BATCH, IS_INTEGRAND, RACE_SIZE, RT, WORK_SIZE, aligned_zeros
from hlba_hpc.families.loops.inputs import ABSENT, EVERYTHING, FLOOR, MOST_TABLED, PENALTY, Summands
from hlba_hpc.families.loops.regression import fill, fill_race, load_items
from hlba_hpc.families.loops.tally import CONTAMINANT, MAX_FACTORS, TALLY_SIZE
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import WIDTH, store


class Scratch(NamedTuple):
    """These are the buffers that `add_up` overwrites."""

    race: Floats  # (responses, RACE_SIZE)
    held: Ints  # For each segment of a batch, it names the design rows whose values are in `race`.
    work: Floats
    alpha: Floats  # (parameters, items)
    table: Floats  # It has the values of `Segments.common`.
    tally: Floats


@lru_cache(maxsize=256)
def scratch_for(thread: int, responses: int, quantities: int, size: int) -> Scratch:
    """Return this thread's own buffers, for a model with `size` parameters."""
    race, work = aligned_zeros(responses, RACE_SIZE), aligned_zeros(WORK_SIZE)
    held = np.empty((BATCH // WIDTH, responses, quantities), np.int32)
    alpha, table = aligned_zeros(size, BATCH), aligned_zeros(MOST_TABLED, BATCH)
    return Scratch(race, held, work, alpha, table, aligned_zeros(TALLY_SIZE))


@inlined
def add_up(
    prepare: Callable[..., Any],
    density: Callable[..., bool],
    switches: Any,
    alpha: Floats,
    first_subject: int,
    summands: Summands,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Fill `out` (layers, subjects, particles) with the log likelihoods of `alpha`.

    Items (values of a subject's α) fill a batch. Where they are few, several segments share it. Either way
    each item adds up its nodes in one order, so its sum doesn't depend on the number of items.
    """
    stack, subjects, _, particles = alpha.shape
    rows, runs, segments = summands.rows, summands.runs, summands.segments
    limits = summands.limits
    limited = 1 << limits.upper | 1 << limits.lower if limits.upper >= 0 else 0
    held, work, own, table, tally = scratch.held, scratch.work, scratch.alpha, scratch.table, scratch.tally
    for subject in range(subjects):
        end = segments.first[first_subject + subject + 1]
        for first in range(0, stack * particles, BATCH):
            items = min(BATCH, stack * particles - first)
            width = items + -items % WIDTH
            room = BATCH // width
            load_items(alpha, subject, first, items, own)
            for k in range(len(segments.common)):
                fill(rows, segments.common[k], own, width, table[k])
            held[:room], shape = ABSENT, (0, 0, False)
            tallying.begin_subject(tally)
            segment = segments.first[first_subject + subject]
            run = segments.run[segment]
            mixed = runs.contaminant[run] >= 0
            for slot in range(room if mixed else 0):  # A subject has one share of contaminants.
                fill(rows, runs.contaminant[run], own, width, tally[CONTAMINANT + slot * width :])
            while segment < end:
                count, race = 1, scratch.race[: segments.racers[segment]]
                while count < room and segment + count < end and segments.follows[segment + count]:
                    count += 1
                answered = runs.response[segments.run[segment]] >= 0
                shape, before = (count, len(race), answered), shape
                changed = 0 if shape == before else EVERYTHING
                for slot in range(count):
                    wanted = segments.race[segment + slot]
                    changed |= fill_race(rows, wanted, held[slot], own, table, slot * width, width, race)
                prepared = prepare(race, count * width, answered, changed, switches)
                _add_segments(density, work, race, prepared, summands, segment, count, width, mixed, tally)
                for slot in range(count if changed & limited and not summands.soft else 0):
                    tallying.enforce_limit(race, slot * width, width, limits, tally)
                segment += count
            tallying.end_subject(tally, first, items, out[:, subject])


@inlined
def _add_segments(
    density: Callable[..., bool],
    work: Floats,
    race: Floats,
    prepared: Any,
    summands: Summands,
    first: int,
    count: int,
    width: int,
    mixed: bool,
    tally: Floats,
) -> None:
    """Add the densities of `count` segments (pieces of runs of like trials), from `first` on, to the tally.

    They step through their nodes together. The shortest lie last, and drop out first. A rank among many often
    has just two vectors of items. That case is spelt out, so that it needs no loops.
    """
    runs, nodes, segments, limits = summands.runs, summands.nodes, summands.segments, summands.limits
    floor = FLOOR if summands.soft else -math.inf
    is_integral = runs.until[segments.run[first]] > 0
    is_chance = is_integral or runs.repeats[segments.run[first]] != 0
    t0 = race[0, limits.non_decision * BATCH :]  # Every compiled family has one.
    active, work[IS_INTEGRAND] = count, is_integral
    first_node = segments.node[first:]
    for step in range(segments.size[first]):
        while segments.size[first + active - 1] <= step:
            active -= 1
        for slot in range(active):
            time, start = nodes.rt[np.uint64(first_node[slot] + step)], slot * width
            if is_integral:
                tallying.place_node(
                    work, start, start + width, time, t0, runs, segments.run[first + slot], tally
                )
            elif width <= 2 * WIDTH:
                store(work, RT + start, time)
                store(work, RT + start + width - WIDTH, time)
            else:
                for i in range(start, start + width, WIDTH):
                    store(work, RT + i, time)
        plain = density(work, race, active * width, prepared)
        for slot in range(active):
            node, start, end = np.uint64(first_node[slot] + step), slot * width, (slot + 1) * width
            weight = nodes.weight[node]
            if is_chance:
                tallying.add_chance(work, start, end, plain, is_integral, weight, tally)
                continue
            if mixed:
                tallying.mix(work, start, end, plain, nodes.guess[node], nodes.ceiling[node], tally)
            if width == 2 * WIDTH:
                tallying.add_trials(work, start, start + 2 * WIDTH, plain, weight, floor, tally)
            else:
                tallying.add_trials(work, start, end, plain, weight, floor, tally)
        if step % MAX_FACTORS == MAX_FACTORS - 1:
            tallying.rescale(active * width, tally)
    for slot in range(count):
        run = segments.run[first + slot]
        if is_chance:
            tallying.end_chance(slot * width, width, runs, run, floor, tally)
        else:
            tallying.end_trials(slot * width, width, tally)
        if summands.soft:
            limits_t0 = runs.response[run] >= 0 and not mixed and not is_chance
            fastest = nodes.rt[nodes.first[run]] if limits_t0 else math.inf
            trials = max(runs.repeats[run], 0.0)
            for step in range(0 if is_chance else segments.size[first + slot]):
                trials += nodes.weight[segments.node[first + slot] + step]
            tallying.penalise(race, slot * width, width, limits, fastest, PENALTY * trials, tally)
