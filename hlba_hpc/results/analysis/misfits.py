"""What a model clearly fails to reproduce, in words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.inference.likelihood.quantities import per_trial
from hlba_hpc.inference.likelihood.trials import trial_log_likelihood
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.predictive import FEWEST_TRIALS, NO_RESPONSE, QUANTILES, STATISTICS, Predictive

# A miss is clear if it is this many times as far out as the end of its 95% interval, which is about 4 SDs.
_CLEAR = 2.0
_FEWEST_BEYOND = 5  # A quantile with fewer trials beyond it is too erratic to judge by its interval.
_SLACK_TRIALS = 2  # A share's interval may have no width, though a trial or two would be no surprise.
# With many trials a trivial miss is clear too, so it must also be this large.
_LEAST_SECONDS, _LEAST_RT_SHARE, _LEAST_POINTS, _LEAST_RATIO = 0.02, 0.05, 0.02, 1.5
_TAKEN_OVER = 0.5
_DRAWS = 20  # These are enough for a share of many trials.
_OUTCOMES = {"correct": "correct responses", "error": "errors", NO_RESPONSE: "trials with no response"}
_LEVELS = dict(zip(STATISTICS[1:], QUANTILES, strict=True))


def misfits(posterior: Posterior, check: Predictive) -> tuple[str, ...]:
    """List the clear misses, clearest first: for each condition, one for its choices and each outcome's RTs.

    All subjects' trials are pooled, so that rare errors count. All conditions' trials are pooled too, for a
    miss that shows in none of them alone.
    """
    misses = _clear_misses(check.own_conditions)
    misses["what"] = misses["outcome"].where(misses["statistic"] != "proportion", "")
    alike = misses.groupby(["factors", "condition", "what"], sort=False).ngroup()
    misses = misses.assign(alike=alike, is_tail=misses["statistic"] != "q50")  # A median is easiest to grasp.
    misses = misses.sort_values(["alike", "is_tail"], kind="stable").drop_duplicates("alike")
    is_pooled = misses["factors"] == ""
    misses = misses[~(is_pooled & misses["what"].isin(misses["what"][~is_pooled]))]
    found = [_in_words(row) for row in misses.itertuples()]
    return (*found, *(guessed_errors(posterior) if "error" in set(misses["outcome"]) else ()))


def guessed_errors(posterior: Posterior) -> Iterator[str]:
    """Say so if the fit puts most of the errors down to its contaminant."""
    trials = posterior.design.trials
    is_error = (trials.response != TIMEOUT) & (trials.stimulus >= 0) & (trials.response != trials.stimulus)
    if posterior.design.contaminant_window is None or is_error.sum() < FEWEST_TRIALS:
        return
    mixed = on_rows(posterior.design, np.flatnonzero(is_error))
    pure, decided = replace(mixed, contaminant_window=None), []
    for alpha in posterior.thinned(_DRAWS).alpha:
        with np.errstate(invalid="ignore", over="ignore"):
            ratio = np.exp(trial_log_likelihood(pure, alpha) - trial_log_likelihood(mixed, alpha))
        decided.append(np.fmin(ratio * (1 - per_trial(mixed, "contaminant", alpha)[:, 0]), 1))
    if (share := 1 - np.mean(decided)) > _TAKEN_OVER:
        yield (
            f"The contaminant has taken over the errors: the fit puts {share:.0%} of the {is_error.sum():,} "
            "errors down to guesses. They then say little about the decision, so thresholds and drifts may "
            "be far too high. See how the estimates change with a smaller `contaminant`, or with 0."
        )


def _clear_misses(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that miss both clearly and by much, with the clearest first."""
    observed, predicted, lower, upper = table[["observed", "predicted", "lower", "upper"]].to_numpy().T
    gap = np.abs(observed - predicted)
    reach = np.where(observed > predicted, upper - predicted, predicted - lower)
    is_share = (table["statistic"] == "proportion").to_numpy()
    level = table["statistic"].map(_LEVELS).to_numpy(float)
    total = (table["trials"] * is_share).groupby([table["factors"], table["condition"]]).transform("sum")
    is_lopsided = np.maximum(observed, predicted) > _LEAST_RATIO * np.minimum(observed, predicted)
    matters = np.where(
        is_share,
        (gap > _LEAST_POINTS) | is_lopsided,
        (gap > np.maximum(_LEAST_SECONDS, _LEAST_RT_SHARE * observed))
        & (table["trials"] * np.minimum(level, 1 - level).round(2) >= _FEWEST_BEYOND),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        clarity = gap / (_CLEAR * reach + is_share * _SLACK_TRIALS / total.to_numpy())
    clear = table.assign(clarity=clarity.round(6))[matters & (clarity > 1)]
    # The shares of two outcomes miss alike, and the later one is the errors'.
    return clear[::-1].sort_values("clarity", ascending=False, kind="stable")


def _in_words(row: Any) -> str:
    """Describe a row of a predictive check in a sentence."""
    level = row.condition.removeprefix(f"{row.factors} ")  # A covariate's bins begin with its name.
    where = f"For {row.factors} = {level}" if row.factors else "Overall"
    outcome = _OUTCOMES.get(row.outcome, f"“{row.outcome}” responses")
    values = (row.observed, row.predicted, row.lower, row.upper)
    if row.statistic == "proportion":
        what, (seen, predicted, low, high) = "share", (f"{x:.1%}" for x in values)
    else:
        what = "median RT" if row.statistic == "q50" else f"{row.statistic[1:]}% RT quantile"
        seen, predicted, low, high = (f"{1000 * x:,.0f} ms" for x in values)
    prediction = f"the model predicts {predicted} ({low} to {high})"
    return f"{where}, the {what} of the {outcome} is {seen}, but {prediction}."
