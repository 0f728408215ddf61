"""DIC, WAIC and PSIS-LOO, with the trial as the unit and on the deviance scale: lower is better."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods, trial_log_likelihood
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.analysis.diagnostics import pareto_smoothed
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.wording import counted

DRAWS, FEWEST_DRAWS = 1000, 100
EVALUATIONS = 300_000_000  # trials × draws; a larger study gets fewer draws
BLOCK_VALUES = 4_000_000  # trials × draws in memory at once: 32 MB
EVEN_WEIGHTS = 0.95  # leave-one-out weights that keep this share of the draws effective need no smoothing
VARIANCE_LIMIT = 0.4  # WAIC's approximation fails for a trial whose log likelihood varies more
PARETO_LIMIT = 0.7


@dataclass(frozen=True)
class Pointwise:
    """One value per trial."""

    lppd: Floats  # log of the posterior mean likelihood
    variance: Floats  # of the log likelihood
    loo: Floats  # log of the leave-one-out predictive density
    pareto_k: Floats  # NaN where the weights needed no smoothing


def pointwise_of(posterior: Posterior) -> Pointwise:
    return pointwise(posterior.design, posterior.thinned(_draws(posterior)).alpha)


def _draws(posterior: Posterior) -> int:
    return int(np.clip(EVALUATIONS // len(posterior.design.trials.rt), FEWEST_DRAWS, DRAWS))


def criteria_table(
    models: Mapping[str, Posterior], points: Mapping[str, Pointwise] | None = None
) -> pd.DataFrame:
    """One row per criterion and model. Differences are from the criterion's best model, paired by trial."""
    draws = _draws(next(iter(models.values())))
    points = points or {name: pointwise_of(posterior) for name, posterior in models.items()}
    dics = {name: dic(posterior) for name, posterior in models.items()}
    lowest = np.fmin.reduce([value for value, _ in dics.values()])
    rows = [
        {
            "criterion": "DIC",
            "model": name,
            "value": value,
            "difference": value - lowest,
            "effective_parameters": size,
            "diagnostic": "" if size > 0 else "undefined: the posterior mean fits too badly",
        }
        for name, (value, size) in dics.items()
    ]
    for criterion in ("WAIC", "PSIS-LOO"):
        elpd = {name: p.lppd - p.variance if criterion == "WAIC" else p.loo for name, p in points.items()}
        best = max(elpd.values(), key=np.sum)
        for name, point in points.items():
            count = min(draws, len(models[name].draws.alpha))
            flagged, diagnostic = _flags(criterion, point, count)
            rows.append(
                {
                    "criterion": criterion,
                    "model": name,
                    "value": -2 * elpd[name].sum(),
                    "se": _se(elpd[name]),
                    "difference": 2 * (best - elpd[name]).sum(),
                    "difference_se": _se(best - elpd[name]),
                    "effective_parameters": (point.lppd - elpd[name]).sum(),
                    "flagged_trials": flagged,
                    "diagnostic": diagnostic,
                }
            )
    columns = (
        "criterion model value se difference difference_se effective_parameters flagged_trials diagnostic"
    )
    return pd.DataFrame(rows, columns=columns.split()).astype({"flagged_trials": "Int64"})


def dic(posterior: Posterior) -> tuple[float, float]:
    """DIC and pD, with the deviance plugged in at the posterior mean of α. NaN unless pD is positive."""
    mean_deviance = -2 * posterior.draws.log_likelihood.sum(axis=1).mean()
    size = mean_deviance + 2 * trial_log_likelihood(posterior.design, posterior.draws.alpha.mean(0)).sum()
    return (mean_deviance + size, size) if size > 0 else (np.nan, np.nan)


def pointwise(design: Design, alpha: Floats) -> Pointwise:
    count = len(design.trials.rt)
    blocks = []
    for rows in np.array_split(np.arange(count), -(-count * len(alpha) // BLOCK_VALUES)):
        blocks.append(_block(draw_log_likelihoods(on_rows(design, rows), alpha)))
    return Pointwise(*np.concatenate(blocks, axis=1))


def _block(log_likelihood: Floats) -> Floats:
    """From (draws, trials). Leaving a trial out weights each draw by 1 / its likelihood."""
    highest, lowest = log_likelihood.max(axis=0), log_likelihood.min(axis=0)
    lppd = highest + np.log(np.exp(log_likelihood - highest).mean(axis=0))
    weights = np.exp(lowest - log_likelihood)
    mean_weight = weights.mean(axis=0)
    loo, pareto_k = lowest - np.log(mean_weight), np.full(len(lppd), np.nan)
    uneven = mean_weight**2 < EVEN_WEIGHTS * np.square(weights).mean(axis=0)
    for trial in np.flatnonzero(uneven):
        smoothed, pareto_k[trial] = pareto_smoothed(-log_likelihood[:, trial])
        loo[trial] = np.logaddexp.reduce(smoothed + log_likelihood[:, trial])
    return np.array([lppd, log_likelihood.var(axis=0, ddof=1), loo, pareto_k])


def _flags(criterion: str, point: Pointwise, draws: int) -> tuple[int, str]:
    if criterion == "WAIC":
        label, values, limit = "variance", point.variance, VARIANCE_LIMIT
    else:
        # With few draws a lighter tail is already too heavy (Vehtari et al., 2024).
        label, values, limit = "Pareto k", point.pareto_k, min(PARETO_LIMIT, 1 - 1 / np.log10(draws))
    flagged = int(np.sum(values > limit))
    if not flagged:
        return 0, ""
    return flagged, f"{label} > {limit:.2g} on {counted(flagged, 'trial')} (worst {np.nanmax(values):.2f})"


def _se(elpd: Floats) -> float:
    return float(2 * np.sqrt(len(elpd) * elpd.var()))
