"""Add up subjects' log likelihoods for a family that is written in NumPy, as `loops.summation` does."""

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.calling import log_outcomes
from hlba_hpc.families.contract import Family
from hlba_hpc.families.loops.inputs import ABSENT, FLOOR, LEAST_KEPT, PENALTY, Summands
from hlba_hpc.families.loops.regression import row_values
from hlba_hpc.inference.likelihood.chances import stretched
from hlba_hpc.inference.likelihood.trials import with_contaminants

_POINTS = 20_000  # One call of the family gets this many nodes × items, so that they fit the CPU's cache.


def sum_over_trials(
    family: Family, alpha: Floats, first_subject: int, summands: Summands, out: Floats
) -> None:
    """Fill `out` (layers, subjects, particles) from `alpha` (layers, subjects, parameters, particles)."""
    layers, subjects, size, particles = alpha.shape
    runs, nodes = summands.runs, summands.nodes
    for subject in range(subjects):
        own = alpha[:, subject].swapaxes(0, 1).reshape(size, -1)
        low, high = runs.first[first_subject + subject :][:2]
        step = max(_POINTS // max(nodes.first[high] - nodes.first[low], 1), 1)
        sums = np.empty(layers * particles)
        for first in range(0, len(sums), step):
            sums[first : first + step] = _sum_runs(family, own[:, first : first + step], summands, low, high)
        out[:, subject] = sums.reshape(layers, particles)


def _sum_runs(family: Family, alpha: Floats, summands: Summands, low: int, high: int) -> Floats:
    """Return the log likelihood of the runs from `low` to `high`, for α as (parameters, items)."""
    runs, nodes, items = summands.runs, summands.nodes, alpha.shape[1]
    own, sizes = slice(nodes.first[low], nodes.first[high]), np.diff(nodes.first[low : high + 1])

    def at_nodes(rows: np.ndarray) -> Floats:
        """Turn design rows as (runs, columns) into their values as (nodes × items, columns)."""
        table = row_values(summands.rows, np.maximum(rows, 0).flatten(), alpha)
        return table.reshape(*rows.shape, items).swapaxes(1, 2).repeat(sizes, 0).reshape(-1, rows.shape[1])

    values = {q.name: at_nodes(runs.race[low:high, :, k]) for k, q in enumerate(family.quantities)}
    rt, response = nodes.rt[own].repeat(items), runs.response[low:high].repeat(sizes * items)
    offered = runs.race[low:high, :, 0] != ABSENT
    available = None if offered.all() else offered.repeat(sizes * items, 0)
    since, until, repeats, scale = (
        part[low:high].repeat(sizes) for part in (runs.since, runs.until, runs.repeats, runs.scale)
    )
    earliest: Floats = np.zeros(len(rt))
    slope = np.ones(len(rt))
    if (place := summands.limits.non_decision) >= 0:
        earliest = values[family.quantities[place].name][np.arange(len(rt)), response]
    if (inside := (until > 0).repeat(items)).any():
        begin, *rest = (part.repeat(items)[inside] for part in (since, until, scale))
        rt[inside], slope[inside] = stretched(rt[inside], np.maximum(earliest[inside], begin), *rest)
    terms = log_outcomes(family, rt, response, values, available)
    weight, is_chance = nodes.weight[own, None], (until > 0) | (repeats != 0)
    pieces = (
        weight[is_chance] * slope.reshape(-1, items)[is_chance] * np.exp(terms.reshape(-1, items)[is_chance])
    )
    share: Floats = np.zeros(items)
    if mixed := runs.contaminant[low] >= 0:  # A subject has one share of contaminants.
        share = row_values(summands.rows, runs.contaminant[low : low + 1], alpha)[0]
        terms = with_contaminants(terms.reshape(-1, items), share, nodes.guess[own, None])
        terms = np.minimum(terms, np.log(nodes.ceiling[own, None])).ravel()
    if summands.soft:
        terms = np.maximum(terms, FLOOR)
        if place >= 0 and not mixed:
            fastest = nodes.rt[nodes.first[low:high]].repeat(sizes * items)
            terms -= PENALTY * np.log(np.maximum(earliest / fastest, 1)) * (response >= 0)
    # The terms are added in order, since NumPy's sum would make an item's value depend on the other items.
    total = np.add.accumulate(weight * np.where(is_chance[:, None], 0.0, terms.reshape(-1, items)))[-1]
    closing = np.flatnonzero(runs.repeats[low:high])
    last_nodes = np.cumsum(sizes)[closing] - 1
    for run, piece in zip(closing, np.split(pieces, np.cumsum(is_chance)[last_nodes]), strict=False):
        count, chance = runs.repeats[low + run], np.add.accumulate(piece)[-1] + runs.certain[low + run]
        chance = (1 - share) * chance + share * runs.guessed[low + run]
        with np.errstate(divide="ignore"):
            logs = np.log(np.clip(chance, LEAST_KEPT if count < 0 else 0.0, 1.0))
        total = total + count * np.maximum(logs, FLOOR if summands.soft else -np.inf)
    return total
