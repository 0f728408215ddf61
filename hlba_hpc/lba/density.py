"""The LBA density of single trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.compiled import inlined, kernel
from hlba_hpc.errors import InputError
from hlba_hpc.lba.kernel import (
    DRIFT,
    DRIFT_SD,
    NON_DECISION,
    RACE_SIZE,
    RESULT,
    RT,
    SLOTS,
    START,
    THRESHOLD,
    WORK_SIZE,
    aligned_zeros,
    log_race,
)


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
    """One log density per trial: that accumulator `response`, counted from 0, is the first to finish, at `rt`.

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
    times, choices = np.atleast_1d(np.asarray(rt, float)), np.atleast_1d(response)
    try:
        trials, accumulators = np.broadcast_shapes(
            (*times.shape, 1), (*choices.shape, 1), *(p.shape for p in given)
        )
    except ValueError:
        shapes = ", ".join(f"{n} {p.shape}" for n, p in zip(("b", "A", "v", "sv", "t0"), given, strict=True))
        raise InputError(
            f"The shapes don't fit: rt {times.shape}, response {choices.shape}, {shapes}. Give rt and response "
            "one value per trial, and parameters that broadcast to (trials, accumulators); "
            "one value per trial is a column, such as b[:, None]."
        ) from None
    whole = choices.dtype.kind in "iub" or (choices.dtype.kind == "f" and np.all(choices % 1 == 0))
    if not whole or (choices.size and not 0 <= choices.min() <= choices.max() < accumulators):
        raise InputError(
            f"`response` must hold whole numbers from 0 to {accumulators - 1}, since the parameters "
            f"describe {accumulators} accumulator(s). Count from 0, and give v one value per accumulator."
        )
    steps = np.array([[p.shape[1] * (len(p) > 1), p.shape[1] > 1] for p in map(np.atleast_2d, given)])
    out = np.empty(trials)
    times, choices = (
        _flat(np.broadcast_to(x, trials)) for x in (times, choices.astype(np.int64, copy=False))
    )
    _log_density(
        times, choices, tuple(map(_flat, given)), steps, accumulators, answered, bool(truncated), out
    )
    return out


def _flat(array: np.ndarray) -> np.ndarray:
    """Contiguous and read-only, so that every input has one type and the kernel compiles once."""
    view = np.ascontiguousarray(array).reshape(-1).view()
    view.flags.writeable = False
    return view


@inlined
def _copy(source: Floats, step: int, target: Floats, slots: int) -> None:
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
    accumulators: int,
    answered: bool,
    truncated: bool,
    out: Floats,
) -> None:
    """Parameter p of a trial's accumulator k is parameters[p][trial·steps[p, 0] + k·steps[p, 1]]."""
    race, work = (
        aligned_zeros(accumulators * RACE_SIZE).reshape(accumulators, RACE_SIZE),
        aligned_zeros(WORK_SIZE),
    )
    for first in range(0, len(rt), SLOTS):
        slots = min(SLOTS, len(rt) - first)
        chosen, block = response[first:], out[first:]
        _copy(rt[first:], 1, work[RT:], slots)
        for p in range(5):
            by_trial, by_accumulator = steps[p, 0], steps[p, 1]
            if first and not by_trial and not by_accumulator:
                continue
            for k in range(accumulators):
                winner, own = race[0, p * SLOTS :], race[k, p * SLOTS :]
                _copy(parameters[p][first * by_trial + k * by_accumulator :], by_trial, own, slots)
                if k and by_accumulator:
                    for i in range(slots):
                        x, y, wins = winner[i], own[i], chosen[i] == k
                        winner[i], own[i] = y if wins else x, x if wins else y
        log_race(work, race, slots, False, answered, truncated)
        for k in range(accumulators):
            own = race[k]
            for i in range(slots):
                b, A, sv = own[THRESHOLD + i], own[START + i], own[DRIFT_SD + i]
                unknown = math.isnan(work[RESULT + i]) | math.isnan(work[RT + i]) | math.isnan(own[DRIFT + i])
                unknown |= math.isnan(b) | math.isnan(A) | math.isnan(sv) | math.isnan(own[NON_DECISION + i])
                value = -math.inf if (b < A) | (A < 0) | (sv <= 0) else work[RESULT + i]
                work[RESULT + i] = math.nan if unknown else value
        _copy(work[RESULT:], 1, block, slots)
