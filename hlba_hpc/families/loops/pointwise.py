"""The log densities of single trials, by the functions that `summation` describes."""

import math
import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.loops.buffers import (
    BATCH,
    RACE_SIZE,
    RESULT,
    RT,
    SCRATCH,
    WORK_SIZE,
    aligned_zeros,
    copy,
    log_density,
)
from hlba_hpc.families.loops.inputs import EVERYTHING, Table
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vectors import WIDTH, load, store, total, widen

_CHOSEN = SCRATCH  # free until the family's functions run


def evaluate(
    kernel: Callable[..., bool],
    switches: tuple[bool, ...],
    rt: ArrayLike,
    response: ArrayLike | None,
    values: Mapping[str, ArrayLike],
) -> Floats:
    """`values` broadcast to (trials, responses). With no `response`, it gives the log survivor function."""
    given = [np.asarray(value, float) for value in values.values()]
    times, choices = np.asarray(rt, float), np.asarray(0 if response is None else response)
    try:
        trials, accumulators, steps = _layout(
            *(p.shape for p in given), (*times.shape, 1), (*choices.shape, 1)
        )
    except ValueError:
        shapes = ", ".join(f"{name} {p.shape}" for name, p in zip(values, given, strict=True))
        raise InputError(
            f"The shapes don't fit: rt {times.shape}, response {choices.shape}, {shapes}. Give rt and "
            "response one value per trial, and parameters that broadcast to (trials, accumulators); "
            f"one value per trial is a column, such as {next(iter(values))}[:, None]."
        ) from None
    out = np.empty(trials)
    if choices.dtype.kind in "iub" or (choices.dtype.kind == "f" and np.all(choices % 1 == 0)):
        codes = _flat(choices.astype(np.int64, copy=False))
        table = Table(_flat(times), codes, tuple(map(_flat, given)), steps, response is not None)
        if accumulators and kernel(table, switches, *_buffers(threading.get_ident(), accumulators), out):
            return out
    raise InputError(
        f"`response` must hold whole numbers from 0 to {accumulators - 1}, since the parameters describe "
        f"{accumulators} accumulator(s). Count from 0, and give a parameter one value per accumulator."
    )


@lru_cache(maxsize=64)
def _layout(*shapes: tuple[int, ...]) -> tuple[int, int, Ints]:
    """Trials, accumulators, and how far each flattened array goes on to the next trial and accumulator."""
    trials, accumulators = np.broadcast_shapes((1, 1), *shapes)
    sizes = [(1, 1, *shape)[-2:] for shape in shapes]
    return trials, accumulators, np.array([(across * (down > 1), int(across > 1)) for down, across in sizes])


@lru_cache(maxsize=64)
def _buffers(thread: int, accumulators: int) -> tuple[Floats, Floats]:
    return aligned_zeros(accumulators, RACE_SIZE), aligned_zeros(WORK_SIZE)


def _flat(array: np.ndarray) -> np.ndarray:
    """Contiguous and read-only, so that every input has one type and the kernel compiles once."""
    view = array.ravel().view()
    view.setflags(write=False)
    return view


@inlined
def _gather(source: np.ndarray, step: int, target: Floats, points: int) -> None:
    """Each common step has its own loop, since LLVM vectorises only those that it knows."""
    if step == 0:
        value = source[0]
        for i in range(points):
            target[i] = value
    elif step == 1:
        copy(source, target, points)
    elif step == 2:
        for i in range(points):
            target[i] = source[2 * i]
    else:
        for i in range(points):
            target[i] = source[np.uint64(step * i)]


@inlined
def _arrange(
    source: Floats, by_trial: int, by_accumulator: int, work: Floats, race: Floats, row: int, points: int
) -> None:
    """Fill one parameter's rows, with each trial's chosen accumulator first."""
    winner = race[0, row:]
    if by_trial == len(race) == 2:
        loser = race[1, row:]
        for i in range(points):
            x, y, second = source[2 * i], source[2 * i + 1], work[_CHOSEN + i] == 1
            winner[i], loser[i] = y if second else x, x if second else y
        return
    for k in range(len(race)):
        own = race[k, row:]
        _gather(source[k * by_accumulator :], by_trial, own, points)
        for i in range(points if k and by_accumulator else 0):
            x, y, wins = winner[i], own[i], work[_CHOSEN + i] == k
            winner[i], own[i] = y if wins else x, x if wins else y


@inlined
def _is_in_range(work: Floats, accumulators: float, points: int) -> bool:
    inside = True
    for i in range(points):
        inside &= (work[_CHOSEN + i] >= 0) & (work[_CHOSEN + i] < accumulators)
    return inside


@inlined
def _is_ordinary(
    is_supported: Callable[..., bool], work: Floats, own: Floats, rows: int, points: int
) -> bool:
    """Whether every input is a number within the support."""
    sums = widen(0.0)
    for i in range(0, points, WIDTH):
        inputs = load(work, RT + i)
        for row in range(rows):
            inputs = inputs + load(own, row * BATCH + i)
        sums = sums + inputs
    ordinary = not math.isnan(total(sums))
    for i in range(points):
        ordinary &= is_supported(own, i)
    return ordinary


@inlined
def _mark_invalid(
    is_supported: Callable[..., bool], work: Floats, own: Floats, rows: int, points: int
) -> None:
    for i in range(points):
        unknown = math.isnan(work[RESULT + i]) | math.isnan(work[RT + i])
        for row in range(rows):
            unknown |= math.isnan(own[row * BATCH + i])
        work[RESULT + i] = math.nan if unknown else work[RESULT + i] if is_supported(own, i) else -math.inf


@inlined
def each_trial(
    prepare: Callable[..., Any],
    density: Callable[..., bool],
    is_supported: Callable[..., bool],
    switches: Any,
    table: Table,
    race: Floats,
    work: Floats,
    out: Floats,
) -> bool:
    """The result is False if a response is out of range."""
    steps, rows = table.steps, len(table.values)
    for first in range(0, len(out), BATCH):
        points = min(BATCH, len(out) - first)
        _gather(table.rt[first * steps[rows, 0] :], steps[rows, 0], work[RT:], points)
        _gather(table.response[first * steps[rows + 1, 0] :], steps[rows + 1, 0], work[_CHOSEN:], points)
        if not _is_in_range(work, len(race), points):
            return False
        for row in range(rows):
            by_trial, by_accumulator = steps[row, 0], steps[row, 1]
            if by_trial or by_accumulator or not first:
                source = table.values[row][first * by_trial :]
                _arrange(source, by_trial, by_accumulator, work, race, row * BATCH, points)
        plain = density(work, race, points, prepare(race, points, table.answered, EVERYTHING, switches))
        for i in range(0, points, WIDTH):
            store(work, RESULT + i, log_density(work, i, plain))
        for k in range(len(race)):
            if not _is_ordinary(is_supported, work, race[k], rows, points):
                _mark_invalid(is_supported, work, race[k], rows, points)
        copy(work[RESULT:], out[first:], points)
    return True
