"""Conditional accuracy functions and delta plots, observed and simulated.

Both are worked out within each subject and then averaged, so that slow subjects don't pass for slow trials.
"""

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inference.likelihood.trials import simulate_trials
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Factor, Trials
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.predictive import FEWEST_SIMULATIONS, QUANTILES

BINS = len(QUANTILES)  # a subject with fewer trials than this in a condition is left out of it
SIMULATIONS, SIMULATED_TRIALS = 100, 5_000_000
CURVES = ("conditional accuracy", "delta")


def curve_table(posterior: Posterior, splits: dict[str, Factor]) -> pd.DataFrame:
    """Rows by curve, condition and point, with its RT and its value, each observed and predicted.

    Conditional accuracy is the share of correct responses, or of the first response, in each fifth of the
    RTs. A delta is a quantile of the correct RTs less that in the first condition, at the mean of the two.
    """
    design, trials = posterior.design, posterior.design.trials
    count = int(np.clip(SIMULATED_TRIALS // len(trials.rt), FEWEST_SIMULATIONS, SIMULATIONS))
    rng = np.random.default_rng(posterior.results[0].seed)
    measured: dict[str, list[Floats]] = {name: [] for name in splits}
    for alpha in [None, *posterior.thinned(count).alpha]:
        outcome = (trials.rt, trials.response) if alpha is None else simulate_trials(design, alpha, rng)
        for name, split in splits.items():
            measured[name].append(_measure(trials, split, *outcome))
    tables = []
    for name, (observed, *simulated) in measured.items():
        axes = {
            "curve": CURVES,
            "factors": [name],
            "condition": splits[name].levels,
            "point": range(1, BINS + 1),
        }
        known = np.maximum(np.isfinite(simulated).sum(axis=0), 1)
        ranks = np.minimum(np.multiply.outer([0.5, 0.025, 0.975], known).astype(int), known - 1)
        median, lower, upper = np.take_along_axis(np.sort(simulated, axis=0), ranks, axis=0)
        columns = {"observed_rt": observed[0], "predicted_rt": median[0], "observed": observed[1]}
        columns |= {"predicted": median[1], "lower": lower[1], "upper": upper[1]}
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        tables.append(pd.DataFrame({key: x.ravel() for key, x in columns.items()}, index).reset_index())
    return pd.concat(tables).dropna(subset="observed").reset_index(drop=True)


def _measure(trials: Trials, split: Factor, rt: Floats, response: Ints) -> Floats:
    """(RT and value, curves, conditions, points)."""
    shape = (len(trials.subjects), len(split.levels), BINS)
    cell = trials.subject.astype(np.int64) * shape[1] + split.codes
    timed = (response != TIMEOUT) & (rt < (np.inf if trials.deadline is None else trials.deadline))
    hit = response == np.maximum(trials.stimulus, 0)
    order = np.lexsort((rt, cell))

    def ranked(chosen: Flags) -> tuple[Ints, Ints, Ints]:
        rows = order[chosen[order]]
        counts = np.bincount(cell[rows], minlength=shape[0] * shape[1])
        return rows, counts, np.cumsum(counts) - counts

    rows, counts, starts = ranked(timed)
    place = cell[rows] * BINS + (np.arange(len(rows)) - starts[cell[rows]]) * BINS // counts[cell[rows]]
    sizes, *sums = (np.bincount(place, x, int(np.prod(shape))) for x in (None, rt[rows], hit[rows]))
    sizes = np.where(np.repeat(counts, BINS) >= BINS, sizes, np.nan)
    accuracy = [_over_subjects((total / sizes).reshape(shape)) for total in sums]

    rows, counts, starts = ranked(timed & (hit | (trials.stimulus < 0)))
    enough, quantiles = counts >= BINS, np.full((len(counts), BINS), np.nan)
    if enough.any():
        position = starts[enough, None] + np.outer(counts[enough] - 1, QUANTILES)
        quantiles[enough] = np.interp(position, np.arange(len(rows)), rt[rows])
    quantiles = quantiles.reshape(shape)
    first = quantiles[:, :1].copy()
    quantiles[:, 0] = np.nan
    delta = [_over_subjects(x) for x in ((quantiles + first) / 2, quantiles - first)]
    return np.stack([accuracy, delta], axis=1)


def _over_subjects(values: Floats) -> Floats:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)
