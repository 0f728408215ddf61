"""Each subject's log likelihood, for many particles at once."""

import math
import threading
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.compiled import inlined, kernel
from hlba_hpc.lba.kernel import log_density, prepare, race_density
from hlba_hpc.lba.slots import (
    NON_DECISION,
    PRODUCT,
    RACE_SIZE,
    RESULT,
    RT,
    SCRATCH,
    SLOTS,
    START,
    THRESHOLD,
    WORK_SIZE,
    aligned_zeros,
)
from hlba_hpc.lba.vector_maths import at_least, at_most, exp, log
from hlba_hpc.lba.vectors import WIDTH, fma, load, store
from hlba_hpc.model.compression import compress
from hlba_hpc.model.layout import INCREMENTS, LOG, LOGIT, Nodes, Rows, Runs, lay_out
from hlba_hpc.model.quantities import LOG_LIMIT
from hlba_hpc.study.design import Design

_FLOOR = -500.0  # low enough that giving up on a fast trial doesn't make a false mode
_FACTORS = 8  # densities that share one log
_PENALTY = 100.0  # per trial, for each unit of log(A/b) or log(t0/RT) outside the support


@dataclass(frozen=True)
class Likelihood:
    rows: Rows
    runs: Runs
    nodes: Nodes
    is_gap: bool  # the threshold is given as b − A
    truncated: bool
    # A soft likelihood floors each trial, and has a steep slope where the exact one is zero.
    # That keeps particles alive far from the posterior. It is never the one that results come from.
    soft: bool = False

    @classmethod
    def of(cls, design: Design) -> "Likelihood":
        return cls(*lay_out(design), "B" in design.quantities, bool(design.truncated))

    def __call__(self, alpha: Floats) -> Floats:
        """From (..., subjects, parameters, lanes) to (..., subjects, lanes)."""
        stacked = np.ascontiguousarray(alpha).reshape(math.prod(alpha.shape[:-3]), *alpha.shape[-3:])
        out = np.empty((*stacked.shape[:2], alpha.shape[-1]))
        scratch = _scratch(threading.get_ident(), self.runs.race.shape[1], alpha.shape[-2])
        _evaluate(
            stacked, self.rows, self.runs, self.nodes, self.is_gap, self.truncated, self.soft, scratch, out
        )
        return out.reshape(*alpha.shape[:-2], alpha.shape[-1])

    def subject(self, index: int) -> "Likelihood":
        """That of one subject alone."""
        low, high = self.runs.first[index : index + 2]
        first = self.nodes.first[low : high + 1]
        runs = Runs._make([np.array([0, high - low]), *(part[low:high] for part in self.runs[1:])])
        nodes = Nodes(first - first[0], *(part[first[0] : first[-1]] for part in self.nodes[1:]))
        return replace(self, runs=runs, nodes=nodes)

    def compressed(self, levels: Ints) -> "Likelihood":
        """With one level of `compression.LEVELS` per subject."""
        return replace(self, nodes=compress(self.nodes, np.repeat(levels, np.diff(self.runs.first))))

    def softened(self) -> "Likelihood":
        return replace(self, soft=True)


Scratch = tuple[Floats, Ints, Floats, Floats, Floats, Floats, Floats]


@lru_cache(maxsize=256)
def _scratch(thread: int, accumulators: int, size: int) -> Scratch:
    """Each thread's own buffers. The integers say which row's values each part of the race holds."""
    race, held = aligned_zeros(accumulators, RACE_SIZE), np.empty((accumulators, 5), np.int32)
    sums, share, product = aligned_zeros(3, SLOTS)
    return race, held, aligned_zeros(WORK_SIZE), aligned_zeros(size, SLOTS), sums, share, product


@inlined
def _bounded_exp(x: float) -> float:
    return exp(at_most(at_least(x, -LOG_LIMIT), LOG_LIMIT))


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def _repeat(row: Floats, items: int, slots: int) -> None:
    while items < slots:
        _copy(row, row[items:], min(items, slots - items))
        items *= 2


@inlined
def _fill(rows: Rows, row: int, alpha: Floats, slots: int, out: Floats) -> None:
    link, offset = rows.link[row], rows.offset[row]
    for i in range(slots):
        out[i] = offset
    for entry in range(rows.start[row], rows.start[row + 1]):
        own, value = alpha[rows.column[entry]], rows.value[entry]
        if link == INCREMENTS:
            for i in range(slots):
                out[i] += value * _bounded_exp(own[i])
        else:
            for i in range(slots):
                out[i] += value * own[i]
    if link in (LOG, LOGIT):
        for i in range(slots):
            out[i] = _bounded_exp(out[i])
    if link == LOGIT:
        for i in range(slots):
            out[i] /= 1.0 + out[i]


@inlined
def _penalise(race: Floats, items: int, is_gap: bool, fastest: float, weight: float, sums: Floats) -> None:
    """Charge `weight` per unit of log distance outside the support. An infinite one is the exact zero."""
    for k in range(len(race)):
        own = race[k]
        limit = fastest if k == 0 else math.inf
        if weight == math.inf:
            for i in range(0 if is_gap else items):
                sums[i] = -math.inf if own[START + i] > own[THRESHOLD + i] else sums[i]
        else:
            for i in range(items):
                excess = at_least(own[NON_DECISION + i] / limit, 1.0)
                excess *= 1.0 if is_gap else at_least(own[START + i] / own[THRESHOLD + i], 1.0)
                sums[i] -= weight * log(excess)


@inlined
def _multiply(work: Floats, start: int, items: int, plain: bool, floor: float, product: Floats, sums: Floats) -> None:
    for i in range(0, items, WIDTH):
        store(product, i, load(product, i) * load(work, PRODUCT + start + i))
    for i in range(0, 0 if plain else items, WIDTH):
        store(sums, i, load(sums, i) + at_least(load(work, RESULT + start + i), floor))


@inlined
def _move_to_sums(product: Floats, items: int, sums: Floats) -> None:
    for i in range(0, items, WIDTH):
        store(sums, i, load(sums, i) + log(load(product, i)))
        store(product, i, 1.0)


@inlined
def _add_mixed(work: Floats, start: int, items: int, plain: bool, share: Floats, guess: float, weight: float, floor: float, sums: Floats) -> None:
    for i in range(0, items, WIDTH):
        store(work, SCRATCH + i, log_density(work, start + i, plain))
    for i in range(items):
        value, guessed = work[SCRATCH + i], share[i] * guess
        mixture = log((1.0 - share[i]) * exp(value) + guessed)
        sums[i] += weight * at_least(mixture if guessed > 0 else value + log(1.0 - share[i]), floor)


@kernel
def _evaluate(
    alpha: Floats,
    rows: Rows,
    runs: Runs,
    nodes: Nodes,
    is_gap: bool,
    truncated: bool,
    soft: bool,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Items (values of a subject's α) fill the slots. Few items are repeated, for several nodes at once.

    Either way each item adds up its nodes in order, so its sum doesn't depend on the number of items.
    """
    stack, subjects, size, lanes = alpha.shape
    accumulators = runs.race.shape[1]
    race, held, work, own, sums, share, product = scratch
    floor = _FLOOR if soft else -math.inf
    for subject in range(subjects):
        first_run, end_run = runs.first[subject], runs.first[subject + 1]
        typical = (nodes.first[end_run] - nodes.first[first_run]) // max(end_run - first_run, 1)
        for first in range(0, stack * lanes, SLOTS):
            items = min(SLOTS, stack * lanes - first)
            copies = max(1, min(SLOTS // items, typical))
            slots = (copies * items + 31) // 32 * 32  # whole vectors are faster than a scalar remainder
            for layer in range(first // lanes, (first + items - 1) // lanes + 1):
                low, high = max(first, layer * lanes), min(first + items, (layer + 1) * lanes)
                for d in range(size):
                    source, target = alpha[layer, subject, d, low - layer * lanes :], own[d, low - first :]
                    _copy(source, target, high - low)
            for d in range(size):  # idle slots repeat items too, so that none takes the kernel's slow path
                _repeat(own[d], items, slots)
            held[:] = -1
            distinct = slots if items % 32 else items
            for i in range(SLOTS):
                sums[i], product[i] = 0.0, 1.0
            for run in range(first_run, end_run):
                for k in range(accumulators):
                    for p in range(5):
                        row, values = runs.race[run, k, p], race[k, p * SLOTS :]
                        if held[k, p] == row:
                            continue
                        if held[k - 1, p] == row:
                            _copy(race[k - 1, p * SLOTS :], values, slots)
                        else:
                            _fill(rows, row, own, distinct, values)
                            _repeat(values, distinct, slots)
                        held[k, p] = row
                mixed = runs.contaminant[run] >= 0
                if mixed:
                    _fill(rows, runs.contaminant[run], own, slots, share)
                plan = prepare(race, slots, is_gap, runs.answered[run], truncated)
                trials, factors = 0.0, 0
                for node in range(nodes.first[run], nodes.first[run + 1], copies):
                    count = min(copies, nodes.first[run + 1] - node)
                    for copy in range(count):
                        for i in range(0, items, WIDTH):
                            store(work, RT + copy * items + i, nodes.rt[node + copy])
                    plain = race_density(work, race, count * items, plan)
                    for copy in range(count):
                        weight, start = nodes.weight[node + copy], copy * items
                        trials += weight
                        if mixed:
                            _add_mixed(work, start, items, plain, share, nodes.guess[node + copy], weight, floor, sums)
                        elif weight == 1:
                            _multiply(work, start, items, plain, floor, product, sums)
                            factors += 1
                            if factors % _FACTORS == 0:
                                _move_to_sums(product, items, sums)
                        else:
                            for i in range(0, items, WIDTH):
                                value = at_least(log_density(work, start + i, plain), floor)
                                store(sums, i, fma(weight, value, load(sums, i)))
                if factors % _FACTORS:
                    _move_to_sums(product, items, sums)
                fastest = nodes.rt[nodes.first[run]] if runs.answered[run] and not mixed else math.inf
                _penalise(race, items, is_gap, fastest, _PENALTY * trials if soft else math.inf, sums)
            layer, lane = divmod(first, lanes)
            for i in range(items):
                out[layer, subject, lane] = sums[i] if sums[i] == sums[i] else -math.inf
                layer, lane = (layer, lane + 1) if lane + 1 < lanes else (layer + 1, 0)
