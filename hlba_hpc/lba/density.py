"""The LBA density of single trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.compiled import kernel
from hlba_hpc.errors import InputError
from hlba_hpc.lba.kernel import SLOTS, log_race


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
    given = [np.asarray(p, float) for p in (b, A, v, sv, t0)]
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
    b, A, v, sv, t0 = (_flat(np.atleast_2d(p)) for p in given)
    steps = np.array([[p.shape[1] * (len(p) > 1), p.shape[1] > 1] for p in map(np.atleast_2d, given)])
    out = np.empty(trials)
    times, choices = (_flat(np.broadcast_to(x, trials)) for x in (times, choices.astype(np.int64, copy=False)))
    _log_density(times, choices, (b, A, v, sv, t0), steps, accumulators, bool(truncated), out)
    return out


def _flat(array: np.ndarray) -> np.ndarray:
    """Contiguous and read-only, so that every input has one type and the kernel compiles once."""
    view = np.ascontiguousarray(array).reshape(-1).view()
    view.flags.writeable = False
    return view


@kernel
def _log_density(
    rt: Floats,
    response: Ints,
    parameters: tuple[Floats, ...],
    steps: Ints,
    accumulators: int,
    truncated: bool,
    out: Floats,
) -> None:
    """Parameter p of a trial's accumulator k is parameters[p][trial·steps[p, 0] + k·steps[p, 1]]."""
    race = np.empty((accumulators, 5, SLOTS))
    times, result = np.empty(SLOTS), np.empty((2, SLOTS))
    for first in range(0, len(rt), SLOTS):
        slots = min(SLOTS, len(rt) - first)
        chosen, block, density = response[first:], out[first:], result[0]
        for i in range(slots):
            times[i] = rt[np.uint64(first + i)]
        for p in range(5):
            values, by_trial, by_accumulator = parameters[p], steps[p, 0], steps[p, 1]
            if first and not by_trial and not by_accumulator:
                continue
            for k in range(accumulators):
                row = race[k, p]
                for i in range(slots):
                    own = chosen[i] if k == 0 else (0 if chosen[i] == k else k)  # the winner goes first
                    row[i] = values[np.uint64((first + i) * by_trial + own * by_accumulator)]
        log_race(times, race, slots, False, True, truncated, result)
        for k in range(accumulators):
            b, A, v, sv, t0 = race[k, 0], race[k, 1], race[k, 2], race[k, 3], race[k, 4]
            for i in range(slots):
                outside = (b[i] < A[i]) | (A[i] < 0) | (sv[i] <= 0)
                unknown = math.isnan(density[i]) | math.isnan(times[i]) | math.isnan(t0[i])
                unknown |= math.isnan(b[i]) | math.isnan(A[i]) | math.isnan(v[i]) | math.isnan(sv[i])
                density[i] = math.nan if unknown else (-math.inf if outside else density[i])
        for i in range(slots):
            block[i] = density[i]
