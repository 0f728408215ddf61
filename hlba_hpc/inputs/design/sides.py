"""Finding out whether a predictor says which response a trial calls for."""

import math
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials

_ENOUGH = 10  # Each side needs this many trials to show anything.
_SURE = 4.0  # Chance doesn't give this many standard errors.
_FAR_BETTER = 0.1
_REVERSED = 0.6  # Choices reverse if each end of a covariate has this share of its own response.


@dataclass(frozen=True)
class Sides:
    """The two sides of a covariate's midpoint, which call for different responses."""

    midpoint: float
    side: Ints  # (trials,). It is −1 below and 1 above, or 0 for a trial that tells nothing.
    is_alike: bool = True  # Each side calls for the same response in every subject.


def sides_of_stimulus(trials: Trials, x: Floats, overlap: float) -> Sides | None:
    """Find the midpoint at which the correct response changes, in all but this share of each side's trials.

    Each subject is taken apart, since keys may be counterbalanced. Of several responses, the outer two count.
    """
    scored, count = trials.stimulus >= 0, len(trials.responses)
    cell = (trials.subject.astype(np.int64) * count + trials.stimulus)[scored]
    sizes, sums = (np.bincount(cell, w, len(trials.subjects) * count) for w in (None, x[scored]))
    means = np.ma.array(sums / np.maximum(sizes, 1), mask=sizes == 0).reshape(-1, count)
    lowest, highest = means.argmin(axis=1), means.argmax(axis=1)
    side = (trials.stimulus == highest[trials.subject]).astype(np.int8)
    side -= trials.stimulus == lowest[trials.subject]
    low, high = x[side < 0], x[side > 0]
    if min(len(low), len(high)) < _ENOUGH or np.median(low) >= np.median(high):
        return None
    top, bottom = float(np.quantile(low, 1 - overlap)), float(np.quantile(high, overlap))
    midpoint = 0.0 if top <= 0 <= bottom and low.min() < 0 else (top + bottom) / 2
    return Sides(midpoint, side, len(set(highest[lowest != highest])) == 1) if top <= bottom else None


def sides_of_accuracy(trials: Trials, x: Floats) -> Sides | None:
    """Find a midpoint from which accuracy rises both ways, which shows even with no named stimulus."""
    choices = trials.choices()
    scored = (choices != TIMEOUT) & (trials.stimulus >= 0)
    midpoint = 0.0 if x.min() < 0 < x.max() else float(x.min() + x.max()) / 2
    side, right = (np.sign(x - midpoint) * scored).astype(np.int8), choices == trials.stimulus
    rises = [_trend(np.abs(x - midpoint)[own], right[own]) for own in (side < 0, side > 0)]
    return Sides(midpoint, side, False) if min(rises) > _SURE / 2 and math.hypot(*rises) > _SURE else None


def _trend(x: Floats, y: Flags) -> float:
    """Return the correlation of x and y in standard errors, or 0 if they can't show one."""
    if len(x) < _ENOUGH or not np.ptp(x) or y.all() or not y.any():
        return 0.0
    return float(np.corrcoef(x, y)[0, 1] * np.sqrt(len(x)))


def reversing_response(trials: Trials, x: Floats) -> int | None:
    """Find a response that is the rule at one end of a covariate, and the exception at the other."""
    choices = trials.choices()
    low, high = np.quantile(x, [0.25, 0.75])
    ends = [choices[own & (choices != TIMEOUT)] for own in (x <= low, x >= high)]
    if (size := min(map(len, ends))) < _ENOUGH:
        return None
    shares = np.array([np.bincount(own, minlength=len(trials.responses)) / len(own) for own in ends])
    margin = max(_REVERSED - 0.5, _SURE / np.sqrt(8 * size))
    reverses = (shares.min(axis=0) < 0.5 - margin) & (shares.max(axis=0) > 0.5 + margin)
    return int(reverses.argmax()) if reverses.any() else None


def tells_stimulus(trials: Trials, columns: list[Ints]) -> bool:
    """Tell whether these factors' levels give a subject the correct response on nearly every trial."""
    if not (count := int((trials.stimulus >= 0).sum())):
        return False
    (_, blind), (groups, informed) = _misses(trials, []), _misses(trials, columns)
    return blind >= _ENOUGH and 2 * groups <= count and informed <= 0.03 * blind


def beats_guessing(trials: Trials, columns: list[Ints]) -> bool:
    """Tell whether the subjects are far more accurate than one who knew only these factors could be."""
    count = int((trials.stimulus >= 0).sum())
    best = 1 - _misses(trials, columns)[1] / count
    return (trials.accuracy() or 0) > best + max(_FAR_BETTER, _SURE * 0.5 / math.sqrt(count))


def _misses(trials: Trials, columns: list[Ints]) -> tuple[int, int]:
    """Count the groups of subjects and levels, and the trials outside their group's usual stimulus."""
    scored, count = trials.stimulus >= 0, len(trials.responses)
    stimulus = trials.stimulus[scored]
    group, example = combinations((column[scored] for column in (trials.subject, *columns)), len(stimulus))
    tally = np.bincount(group.astype(np.int64) * count + stimulus, minlength=len(example) * count)
    return len(example), len(stimulus) - int(tally.reshape(-1, count).max(axis=1).sum())
