"""Posterior predictive checks: RT quantiles and choice proportions, observed and simulated."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inference.likelihood.trials import simulate_trials
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.description import described_variables
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, NO_STIMULUS, TIMEOUT, Design, Factor, Trials
from hlba_hpc.inputs.design.plausibility import response_biases
from hlba_hpc.results.analysis.posterior import Posterior

QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
STATISTICS = ("proportion", *(f"q{100 * q:.0f}" for q in QUANTILES))
FEWEST_TRIALS = 10  # Quantiles of fewer trials aren't compared.
MOST_CONDITIONS = 16  # Past this, factors are shown one at a time instead of crossed.
COVARIATE_BINS = 4
SIMULATIONS = 200
FEWEST_SIMULATIONS = 40
SIMULATED_TRIALS = 30_000_000  # A large study gets fewer simulations, each of which is the steadier for it.
NO_RESPONSE = "(no response)"


@dataclass(frozen=True)
class Predictive:
    """Observed and predicted statistics, in rows by condition, outcome and statistic."""

    by_condition: pd.DataFrame  # This pools all subjects' trials.
    by_subject: pd.DataFrame
    own_conditions: pd.DataFrame  # This is split by the model's own predictors alone, and then not at all.
    simulations: int


@dataclass(frozen=True)
class Crossing(Factor):
    """A factor whose levels are the combinations of several factors' levels."""

    parts: tuple[tuple[str, ...], ...]  # Each level has one level of each of those factors.


def splits_of(designs: Iterable[Design]) -> dict[str, Factor]:
    """Find ways to split the trials into conditions, by the predictors of any of these models.

    A model that ignores a factor shows its misfit only when the trials are split by that factor.
    """
    factors: dict[str, Factor] = {}
    for design in designs:
        trials = design.trials
        own = {name: _as_factor(trials, name) for name in design.predictors}
        biased = any("accumulator" in described_variables(text) for text in design.description.values())
        if trials.available is not None:
            own.setdefault("on offer", _offer_factor(trials.responses, trials.available))
        depends_on_response = biased or any(response_biases(design)) or trials.withheld is not None
        if depends_on_response and (trials.stimulus >= 0).any():
            levels = (*trials.responses, NO_STIMULUS)[: len(trials.responses) + trials.is_partly_scored]
            own.setdefault("stimulus", Factor(levels, trials.stimulus % len(levels)))
        if trials.is_partly_scored:
            kinds = Factor(("one correct", "none correct"), (trials.stimulus < 0).astype(np.int32))
            own.setdefault("responses", kinds)
        for name, factor in own.items():
            if not any(_determines(known, factor) for known in factors.values()):
                factors = {other: known for other, known in factors.items() if not _determines(factor, known)}
                factors[f"{name} ({len(factors) + 1})" if name in factors else name] = factor
    if not factors:
        return _unsplit(trials)
    codes, example = combinations((factor.codes for factor in factors.values()), len(trials.rt))
    if len(example) > MOST_CONDITIONS:
        return factors
    parts = tuple(tuple(f.levels[f.codes[trial]] for f in factors.values()) for trial in example)
    return {" × ".join(factors): Crossing(tuple(map(", ".join, parts)), codes, parts)}


def _unsplit(trials: Trials) -> dict[str, Factor]:
    return {"": Factor(("all trials",), np.zeros(len(trials.rt), np.int32))}


def predict(posterior: Posterior, splits: dict[str, Factor]) -> Predictive:
    """Compare the data's choice proportions and RT quantiles with those of simulated repeats of the study."""
    trials = posterior.design.trials
    scored = (trials.stimulus >= 0) & (trials.withheld is None and len(trials.responses) > 1)
    verdicts = MATCH_LEVELS if scored.any() else ()  # The other trials' outcomes are their responses' names.
    outcomes = (*verdicts, *(() if scored.all() else trials.responses), NO_RESPONSE)
    own_splits = splits_of([posterior.design]) | _unsplit(trials)
    # Each grouping has the table that it goes into, each trial's group, and the groups' labels.
    groupings: list[tuple[str, Ints, dict[str, Sequence[str]]]] = []
    for kind, own in (("by_condition", splits), ("by_subject", splits), ("own_conditions", own_splits)):
        for name, split in own.items():
            axes = {"factors": [name], "condition": split.levels}
            if kind == "by_subject":
                groupings.append((kind, subject_cells(trials, split), {"subject": trials.subjects, **axes}))
            else:
                groupings.append((kind, split.codes, axes))
    sizes = [math.prod(map(len, axes.values())) for *_, axes in groupings]

    def measure(rt: Floats, response: Ints) -> list[Floats]:
        """Return one data set's statistics for each way of grouping its trials."""
        outcome = np.where(scored, response != trials.stimulus, len(verdicts) + response)
        outcome = np.where(response == TIMEOUT, len(outcomes) - 1, outcome)
        order = np.argsort(rt)
        rt, outcome = rt[order], outcome[order]
        each = zip(groupings, sizes, strict=True)
        return [_statistics(rt, outcome, codes[order], size, len(outcomes)) for (_, codes, _), size in each]

    simulated = [measure(*own) for own in simulations(posterior, SIMULATIONS, SIMULATED_TRIALS)]
    observed = measure(trials.rt, trials.response)
    parts: dict[str, list[pd.DataFrame]] = {}
    for (kind, _, axes), seen, *repeats in zip(groupings, observed, *simulated, strict=True):
        parts.setdefault(kind, []).append(
            _comparison_table(axes | {"outcome": outcomes}, seen, np.array(repeats))
        )
    tables = {kind: pd.concat(own) for kind, own in parts.items()}
    if trials.is_partly_scored:  # A condition has either correct responses and errors, or named ones.
        tables = {
            kind: own[(own["trials"] > 0) | (own["upper"] > 0) | (own["outcome"] == NO_RESPONSE)]
            for kind, own in tables.items()
        }
    lapses = tables["own_conditions"][tables["own_conditions"]["outcome"] == NO_RESPONSE]
    unseen = [NO_RESPONSE] if trials.deadline is None and not (lapses["upper"] > 0.005).any() else []
    if trials.withheld is not None:  # Its trials are among those with no response.
        unseen.append(trials.responses[trials.withheld])
    tables = {kind: own[~own["outcome"].isin(unseen)].reset_index(drop=True) for kind, own in tables.items()}
    return Predictive(**tables, simulations=len(simulated))


def simulations(posterior: Posterior, most: int, most_trials: int) -> Iterator[tuple[Floats, Ints]]:
    """Yield simulated RTs and responses for the fit's trials, each time from one draw of the subjects."""
    count = int(np.clip(most_trials // len(posterior.design.trials.rt), FEWEST_SIMULATIONS, most))
    rng = np.random.default_rng(posterior.results[0].seed)
    return (simulate_trials(posterior.design, alpha, rng) for alpha in posterior.thinned(count).alpha)


def subject_cells(trials: Trials, split: Factor) -> Ints:
    """Number each trial's combination of subject and condition."""
    return trials.subject.astype(np.int64) * len(split.levels) + split.codes


def misfit(table: pd.DataFrame) -> dict[str, float]:
    """Return a check's root mean square errors."""
    observed, predicted = table[["observed", "predicted"]].to_numpy().T
    squares, is_choice = (observed - predicted) ** 2, table["statistic"].to_numpy() == "proportion"

    def average(values: Floats, weights: Floats) -> float:
        """Return the weighted mean over the rows that have both an observation and a prediction."""
        weights = weights * ~np.isnan(squares)
        return float(np.average(np.nan_to_num(values), weights=weights)) if weights.any() else np.nan

    return {
        "rt_error_ms": 1000 * average(squares, table["trials"].to_numpy() * ~is_choice) ** 0.5,
        "choice_error_percent": 100 * average(squares, 1.0 * is_choice) ** 0.5,
    }


def _statistics(rt: Floats, outcome: Ints, group: Ints, groups: int, outcomes: int) -> Floats:
    """Return the count and the STATISTICS of each group and outcome, for trials in order of `rt`."""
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


def _comparison_table(axes: dict[str, Sequence[str]], observed: Floats, simulated: Floats) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([*axes.values(), STATISTICS], names=[*axes, "statistic"])
    table = pd.DataFrame({"trials": np.repeat(observed[:, 0], len(STATISTICS)).astype(int)}, index)
    table["observed"] = observed[:, 1:].ravel()
    table[["predicted", "lower", "upper"]] = median_and_interval(simulated[..., 1:]).reshape(3, -1).T
    table = table.reset_index().dropna(subset="observed")
    return table[(table["statistic"] == "proportion") | (table["trials"] >= FEWEST_TRIALS)]


def median_and_interval(values: Floats) -> Floats:
    """Return the median and the 95% interval over axis 0, without NaNs, and faster than `nanquantile`."""
    known = np.maximum(np.isfinite(values).sum(axis=0), 1)
    rank = np.minimum(np.multiply.outer([0.5, 0.025, 0.975], known).astype(int), known - 1)
    return np.take_along_axis(np.sort(values, axis=0), rank, axis=0)


def _as_factor(trials: Trials, name: str) -> Factor:
    """Turn a predictor into a factor of the trials, even if it is a covariate or differs by response."""
    if factor := trials.response_factors.get(name):
        codes, example = combinations(factor.codes.T, len(trials.rt))
        return Factor(tuple("/".join(np.take(factor.levels, own)) for own in factor.codes[example]), codes)
    if (values := trials.response_covariates.get(name)) is not None:
        if (values == values[:, :1]).all():
            return _binned(name, values[:, 0])
        return _binned(f"{name}: {trials.responses[0]}'s lead", values[:, 0] - values[:, 1:].mean(axis=1))
    return trials.factors[name] if name in trials.factors else _binned(name, trials.covariates[name])


def _offer_factor(responses: Sequence[str], available: Flags) -> Factor:
    """Make a factor whose levels are the sets of responses on offer."""
    codes, example = combinations(available.T.astype(np.int8), len(available))
    return Factor(tuple("/".join(np.array(responses)[own]) for own in available[example]), codes)


def _determines(fine: Factor, coarse: Factor) -> bool:
    """Say whether each level of `fine` occurs with just one level of `coarse`."""
    pairs, singles = (combinations(c, len(fine.codes))[1] for c in ([fine.codes, coarse.codes], [fine.codes]))
    return len(pairs) == len(singles)


def _binned(name: str, values: Floats) -> Factor:
    """Make a factor of a covariate's own values when it has few, and otherwise of its quartiles."""
    distinct = np.unique(values)
    cuts = np.quantile(values, np.arange(1, COVARIATE_BINS) / COVARIATE_BINS)
    bins = np.searchsorted(distinct if len(distinct) <= 2 * COVARIATE_BINS else cuts, values)
    codes = np.unique(bins, return_inverse=True)[1]
    ranges = [(values[codes == k].min(), values[codes == k].max()) for k in range(codes.max() + 1)]
    labels = (f"{name} {low:.4g}" + (f" to {high:.4g}" if high > low else "") for low, high in ranges)
    return Factor(tuple(labels), codes)
