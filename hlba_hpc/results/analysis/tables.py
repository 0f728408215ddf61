"""A posterior's parameters as tables.

In each, `mean`, `sd`, `median`, `lower` and `upper` describe the posterior of the row's value. The last two
bound its central 95% interval.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.results.analysis.conditions import Condition, conditions_of
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.natural_scale import spread_of, terms_of
from hlba_hpc.results.analysis.posterior import TABLE_DRAWS, Posterior, free_entries, is_residual

ALL_PAIRS_UP_TO = 8  # A factor with more levels has each contrasted with its first.
COVARIANCE_CONDITIONS = 60  # With more, only variances are given on the natural scale.
STATISTICS = ("mean", "sd", "median", "lower", "upper")
CONTRAST_LABELS = ("quantity", "factor", "contrast")


def describe(draws: Floats) -> dict[str, Floats]:
    """Summarise draws over axis 0. A mean and an SD that a few enormous draws decide are NaN.

    That happens on the natural scale with few subjects, where the true ones may not exist.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        steady = sd <= 2 * (upper - lower) + 1e-9  # A normal's SD is a quarter of that interval.
    mean, sd = (np.where(steady, moment, np.nan)[()] for moment in (mean, sd))
    return dict(zip(STATISTICS, (mean, sd, median, lower, upper), strict=True))


def scales(design: Design) -> list[str]:
    """Name the scale on which each parameter is sampled."""
    names = {"log": "log", "increments": "log", "identity": "natural", "logit": "logit"}
    return [names[link] for _, link in owners(design)]


def group_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the group means μ, then any between-subject effects, on the sampling scale."""
    design, draws = posterior.design, posterior.draws
    variance = np.full(len(design.group.names), np.nan)
    variance[: len(design.parameters)] = np.diag(draws.covariance.mean(axis=0))
    return pd.DataFrame(
        {
            "parameter": design.group.names,
            "scale": np.take(scales(design), design.group.parameter),
            **describe(draws.coefficients),
            "variance": variance,
            **_diagnostic_columns(posterior, posterior.diagnostics),
        }
    )


def effects_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the between-subject effects, on the sampling scale."""
    table = group_table(posterior).drop(columns="variance")
    table["p_positive"] = (posterior.draws.coefficients > 0).mean(axis=0)
    return table.iloc[len(posterior.design.parameters) :].reset_index(drop=True)


def covariance_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the entries of Σ that aren't zero by design, on the sampling scale."""
    first, second = free_entries(posterior.design)
    table = _matrix_table(posterior.design.parameters, first, second, posterior.draws.covariance)
    diagnostics = _diagnostic_columns(posterior, posterior.covariance_diagnostics)
    return table.assign(**diagnostics, residual=is_residual(posterior.design))


def _diagnostic_columns(posterior: Posterior, diagnostics: Diagnostics) -> dict[str, Floats]:
    """Return the columns of bulk and tail ESS, any R-hat, and the integrated autocorrelation time."""
    return diagnostics.columns() | {"iact": len(posterior.draws.alpha) / diagnostics.ess}


def correlation_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the correlations between the subjects' parameters, on the sampling scale."""
    first, second = free_entries(posterior.design)
    draws, apart = posterior.draws.covariance, first != second
    sd = np.sqrt(np.diagonal(draws, axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, 1.0)
    correlation = draws / sd[:, :, None] / sd[:, None, :]
    table = _matrix_table(posterior.design.parameters, first[apart], second[apart], correlation)
    return table.assign(residual=is_residual(posterior.design))


def natural_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each quantity's median, mean and SD over the population of subjects, in each condition."""
    design, draws = posterior.design, posterior.thinned(TABLE_DRAWS)
    return pd.DataFrame(
        {**_labels(condition), "statistic": f"group {statistic}", **describe(values)}
        | {"fixed": condition.is_fixed}
        for condition in conditions_of(design, by_group=True)
        for statistic, values in vars(spread_of(condition, design.group, draws)).items()
    )


def natural_covariance_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the quantities' covariances over subjects, except for those on the logit scale."""
    design, draws = posterior.design, posterior.thinned(TABLE_DRAWS)
    conditions = [c for c in conditions_of(design, by_group=False) if c.quantity.link != "logit"]
    if not (conditions and design.group.has_variance.any()):
        return pd.DataFrame()
    together = [conditions] if len(conditions) <= COVARIANCE_CONDITIONS else [[c] for c in conditions]
    tables = []
    for chosen in together:
        covariance = terms_of(chosen, design.group, draws).moments()[1]
        first, second = np.nonzero(np.triu(covariance.any(axis=0)))
        tables.append(_matrix_table(tuple(c.label for c in chosen), first, second, covariance))
    return pd.concat(tables, ignore_index=True).assign(residual=is_residual(design))


def contrast_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate differences on the natural scale, between conditions that differ in one factor."""
    design, draws = posterior.design, posterior.thinned(TABLE_DRAWS)
    conditions = conditions_of(design, by_group=True)
    spreads = [spread_of(condition, design.group, draws) for condition in conditions]
    rows = []
    for labels, base, other in _contrasts(conditions):
        for statistic in ("median", "mean"):
            with np.errstate(invalid="ignore"):
                difference = getattr(spreads[other], statistic) - getattr(spreads[base], statistic)
            if summary := _describe_difference(difference):
                rows.append({**labels, "statistic": f"group {statistic}", **summary})
    return pd.DataFrame(rows, columns=[*CONTRAST_LABELS, "statistic", *STATISTICS, "p_positive"])


def subject_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each subject's quantities in each condition, on the natural scale."""
    design, alpha = posterior.design, posterior.thinned(TABLE_DRAWS).alpha
    conditions = conditions_of(design, by_group=False)
    rows = [
        _labels(c) | describe(evaluate(c.quantity, alpha)[..., 0]) | {"fixed": c.is_fixed} for c in conditions
    ]
    return _by_subject(design, rows)


def subject_contrast_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each subject's own differences, for the same pairs of conditions as `contrast_table`."""
    design, alpha, rows = posterior.design, posterior.thinned(TABLE_DRAWS).alpha, []
    conditions = conditions_of(design, by_group=False)
    for labels, base, other in _contrasts(conditions):
        first, second = (evaluate(conditions[k].quantity, alpha)[..., 0] for k in (base, other))
        if summary := _describe_difference(second - first):
            rows.append(labels | summary)
    columns = ["subject", *CONTRAST_LABELS, *STATISTICS, "p_positive"]
    return _by_subject(design, rows) if rows else pd.DataFrame(columns=columns)


def subject_parameter_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each subject's parameters α, on the sampling scale."""
    design, alpha = posterior.design, posterior.thinned(TABLE_DRAWS).alpha
    levels = [design.trials.subjects, design.parameters]
    index = pd.MultiIndex.from_product(levels, names=["subject", "parameter"])
    columns = {"scale": scales(design) * alpha.shape[1], **describe(alpha.reshape(len(alpha), -1))}
    return pd.DataFrame(columns, index=index).reset_index()


def subject_evidence_table(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the subjects' log evidences, which add up to the model's. It is empty under a hierarchy."""
    pooled = posterior.evidence
    each = [result.outcome.subject_evidence for result in posterior.results]
    if pooled is None or not (runs := [own[pooled.method] for own in each if pooled.method in own]):
        return pd.DataFrame(columns=["subject", "log_evidence", "se"])
    values, errors = np.moveaxis(np.array(runs), -1, 0)
    seen = values.var(axis=0, ddof=1) if len(runs) > 1 else 0.0
    se, mean = np.sqrt(np.maximum((errors**2).mean(axis=0), seen) / len(runs)), values.mean(axis=0)
    # Unbiased estimates are pooled before the log is taken, which adds a little. Each takes an even share.
    mean += (pooled.estimate - mean.sum()) / len(mean)
    return pd.DataFrame({"subject": posterior.design.trials.subjects, "log_evidence": mean, "se": se})


TABLES: dict[str, Callable[[Posterior], pd.DataFrame]] = {
    "group": group_table,
    "natural": natural_table,
    "contrasts": contrast_table,
    "effects": effects_table,
    "covariances": covariance_table,
    "natural_covariances": natural_covariance_table,
    "correlations": correlation_table,
    "subjects": subject_table,
    "subject_parameters": subject_parameter_table,
    "subject_contrasts": subject_contrast_table,
    "subject_evidence": subject_evidence_table,
}


def _labels(condition: Condition) -> dict[str, str]:
    """Return the columns that name a condition."""
    at = ", ".join(f"{name} = {value:.4g}" for name, value in condition.covariates.items())
    return {"quantity": condition.name, "parameter": condition.label, **({"covariates": at} if at else {})}


def _matrix_table(names: tuple[str, ...], first: Ints, second: Ints, matrices: Floats) -> pd.DataFrame:
    """Tabulate the draws of a matrix's entries at these rows and columns."""
    labels = {"parameter": np.take(names, first), "other": np.take(names, second)}
    return pd.DataFrame({**labels, **describe(matrices[:, first, second])})


def _by_subject(design: Design, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Expand rows whose statistics have a value for each subject, and sort them by subject."""
    tables = (pd.DataFrame({"subject": design.trials.subjects, **row}) for row in rows)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _describe_difference(draws: Floats) -> dict[str, Floats]:
    """Summarise a difference's draws, or return nothing if the model makes it zero."""
    return {} if np.allclose(draws, 0, atol=1e-12) else describe(draws) | {"p_positive": (draws > 0).mean(0)}


def _contrasts(conditions: list[Condition]) -> Iterator[tuple[dict[str, str], int, int]]:
    """Yield the labels and indices of each pair of a quantity's conditions that differ in one factor."""
    runs: dict[tuple[str, ...], list[int]] = {}
    for number, condition in enumerate(conditions):
        for factor in condition.levels:
            rest = (level for name, level in condition.levels.items() if name != factor)
            runs.setdefault((condition.name, factor, *rest), []).append(number)
    for (name, factor, *_), run in runs.items():
        for base, other in itertools.combinations(run, 2):
            if len(run) <= ALL_PAIRS_UP_TO or base == run[0]:
                contrast = f"{conditions[other].label} − {conditions[base].label}"
                yield {"quantity": name, "factor": factor, "contrast": contrast}, base, other
