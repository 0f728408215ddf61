"""The LBA density of single trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.compiled import inlined, kernel
from hlba_hpc.errors import InputError
from hlba_hpc.lba.kernel import log_race
from hlba_hpc.lba.slots import (
    DRIFT,
    DRIFT_SD,
    NON_DECISION,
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

_CHOSEN = SCRATCH  # free until the kernel runs


def lba_logpdf(
    rt: ArrayLike,
    response: ArrayLike,
    *,
    b: ArrayLike,
    A: ArrayLike,
    v: ArrayLike,
    t0: ArrayLike,
    sv: ArrayLike = 1.0,
    truncated: bool = False,
) -> Floats:
    """One log density per trial: that accumulator `response`, counted from 0, finishes first, at `rt`.

    The parameters broadcast to (trials, accumulators): a vector has one value per accumulator, and a
    column one per trial. With `truncated`, drifts are redrawn until positive. The result is −inf outside
    the support (rt ≤ t0, b < A, A < 0 or sv ≤ 0), and NaN where an input is NaN.
    """
    return _evaluate(rt, response, (b, A, v, sv, t0), True, truncated)


def log_unfinished(
    rt: Floats, *, b: Floats, A: Floats, v: Floats, t0: Floats, sv: Floats, truncated: bool
) -> Floats:
    """The log probability that no accumulator has finished by `rt`."""
    return _evaluate(rt, 0, (b, A, v, sv, t0), False, truncated)


def _evaluate(
    rt: ArrayLike, response: ArrayLike, parameters: tuple[ArrayLike, ...], answered: bool, truncated: bool
) -> Floats:
    given = [np.asarray(p, float) for p in parameters]
    times, choices = np.asarray(rt, float), np.asarray(response)
    try:
        trials, accumulators = np.broadcast(
            np.empty((1, 1)), times[..., None], choices[..., None], *given
        ).shape
    except ValueError:
        shapes = ", ".join(f"{n} {p.shape}" for n, p in zip(("b", "A", "v", "sv", "t0"), given, strict=True))
        raise InputError(
            f"The shapes don't fit: rt {times.shape}, response {choices.shape}, {shapes}. Give rt and "
            "response one value per trial, and parameters that broadcast to (trials, accumulators); "
            "one value per trial is a column, such as b[:, None]."
        ) from None
    steps = np.array([_steps(p) for p in (*given, times[..., None], choices[..., None])])
    out = np.empty(trials)
    if choices.dtype.kind in "iub" or (choices.dtype.kind == "f" and np.all(choices % 1 == 0)):
        inputs = _flat(times), _flat(choices.astype(np.int64, copy=False)), tuple(map(_flat, given))
        race, work = aligned_zeros(accumulators, RACE_SIZE), aligned_zeros(WORK_SIZE)
        if accumulators and _log_density(*inputs, steps, race, work, answered, bool(truncated), out):
            return out
    raise InputError(
        f"`response` must hold whole numbers from 0 to {accumulators - 1}, since the parameters describe "
        f"{accumulators} accumulator(s). Count from 0, and give v one value per accumulator."
    )


def _steps(array: np.ndarray) -> tuple[int, int]:
    """How far the flattened array goes on from one trial to the next, and from one accumulator."""
    trials, accumulators = (1, 1, *array.shape)[-2:]
    return accumulators if trials > 1 else 0, 1 if accumulators > 1 else 0


def _flat(array: np.ndarray) -> np.ndarray:
    """Contiguous and read-only, so that every input has one type and the kernel compiles once."""
    view = array.ravel().view()
    view.setflags(write=False)
    return view


@inlined
def _copy(source: np.ndarray, step: int, target: Floats, slots: int) -> None:
    """Each common step has its own loop, since LLVM vectorises only those that it knows."""
    if step == 0:
        value = source[0]
        for i in range(slots):
            target[i] = value
    elif step == 1:
        for i in range(slots):
            target[i] = source[i]
    elif step == 2:
        for i in range(slots):
            target[i] = source[2 * i]
    else:
        for i in range(slots):
            target[i] = source[np.uint64(step * i)]


@kernel
def _log_density(
    rt: Floats,
    response: Ints,
    parameters: tuple[Floats, ...],
    steps: Ints,
    race: Floats,
    work: Floats,
    answered: bool,
    truncated: bool,
    out: Floats,
) -> bool:
    """Parameter p of a trial's accumulator k is parameters[p][trial·steps[p, 0] + k·steps[p, 1]].

    `steps` goes on with those of `rt` and `response`. The result is False if a response is out of range.
    """
    for first in range(0, len(out), SLOTS):
        slots = min(SLOTS, len(out) - first)
        _copy(rt[first * steps[5, 0] :], steps[5, 0], work[RT:], slots)
        _copy(response[first * steps[6, 0] :], steps[6, 0], work[_CHOSEN:], slots)
        strays = 0
        for i in range(slots):
            strays += (work[_CHOSEN + i] < 0) | (work[_CHOSEN + i] >= len(race))
        if strays:
            return False
        for p in range(5):
            by_trial, by_accumulator = steps[p, 0], steps[p, 1]
            for k in range(len(race) if by_trial or by_accumulator or not first else 0):
                winner, own = race[0, p * SLOTS :], race[k, p * SLOTS :]
                _copy(parameters[p][first * by_trial + k * by_accumulator :], by_trial, own, slots)
                for i in range(slots if k and by_accumulator else 0):
                    x, y, wins = winner[i], own[i], work[_CHOSEN + i] == k
                    winner[i], own[i] = y if wins else x, x if wins else y
        log_race(work, race, slots, False, answered, truncated)
        for k in range(len(race)):
            own = race[k]
            for i in range(slots):
                b, A, sv = own[THRESHOLD + i], own[START + i], own[DRIFT_SD + i]
                inputs = abs(work[RT + i]) + abs(own[DRIFT + i]) + abs(own[NON_DECISION + i])
                unknown = math.isnan(work[RESULT + i] - inputs - abs(b) - abs(A) - abs(sv))
                value = -math.inf if (b < A) | (A < 0) | (sv <= 0) else work[RESULT + i]
                work[RESULT + i] = math.nan if unknown else value
        _copy(work[RESULT:], 1, out[first:], slots)
    return True
