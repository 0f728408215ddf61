"""Give the log densities of single trials, from a family's compiled `prepare` and `density`."""

import math
import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.loops import buffers
from hlba_hpc.families.loops.buffers import BATCH, RT, copy
from hlba_hpc.families.loops.inputs import EVERYTHING, Table
from hlba_hpc.families.loops.summation import scratch_for
from hlba_hpc.numerics.compiled import inlined
from hlba_hpc.numerics.vector_maths import at_most
from hlba_hpc.numerics.vectors import WIDTH, if_above, load, store

# These rows of `work` hold the responses before the family's functions run, and the results after.
_CHOSEN, _LOG_DENSITY = buffers.SCRATCH, buffers.EXPONENT


def evaluate(
    kernel: Callable[..., None],
    switches: tuple[bool, ...],
    rt: ArrayLike,
    response: ArrayLike | None,
    values: Mapping[str, ArrayLike],
) -> Floats:
    """Return log densities, or with no `response` log survivor functions, from a family's kernel."""
    given = [np.asarray(value, float) for value in values.values()]
    times, choices = np.asarray(rt, float), np.asarray(0 if response is None else response)
    try:
        trials, accumulators, steps = _broadcast_steps(
            *(p.shape for p in given), (*times.shape, 1), (*choices.shape, 1)
        )
    except ValueError:
        shapes = ", ".join(f"{name} {p.shape}" for name, p in zip(values, given, strict=True))
        raise InputError(
            f"The shapes don't fit: rt {times.shape}, response {choices.shape}, {shapes}. Give rt and "
            "response one value per trial, and parameters that broadcast to (trials, accumulators); "
            f"one value per trial is a column, such as {next(iter(values))}[:, None]."
        ) from None
    is_whole = choices.dtype.kind in "iub" or (choices.dtype.kind == "f" and np.all(choices % 1 == 0))
    codes = _flat(choices.astype(np.int64, copy=False)) if is_whole else None
    if codes is None or codes.view(np.uint64).max(initial=0) >= accumulators:  # Negative ones count as huge.
        raise InputError(
            f"`response` must hold whole numbers from 0 to {accumulators - 1}, since the parameters describe "
            f"{accumulators} accumulator(s). Count from 0, and give a parameter one value per accumulator."
        )
    table = Table(_flat(times), codes, tuple(map(_flat, given)), steps, response is not None)
    scratch, out = scratch_for(threading.get_ident(), accumulators, 0, 0), np.empty(trials)
    kernel(table, switches, scratch.race, scratch.work, out)
    return out


@lru_cache(maxsize=64)
def _broadcast_steps(*shapes: tuple[int, ...]) -> tuple[int, int, Ints]:
    """Count trials and accumulators, and find each flattened array's step to the next of either."""
    trials, accumulators = np.broadcast_shapes((1, 1), *shapes)
    sizes = [(1, 1, *shape)[-2:] for shape in shapes]
    return trials, accumulators, np.array([(across * (down > 1), int(across > 1)) for down, across in sizes])


def _flat(array: np.ndarray) -> np.ndarray:
    """Return a flat, read-only view, so that every input has one type and the kernel compiles once."""
    view = array.ravel().view()
    view.setflags(write=False)
    return view


@inlined
def _gather(source: np.ndarray, step: int, target: Floats, points: int) -> None:
    """Copy every `step`-th value. Each common step has its own loop, so that LLVM can vectorise it."""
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
def _put_chosen_first(
    source: Floats, by_trial: int, by_accumulator: int, work: Floats, race: Floats, row: int, points: int
) -> None:
    """Fill one quantity's rows of `race`, with each trial's chosen accumulator first."""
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
def _mark_invalid(
    is_supported: Callable[..., bool], work: Floats, own: Floats, rows: int, points: int
) -> None:
    """Set _LOG_DENSITY to NaN where an input is NaN, and to −inf outside the support."""
    for i in range(points):
        value = work[_LOG_DENSITY + i]
        work[_LOG_DENSITY + i] = value if is_supported(own, i) | math.isnan(value) else -math.inf
    for i in range(0, points, WIDTH):  # A sum of min(x, 0) is below 1 unless some x is NaN.
        least = at_most(load(work, RT + i), 0.0)
        for row in range(rows):
            least = least + at_most(load(own, row * BATCH + i), 0.0)
        store(work, _LOG_DENSITY + i, if_above(1.0, least, load(work, _LOG_DENSITY + i), math.nan))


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
) -> None:
    """Fill `out` with the table's log densities."""
    steps, rows = table.steps, len(table.values)
    rt_step, response_step = steps[rows, 0], steps[rows + 1, 0]
    for first in range(0, len(out), BATCH):
        points = min(BATCH, len(out) - first)
        _gather(table.rt[first * rt_step :], rt_step, work[RT:], points)
        _gather(table.response[first * response_step :], response_step, work[_CHOSEN:], points)
        for row in range(rows):
            by_trial, by_accumulator = steps[row, 0], steps[row, 1]
            if by_trial or by_accumulator or not first:
                source = table.values[row][first * by_trial :]
                _put_chosen_first(source, by_trial, by_accumulator, work, race, row * BATCH, points)
        plain = density(work, race, points, prepare(race, points, table.answered, EVERYTHING, switches))
        for i in range(0, points, WIDTH):
            store(work, _LOG_DENSITY + i, buffers.log_density(work, i, plain))
        for k in range(len(race)):
            _mark_invalid(is_supported, work, race[k], rows, points)
        copy(work[_LOG_DENSITY:], out[first:], points)
