"""DIC, WAIC and PSIS-LOO, with the trial as the unit and on the deviance scale: lower is better."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods, trial_log_likelihood
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.results.analysis.diagnostics import pareto_smoothed
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.wording import counted

DRAWS, FEWEST_DRAWS = 1000, 100
EVALUATIONS = 300_000_000  # A study with more trials × draws gets fewer draws.
BLOCK_VALUES = 4_000_000  # This many trials × draws are in memory at once, which is 32 MB.
EVEN_WEIGHTS = 0.95  # Leave-one-out weights that keep this share of the draws effective aren't smoothed.
VARIANCE_LIMIT = 0.4  # WAIC's approximation fails for a trial whose log likelihood varies more.
PARETO_LIMIT = 0.7
LEAST_SHARE_OF_WAIC = (
    2 / 3
)  # Where the posterior is near normal, DIC and WAIC count about as many parameters.
_COLUMNS = "criterion model value se difference difference_se effective_parameters flagged_trials diagnostic"


@dataclass(frozen=True)
class Pointwise:
    """What WAIC and LOO need of each trial."""

    lppd: Floats  # This is the log of the posterior mean likelihood.
    variance: Floats  # This is the posterior variance of the log likelihood.
    loo: Floats  # This is the log of the leave-one-out predictive density.
    pareto_k: Floats  # It is NaN where the weights needed no smoothing.


def pointwise_of(posterior: Posterior) -> Pointwise:
    """Compute what WAIC and LOO need of each trial, taking the trials in blocks."""
    design, alpha = posterior.design, posterior.thinned(_draw_count(posterior)).alpha
    count = len(design.trials.rt)
    blocks = np.array_split(np.arange(count), -(-count * len(alpha) // BLOCK_VALUES))
    parts = [_pointwise_block(draw_log_likelihoods(on_rows(design, rows), alpha)) for rows in blocks]
    return Pointwise(*np.concatenate(parts, axis=1))


def _draw_count(posterior: Posterior) -> int:
    affordable = np.clip(EVALUATIONS // len(posterior.design.trials.rt), FEWEST_DRAWS, DRAWS)
    return min(int(affordable), len(posterior.draws.alpha))


def criteria_table(
    models: Mapping[str, Posterior], points: Mapping[str, Pointwise] | None = None
) -> pd.DataFrame:
    """Tabulate each criterion for each model, with its difference from the best, paired by trial."""
    points = points or {name: pointwise_of(posterior) for name, posterior in models.items()}
    dics = {name: dic(posterior) for name, posterior in models.items()}
    doubts = {name: _doubt_about_dic(size, points[name]) for name, (_, size) in dics.items()}
    # The model whose DIC fails may be the best, so then none is called that.
    lowest = np.nan if any(doubts.values()) else min(value for value, _ in dics.values())
    rows = [
        {
            "criterion": "DIC",
            "model": name,
            "value": value,
            "difference": value - lowest,
            "effective_parameters": size,
            "diagnostic": doubts[name],
        }
        for name, (value, size) in dics.items()
    ]
    for criterion in ("WAIC", "PSIS-LOO"):
        elpd = {name: p.lppd - p.variance if criterion == "WAIC" else p.loo for name, p in points.items()}
        best = max(elpd.values(), key=np.sum)
        for name, point in points.items():
            flagged, diagnostic = _flagged_trials(criterion, point, _draw_count(models[name]))
            rows.append(
                {
                    "criterion": criterion,
                    "model": name,
                    "value": -2 * elpd[name].sum(),
                    "se": _deviance_se(elpd[name]),
                    "difference": 2 * (best - elpd[name]).sum(),
                    "difference_se": _deviance_se(best - elpd[name]),
                    "effective_parameters": (point.lppd - elpd[name]).sum(),
                    "flagged_trials": flagged,
                    "diagnostic": diagnostic,
                }
            )
    return pd.DataFrame(rows, columns=_COLUMNS.split()).astype({"flagged_trials": "Int64"})


def dic(posterior: Posterior) -> tuple[float, float]:
    """Return DIC and pD, with the deviance at the posterior mean of α. Both are NaN unless pD > 0."""
    mean_deviance = -2 * posterior.draws.log_likelihood.sum(axis=1).mean()
    size = mean_deviance + 2 * trial_log_likelihood(posterior.design, posterior.draws.alpha.mean(0)).sum()
    return (mean_deviance + size, size) if size > 0 else (np.nan, np.nan)


def _doubt_about_dic(size: float, point: Pointwise) -> str:
    """Say why a DIC with this many effective parameters can't be trusted, or return ""."""
    expected = point.variance.sum()
    if size >= LEAST_SHARE_OF_WAIC * expected:
        return ""
    count = (
        f"{size:,.0f} effective parameters to WAIC's {expected:,.0f}"
        if size > 0
        else "no effective parameters"
    )
    return f"can't be trusted: the posterior mean fits so badly that it counts {count}"


def _pointwise_block(log_likelihood: Floats) -> Floats:
    """Stack the fields of `Pointwise`, from log likelihoods shaped (draws, trials)."""
    highest, lowest = log_likelihood.max(axis=0), log_likelihood.min(axis=0)
    lppd = highest + np.log(np.exp(log_likelihood - highest).mean(axis=0))
    weights = np.exp(lowest - log_likelihood)  # Leaving a trial out weights a draw by 1 / its likelihood.
    mean_weight = weights.mean(axis=0)
    loo, pareto_k = lowest - np.log(mean_weight), np.full(len(lppd), np.nan)
    uneven = mean_weight**2 < EVEN_WEIGHTS * np.square(weights).mean(axis=0)
    for trial in np.flatnonzero(uneven):
        smoothed, pareto_k[trial] = pareto_smoothed(-log_likelihood[:, trial])
        loo[trial] = np.logaddexp.reduce(smoothed + log_likelihood[:, trial])
    return np.array([lppd, log_likelihood.var(axis=0, ddof=1), loo, pareto_k])


def _flagged_trials(criterion: str, point: Pointwise, draws: int) -> tuple[int, str]:
    """Count the trials on which a criterion's approximation fails, and say so in words."""
    if criterion == "WAIC":
        label, values, limit = "variance", point.variance, VARIANCE_LIMIT
    else:
        # With few draws a lighter tail is already too heavy (Vehtari et al., 2024).
        label, values, limit = "Pareto k", point.pareto_k, min(PARETO_LIMIT, 1 - 1 / np.log10(draws))
    flagged = int(np.sum(values > limit))
    if not flagged:
        return 0, ""
    return flagged, f"{label} > {limit:.2g} on {counted(flagged, 'trial')} (worst {np.nanmax(values):.2f})"


def _deviance_se(elpd: Floats) -> float:
    return float(2 * np.sqrt(len(elpd) * elpd.var()))
