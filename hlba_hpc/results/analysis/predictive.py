"""Posterior predictive checks: RT quantiles and choice proportions, observed and simulated."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.likelihood.trials import simulate_trials
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.description import described_variables
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Factor, Trials
from hlba_hpc.inputs.design.plausibility import response_biases
from hlba_hpc.results.analysis.posterior import Posterior

QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
STATISTICS = ("proportion", *(f"q{100 * q:.0f}" for q in QUANTILES))
FEWEST_TRIALS = 10  # for quantiles to be compared
MOST_CONDITIONS = 16  # past this, factors are shown one at a time instead of crossed
COVARIATE_BINS = 4
SIMULATIONS = 200
FEWEST_SIMULATIONS = 40
SIMULATED_TRIALS = 30_000_000  # a large study gets fewer simulations, each of which is the steadier for it
NO_RESPONSE = "(no response)"


@dataclass(frozen=True)
class Predictive:
    """Rows by condition, outcome and statistic, with `observed`, `predicted`, `lower` and `upper`."""

    by_condition: pd.DataFrame  # of all subjects' trials together
    by_subject: pd.DataFrame
    simulations: int


def splits_of(designs: Iterable[Design]) -> dict[str, Factor]:
    """Ways to split the trials into conditions, by the predictors of any of these models.

    A model that ignores a factor shows its misfit only when the trials are split by that factor.
    """
    factors: dict[str, Factor] = {}
    for design in designs:
        trials = design.trials
        own = {name: _as_factor(trials, name) for name in design.predictors}
        biased = any("accumulator" in described_variables(text) for text in design.description.values())
        if trials.available is not None:
            own.setdefault("on offer", _offers(trials))
        if (biased or any(response_biases(design)) or trials.withheld is not None) and trials.stimulus[
            0
        ] >= 0:
            own.setdefault("stimulus", Factor(trials.responses, trials.stimulus))
        for name, factor in own.items():
            if not any(_determines(known, factor) for known in factors.values()):
                factors = {other: known for other, known in factors.items() if not _determines(factor, known)}
                factors[f"{name} ({len(factors) + 1})" if name in factors else name] = factor
    if not factors:
        return {"": Factor(("all trials",), np.zeros(len(trials.rt), np.int32))}
    codes, example = combinations((factor.codes for factor in factors.values()), len(trials.rt))
    if len(example) > MOST_CONDITIONS:
        return factors
    levels = tuple(", ".join(f.levels[f.codes[trial]] for f in factors.values()) for trial in example)
    return {" × ".join(factors): Factor(levels, codes)}


def predict(posterior: Posterior, splits: dict[str, Factor]) -> Predictive:
    """Each simulation repeats the experiment, trial for trial, with one draw of the subjects' parameters."""
    design, trials = posterior.design, posterior.design.trials
    count = int(np.clip(SIMULATED_TRIALS // len(trials.rt), FEWEST_SIMULATIONS, SIMULATIONS))
    outcomes = (*(("correct", "error") if _has_stimulus(trials) else trials.responses), NO_RESPONSE)
    groupings = [
        (codes, size)
        for split in splits.values()
        for codes, size in (
            (split.codes, len(split.levels)),
            (
                trials.subject.astype(np.int64) * len(split.levels) + split.codes,
                len(trials.subjects) * len(split.levels),
            ),
        )
    ]

    def measure(rt: Floats, response: Ints) -> list[Floats]:
        outcome = (response != trials.stimulus) if _has_stimulus(trials) else response
        outcome = np.where(response == TIMEOUT, len(outcomes) - 1, outcome)
        order = np.argsort(rt)
        rt, outcome = rt[order], outcome[order]
        return [_statistics(rt, outcome, codes[order], size, len(outcomes)) for codes, size in groupings]

    rng = np.random.default_rng(posterior.results[0].seed)
    simulated = [measure(*simulate_trials(design, alpha, rng)) for alpha in posterior.thinned(count).alpha]
    observed = measure(trials.rt, trials.response)
    tables: list[pd.DataFrame] = []
    for name, split in splits.items():
        for subjects in ({}, {"subject": trials.subjects}):
            axes = {**subjects, "factors": [name], "condition": split.levels, "outcome": outcomes}
            number = len(tables)
            tables.append(_table(axes, observed[number], np.array([each[number] for each in simulated])))
    by_condition, by_subject = (pd.concat(tables[first::2], ignore_index=True) for first in (0, 1))
    lapses = by_condition[by_condition["outcome"] == NO_RESPONSE]
    if trials.deadline is None and not (lapses["upper"] > 0.005).any():
        by_condition, by_subject = (t[t["outcome"] != NO_RESPONSE] for t in (by_condition, by_subject))
    if trials.withheld is not None:  # it is among those with no response
        unseen = trials.responses[trials.withheld]
        by_condition, by_subject = (t[t["outcome"] != unseen] for t in (by_condition, by_subject))
    return Predictive(by_condition.reset_index(drop=True), by_subject.reset_index(drop=True), len(simulated))


def misfit(table: pd.DataFrame) -> dict[str, float]:
    """Root mean square errors, with rows weighted by their trials, and the share inside their intervals."""
    observed, predicted, lower, upper = (
        table[k].to_numpy() for k in ("observed", "predicted", "lower", "upper")
    )
    squares, is_choice = (observed - predicted) ** 2, table["statistic"].to_numpy() == "proportion"

    def mean(values: Floats, weights: Floats) -> float:
        weights = weights * ~np.isnan(squares)
        return float(np.average(np.nan_to_num(values), weights=weights)) if weights.any() else np.nan

    return {
        "rt_error_ms": 1000 * mean(squares, table["trials"].to_numpy() * ~is_choice) ** 0.5,
        "choice_error_percent": 100 * mean(squares, 1.0 * is_choice) ** 0.5,
        "inside_percent": 100 * mean(1.0 * ((lower <= observed) & (observed <= upper)), np.ones(len(table))),
    }


def _statistics(rt: Floats, outcome: Ints, group: Ints, groups: int, outcomes: int) -> Floats:
    """(groups × outcomes, count and STATISTICS), for trials in order of `rt`. NaN where there are none."""
    key = (group.astype(np.int64) * outcomes + outcome).astype(np.min_scalar_type(groups * outcomes))
    rt = rt[np.argsort(key, kind="stable")]
    counts = np.bincount(key, minlength=groups * outcomes)
    totals = np.repeat(counts.reshape(groups, outcomes).sum(axis=1), outcomes)
    timed = (counts > 0) & (np.arange(len(counts)) % outcomes < outcomes - 1)
    position = (np.cumsum(counts) - counts)[timed, None] + np.outer(counts[timed] - 1, QUANTILES)
    below, above = rt[np.floor(position).astype(int)], rt[np.ceil(position).astype(int)]
    quantiles = np.full((len(counts), len(QUANTILES)), np.nan)
    quantiles[timed] = below + position % 1 * (above - below)
    return np.column_stack([counts, counts / np.where(totals > 0, totals, np.nan), quantiles])


def _table(axes: dict[str, Sequence[str]], observed: Floats, simulated: Floats) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([*axes.values(), STATISTICS], names=[*axes, "statistic"])
    columns = {
        "trials": np.repeat(observed[:, 0], len(STATISTICS)).astype(int),
        "observed": observed[:, 1:].ravel(),
    }
    bands = _quantiles_of_known(simulated[..., 1:].reshape(len(simulated), -1))
    table = pd.DataFrame(
        columns | dict(zip(("predicted", "lower", "upper"), bands, strict=True)), index=index
    )
    table = table.reset_index().dropna(subset="observed")
    return table[(table["statistic"] == "proportion") | (table["trials"] >= FEWEST_TRIALS)]


def _quantiles_of_known(values: Floats) -> Floats:
    """The median and the 95% interval of each column, without its NaNs. `np.nanquantile` loops in Python."""
    known = np.maximum(np.isfinite(values).sum(axis=0), 1)
    rank = np.minimum(np.outer([0.5, 0.025, 0.975], known).astype(int), known - 1)
    return np.take_along_axis(np.sort(values, axis=0), rank, axis=0)


def _has_stimulus(trials: Trials) -> bool:
    """Whether outcomes are shown as correct and error. With a withheld response they go by their names."""
    return bool(trials.stimulus[0] >= 0) and trials.withheld is None and len(trials.responses) > 1


def _as_factor(trials: Trials, name: str) -> Factor:
    """One that differs by response splits the trials by all its levels, or by the first response's lead."""
    if factor := trials.response_factors.get(name):
        codes, example = combinations(factor.codes.T, len(trials.rt))
        return Factor(tuple("/".join(np.take(factor.levels, own)) for own in factor.codes[example]), codes)
    if (values := trials.response_covariates.get(name)) is not None:
        if (values == values[:, :1]).all():
            return _binned(name, values[:, 0])
        return _binned(f"{name}: {trials.responses[0]}'s lead", values[:, 0] - values[:, 1:].mean(axis=1))
    return trials.factors[name] if name in trials.factors else _binned(name, trials.covariates[name])


def _offers(trials: Trials) -> Factor:
    assert trials.available is not None
    codes, example = combinations(trials.available.T.astype(np.int8), len(trials.rt))
    return Factor(
        tuple("/".join(np.array(trials.responses)[own]) for own in trials.available[example]), codes
    )


def _determines(fine: Factor, coarse: Factor) -> bool:
    pairs, singles = (combinations(c, len(fine.codes))[1] for c in ([fine.codes, coarse.codes], [fine.codes]))
    return len(pairs) == len(singles)


def _binned(name: str, values: Floats) -> Factor:
    """A covariate's own values when it has few, and otherwise its quartiles."""
    distinct = np.unique(values)
    cuts = np.quantile(values, np.arange(1, COVARIATE_BINS) / COVARIATE_BINS)
    bins = np.searchsorted(distinct if len(distinct) <= 2 * COVARIATE_BINS else cuts, values)
    codes = np.unique(bins, return_inverse=True)[1]
    ranges = [(values[codes == k].min(), values[codes == k].max()) for k in range(codes.max() + 1)]
    labels = (f"{name} {low:.4g}" + (f" to {high:.4g}" if high > low else "") for low, high in ranges)
    return Factor(tuple(labels), codes)
