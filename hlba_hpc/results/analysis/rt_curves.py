"""Conditional accuracy functions and delta plots, observed and simulated.

Both are worked out within each subject and then averaged, so that slow subjects don't pass for slow trials.
"""

from itertools import chain

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Factor, Trials
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.predictive import (
    QUANTILES,
    Crossing,
    median_and_interval,
    simulations,
    subject_cells,
)

BINS = len(QUANTILES)  # A subject with fewer trials than this in a condition is left out of it.
SIMULATIONS, SIMULATED_TRIALS = 100, 5_000_000
CURVES = ("conditional accuracy", "delta")


def curve_table(posterior: Posterior, splits: dict[str, Factor]) -> pd.DataFrame:
    """Tabulate each curve's points in each condition, with their RTs and values, observed and predicted.

    Conditional accuracy is the share of correct responses, or of the first response, in each fifth of the
    RTs. A delta is a quantile of the correct RTs less that in its `reference` condition, at the mean of the
    two. The conditions differ in just one factor, of which the reference has the first level.
    """
    trials, measured = posterior.design.trials, dict[str, list[Floats]]()
    repeats = simulations(posterior, SIMULATIONS, SIMULATED_TRIALS)
    for outcome in chain([(trials.rt, trials.response)], repeats):
        for name, split in splits.items():
            measured.setdefault(name, []).append(_curve_points(trials, split, *outcome))
    tables = []
    for name, (observed, *simulated) in measured.items():
        median, lower, upper = median_and_interval(np.array(simulated))
        columns = {"observed_rt": observed[0], "predicted_rt": median[0], "observed": observed[1]}
        columns |= {"predicted": median[1], "lower": lower[1], "upper": upper[1]}
        levels = splits[name].levels
        curves = [(CURVES[0], name, level, "") for level in levels]
        curves += [(CURVES[1], name, levels[own], levels[base]) for own, base in _contrasts(splits[name])]
        labels = pd.DataFrame(
            [(*curve, point) for curve in curves for point in range(1, BINS + 1)],
            columns=["curve", "factors", "condition", "reference", "point"],
        )
        tables.append(labels.assign(**{key: x.ravel() for key, x in columns.items()}))
    return pd.concat(tables).dropna(subset="observed").reset_index(drop=True)


def _contrasts(split: Factor) -> list[tuple[int, int]]:
    """Pair each condition with its reference for each factor, unless it is that reference itself."""
    parts = split.parts if isinstance(split, Crossing) else [(level,) for level in split.levels]
    pairs = []
    for factor in range(len(parts[0])):
        references: dict[tuple[str, ...], int] = {}
        for number, levels in enumerate(parts):
            reference = references.setdefault((*levels[:factor], *levels[factor + 1 :]), number)
            pairs += [(number, reference)] * (number != reference)
    return pairs


def _curve_points(trials: Trials, split: Factor, rt: Floats, response: Ints) -> Floats:
    """Return one data set's curves, shaped (RT and value, each condition and then each contrast, points)."""
    shape = (len(trials.subjects), len(split.levels), BINS)
    cell = subject_cells(trials, split)
    timed = (response != TIMEOUT) & (rt < (np.inf if trials.deadline is None else trials.deadline))
    hit = response == np.maximum(trials.stimulus, 0)
    order = np.lexsort((rt, cell))

    def ranked(chosen: Flags) -> tuple[Ints, Ints, Ints]:
        """Return the chosen trials by cell and RT, with each cell's count and first position among them."""
        rows = order[chosen[order]]
        counts = np.bincount(cell[rows], minlength=shape[0] * shape[1])
        return rows, counts, np.cumsum(counts) - counts

    rows, counts, starts = ranked(timed & (trials.stimulus >= 0) if trials.is_partly_scored else timed)
    place = cell[rows] * BINS + (np.arange(len(rows)) - starts[cell[rows]]) * BINS // counts[cell[rows]]
    sizes, *sums = (np.bincount(place, x, int(np.prod(shape))) for x in (None, rt[rows], hit[rows]))
    sizes = np.where(np.repeat(counts, BINS) >= BINS, sizes, np.nan)
    accuracy = [_mean_over_subjects((total / sizes).reshape(shape)) for total in sums]

    rows, counts, starts = ranked(timed & (hit | (trials.stimulus < 0)))
    enough, quantiles = counts >= BINS, np.full((len(counts), BINS), np.nan)
    if enough.any():
        position = starts[enough, None] + np.outer(counts[enough] - 1, QUANTILES)
        quantiles[enough] = np.interp(position, np.arange(len(rows)), rt[rows])
    own, base = (
        quantiles.reshape(shape)[:, side] for side in np.array(_contrasts(split), int).reshape(-1, 2).T
    )
    delta = [_mean_over_subjects(x) for x in ((own + base) / 2, own - base)]
    return np.concatenate([accuracy, delta], axis=1)


def _mean_over_subjects(values: Floats) -> Floats:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)
