"""A posterior's parameters as tables.

In each, `mean`, `sd`, `median`, `lower` and `upper` describe the posterior of the row's value. The last two
bound its central 95% interval.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.results.analysis.by_subject import subject_evidence_table
from hlba_hpc.results.analysis.conditions import Condition, conditions_of
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.natural_scale import spread_of, terms_of
from hlba_hpc.results.analysis.posterior import Posterior, free_entries

DRAWS = 4000  # the most that a table on the natural scale is computed from
ALL_PAIRS_UP_TO = 8  # a factor with more levels has each contrasted with its first
COVARIANCE_CONDITIONS = 60  # with more, only variances are given on the natural scale
STATISTICS = ("mean", "sd", "median", "lower", "upper")


def describe(draws: Floats) -> dict[str, Floats]:
    """Summaries over axis 0. A mean and an SD that a few enormous draws decide are NaN.

    That happens on the natural scale with few subjects, where the true ones may not exist.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        steady = sd <= 2 * (upper - lower) + 1e-9  # a normal's SD is a quarter of that interval
    mean, sd = (np.where(steady, moment, np.nan)[()] for moment in (mean, sd))
    return dict(zip(STATISTICS, (mean, sd, median, lower, upper), strict=True))


def scales(design: Design) -> list[str]:
    """The scale on which each parameter is sampled."""
    names = {"log": "log", "increments": "log", "identity": "natural", "logit": "logit"}
    return [names[link] for _, link in owners(design)]


def group_table(posterior: Posterior) -> pd.DataFrame:
    """The group means μ, then any between-subject effects, on the sampling scale."""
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
    """Between-subject effects, on the sampling scale."""
    table = group_table(posterior).drop(columns="variance")
    table["p_positive"] = (posterior.draws.coefficients > 0).mean(axis=0)
    return table.iloc[len(posterior.design.parameters) :].reset_index(drop=True)


def covariance_table(posterior: Posterior) -> pd.DataFrame:
    """The entries of Σ that aren't zero by design, on the sampling scale."""
    first, second = free_entries(posterior.design)
    table = _pairs(posterior.design.parameters, first, second, posterior.draws.covariance)
    return table.assign(**_diagnostic_columns(posterior, posterior.covariance_diagnostics))


def _diagnostic_columns(posterior: Posterior, diagnostics: Diagnostics) -> dict[str, Floats]:
    """Return the columns of bulk and tail ESS, any R-hat, and the integrated autocorrelation time."""
    return diagnostics.columns() | {"iact": len(posterior.draws.alpha) / diagnostics.ess}


def correlation_table(posterior: Posterior) -> pd.DataFrame:
    """Between the subjects' parameters, on the sampling scale."""
    first, second = free_entries(posterior.design)
    draws, apart = posterior.draws.covariance, first != second
    sd = np.sqrt(np.diagonal(draws, axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, 1.0)
    correlation = draws / sd[:, :, None] / sd[:, None, :]
    return _pairs(posterior.design.parameters, first[apart], second[apart], correlation)


def natural_table(posterior: Posterior) -> pd.DataFrame:
    """Each quantity in each condition: its median, mean and SD over the population of subjects."""
    design, draws = posterior.design, posterior.thinned(DRAWS)
    return pd.DataFrame(
        {**_identity(condition), "statistic": f"group {statistic}", **describe(values)}
        for condition in conditions_of(design, by_group=True)
        for statistic, values in vars(spread_of(condition, design.group, draws)).items()
    )


def natural_covariance_table(posterior: Posterior) -> pd.DataFrame:
    """Covariances over subjects of the quantities in their conditions, but for those on the logit scale."""
    design, draws = posterior.design, posterior.thinned(DRAWS)
    conditions = [c for c in conditions_of(design, by_group=False) if c.quantity.link != "logit"]
    conditions *= design.group.hierarchical
    together = [conditions] if 0 < len(conditions) <= COVARIANCE_CONDITIONS else [[c] for c in conditions]
    tables = []
    for chosen in together:
        covariance = terms_of(chosen, design.group, draws).moments()[1]
        first, second = np.nonzero(np.triu(covariance.any(axis=0)))
        tables.append(_pairs(tuple(c.label for c in chosen), first, second, covariance))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def contrast_table(posterior: Posterior) -> pd.DataFrame:
    """Differences on the natural scale, between conditions that differ in one factor."""
    design, draws = posterior.design, posterior.thinned(DRAWS)
    conditions = conditions_of(design, by_group=True)
    spreads = [spread_of(condition, design.group, draws) for condition in conditions]
    rows = []
    for factor, base, other in _neighbours(conditions):
        for statistic in ("median", "mean"):
            with np.errstate(invalid="ignore"):
                difference = getattr(spreads[other], statistic) - getattr(spreads[base], statistic)
            if not np.allclose(difference, 0, atol=1e-12):  # else the model makes them equal
                rows.append(
                    {
                        "quantity": conditions[base].name,
                        "factor": factor,
                        "contrast": f"{conditions[other].label} − {conditions[base].label}",
                        "statistic": f"group {statistic}",
                        **describe(difference),
                        "p_positive": (difference > 0).mean(),
                    }
                )
    return pd.DataFrame(
        rows, columns=["quantity", "factor", "contrast", "statistic", *STATISTICS, "p_positive"]
    )


def subject_table(posterior: Posterior) -> pd.DataFrame:
    """Each subject's quantities in each condition, on the natural scale."""
    design, alpha = posterior.design, posterior.thinned(DRAWS).alpha
    tables = (
        pd.DataFrame(
            {
                "subject": design.trials.subjects,
                **_identity(c),
                **describe(evaluate(c.quantity, alpha)[..., 0]),
            }
        )
        for c in conditions_of(design, by_group=False)
    )
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def subject_contrast_table(posterior: Posterior) -> pd.DataFrame:
    """Each subject's own differences, for the same pairs of conditions as `contrast_table`."""
    design, alpha, tables = posterior.design, posterior.thinned(DRAWS).alpha, []
    conditions = conditions_of(design, by_group=False)
    for factor, base, other in _neighbours(conditions):
        first, second = (evaluate(conditions[k].quantity, alpha)[..., 0] for k in (base, other))
        if not np.allclose(second - first, 0, atol=1e-12):
            labels = {"subject": design.trials.subjects, "quantity": conditions[base].name, "factor": factor}
            labels["contrast"] = f"{conditions[other].label} − {conditions[base].label}"
            tables.append(
                pd.DataFrame(labels | describe(second - first)).assign(p_positive=(second > first).mean(0))
            )
    if not tables:
        return pd.DataFrame(columns=["subject", "quantity", "factor", "contrast", *STATISTICS, "p_positive"])
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def subject_parameter_table(posterior: Posterior) -> pd.DataFrame:
    """Each subject's parameters α, on the sampling scale."""
    design, alpha = posterior.design, posterior.thinned(DRAWS).alpha
    index = pd.MultiIndex.from_product(
        [design.trials.subjects, design.parameters], names=["subject", "parameter"]
    )
    columns = {"scale": scales(design) * alpha.shape[1], **describe(alpha.reshape(len(alpha), -1))}
    return pd.DataFrame(columns, index=index).reset_index()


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


def _identity(condition: Condition) -> dict[str, str]:
    at = ", ".join(f"{name} = {value:.4g}" for name, value in condition.covariates.items())
    return {"quantity": condition.name, "parameter": condition.label, **({"covariates": at} if at else {})}


def _pairs(names: tuple[str, ...], first: Ints, second: Ints, matrices: Floats) -> pd.DataFrame:
    labels = {"parameter": np.take(names, first), "other": np.take(names, second)}
    return pd.DataFrame({**labels, **describe(matrices[:, first, second])})


def _neighbours(conditions: list[Condition]) -> Iterator[tuple[str, int, int]]:
    """(factor, earlier, later) for the conditions of one quantity that share all other levels."""
    runs: dict[tuple[str, ...], list[int]] = {}
    for number, condition in enumerate(conditions):
        for factor in condition.levels:
            rest = (level for name, level in condition.levels.items() if name != factor)
            runs.setdefault((condition.name, factor, *rest), []).append(number)
    for (_, factor, *_), run in runs.items():
        for base, other in itertools.combinations(run, 2):
            if len(run) <= ALL_PAIRS_UP_TO or base == run[0]:
                yield factor, base, other
