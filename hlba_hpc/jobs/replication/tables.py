"""The paper's tables. Columns that begin with `paper` hold its values, and are empty where it has none."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.convergence import ess
from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.jobs.replication.fits import LABELS, PARAMETERS, Fits, published
from hlba_hpc.jobs.replication.settings import FULL, REAL
from hlba_hpc.results.analysis.conditions import conditions_of
from hlba_hpc.results.analysis.natural_scale import terms_of
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.tables import describe

# An entry is a pair of parameters. For a group mean, the second is empty.
MEANS = [(name, "") for name in PARAMETERS]
VARIANCES = [(name, name) for name in PARAMETERS]
PAIRS = list(itertools.combinations(PARAMETERS, 2))
ENTRIES = MEANS + VARIANCES + PAIRS

Entries = list[tuple[str, str]]


def pick(entries: Entries, names: tuple[str, ...], vector: Floats, matrix: Floats) -> Floats:
    """Stack these entries of a vector and a matrix along a last axis. `names` labels the arrays' axes."""
    at = names.index
    return np.stack([matrix[..., at(a), at(b)] if b else vector[..., at(a)] for a, b in entries], axis=-1)


def group_draws(posterior: Posterior, entries: Entries) -> Floats:
    """Return the draws of these group means, variances and covariances, with a column for each."""
    draws = posterior.draws
    return pick(entries, posterior.design.parameters, draws.coefficients, draws.covariance)


def simulated_iact(fits: Fits) -> pd.DataFrame:
    """Make Table 1: PMwG's autocorrelation times for the simulated data."""
    columns = {}
    for data, count in fits.settings.simulated.items():
        columns[f"iact_{count}"] = _iact(fits.posterior(data, "pmwg"))
        columns[f"paper_iact_{count}"] = _published(data, "iact", ENTRIES)[0]
    return _table_by_entry(ENTRIES, columns)


def times(fits: Fits) -> pd.DataFrame:
    """Make Table 2: each sampler's minutes for each data set."""
    rows = []
    for data, section in itertools.product((REAL, *fits.settings.simulated), ("pmwg", "smc")):
        results = fits.posterior(data, section).results
        rows.append(
            {
                "data": data,
                "sampler": LABELS[section],
                "replicates": len(results),
                "ranks": len(results[0].hosts),
                "minutes": sum(sum(result.outcome.seconds.values()) for result in results) / 60,
                "paper_minutes": _published(data, f"{section}_minutes")[0][0],
            }
        )
    return pd.DataFrame(rows)


def simulated_evidence(fits: Fits) -> pd.DataFrame:
    """Make Table 3: the log evidences of the simulated data."""
    keys = [key for key in fits.posteriors if key[0] != REAL and key[1] in ("smc", "pmwg")]
    return _evidence_table(fits, keys)


def real_evidence(fits: Fits) -> pd.DataFrame:
    """Make Table 7: the log evidences of the real data by SMC."""
    return _evidence_table(fits, [key for key in fits.posteriors if key[:2] == (REAL, "smc")])


def chain_evidence(fits: Fits) -> pd.DataFrame:
    """Make Appendix G's table: the log evidences of the real data from MCMC output."""
    return _evidence_table(fits, [key for key in fits.posteriors if key[0] == REAL and key[1] != "smc"])


def estimates(fits: Fits) -> pd.DataFrame:
    """Make Table 4: the group-level estimates on the log scale."""
    columns: dict[str, Floats] = {}
    for section in ("pmwg", "smc"):
        draws = group_draws(fits.posterior(REAL, section), ENTRIES)
        columns |= _mean_and_sd(section, draws) | _published_mean_and_sd(f"paper_{section}", section, ENTRIES)
    columns["iact"] = _iact(fits.posterior(REAL, "pmwg"))
    columns["paper_iact"] = _published(REAL, "iact", ENTRIES)[0]
    return _table_by_entry(ENTRIES, columns)


def correlations(fits: Fits) -> pd.DataFrame:
    """Make Table 5: the correlations, on both scales since the paper doesn't name its own."""
    posterior = fits.posterior(REAL, "smc")
    columns: dict[str, Floats] = {}
    entries = VARIANCES + PAIRS
    scales = {"log": group_draws(posterior, entries), "natural": _natural_draws(posterior, entries)}
    first, second = np.triu_indices(len(PARAMETERS), 1)
    for scale, draws in scales.items():
        variance, covariance = np.split(draws, [len(PARAMETERS)], axis=1)
        columns |= _mean_and_sd(scale, covariance / np.sqrt(variance[:, first] * variance[:, second]))
    return _table_by_entry(PAIRS, columns | _published_mean_and_sd("paper", "correlation", PAIRS))


def natural(fits: Fits) -> pd.DataFrame:
    """Make Table 6: the group means and variances on the natural scale."""
    entries = MEANS + VARIANCES
    ours = _mean_and_sd("smc", _natural_draws(fits.posterior(REAL, "smc"), entries))
    return _table_by_entry(entries, ours | _published_mean_and_sd("paper", "natural", entries))


def pmwg_against_demcmc(fits: Fits) -> pd.DataFrame:
    """Compare PMwG with DE-MCMC, over the diagonal model's means and variances."""
    rows, entries = [], MEANS + VARIANCES
    for data in (key[0] for key in fits.posteriors if key[1] == "demcmc"):
        standard = group_draws(fits.posterior(data, "diagonal"), entries)
        for section in ("diagonal", "demcmc"):
            posterior = fits.posterior(data, section)
            gap = (group_draws(posterior, entries).mean(0) - standard.mean(0)) / standard.std(0)
            own = posterior.results[0].outcome.draws
            average = pick(entries, posterior.design.parameters, own.coefficients, own.covariance).mean(0)
            iact = _iact(posterior, entries)
            paper = _published(data, f"{posterior.sampler}_median_iact", model=posterior.model)
            rows.append(
                {
                    "data": data,
                    "sampler": LABELS[section],
                    "draws": len(posterior.draws.alpha),
                    "median_iact": np.median(iact),
                    "largest_iact": iact.max(),
                    "median_iact_of_chain_average": np.median(len(average) / ess(average[None])),
                    "paper_median_iact": paper[0][0],
                    "largest_gap_in_sd": np.abs(gap).max() if section == "demcmc" else np.nan,
                }
            )
    return pd.DataFrame(rows)


def recovery(fits: Fits) -> pd.DataFrame:
    """Compare each generating group value with its posterior."""
    tables, names = [], fits.posterior(REAL, "pmwg").design.parameters
    for data, section in itertools.product(fits.settings.simulated, ("pmwg", "smc", "diagonal")):
        entries = MEANS + VARIANCES if section == "diagonal" else ENTRIES
        truth = pick(entries, names, fits.truth.coefficients, fits.truth.covariance)
        draws = group_draws(fits.posterior(data, section), entries)
        table = _table_by_entry(entries, _errors_against(truth, draws))
        table.insert(0, "data", data)
        table.insert(1, "sampler", LABELS[section])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def coverage(fits: Fits) -> pd.DataFrame:
    """Count the generating values inside their 95% intervals, for the group and for the subjects."""
    table = recovery(fits)
    is_mean, is_variance = table.other == "", table.other == table.parameter
    table["values"] = np.select([is_mean, is_variance], ["means", "variances"], "covariances")
    tables = [table]
    for data, section in itertools.product(fits.settings.simulated, ("pmwg", "smc", "diagonal")):
        posterior = fits.posterior(data, section)
        index = pd.MultiIndex.from_product([posterior.design.trials.subjects, posterior.design.parameters])
        truth = fits.subjects[data].set_index(["subject", "parameter"]).sampling.loc[index].to_numpy()
        own = pd.DataFrame(_errors_against(truth, posterior.draws.alpha.reshape(-1, len(truth))))
        tables.append(own.assign(data=data, sampler=LABELS[section], values="subjects"))
    grouped = pd.concat(tables).groupby(["values", "data", "sampler"], sort=False)
    summary = grouped.agg(
        count=("z", "size"),
        covered=("covered", "sum"),
        share=("covered", "mean"),
        rms_z=("z", lambda z: np.sqrt(np.mean(z**2))),
        largest_z=("z", lambda z: z.abs().max()),
    )
    return summary.reset_index().sort_values("values", kind="stable", ignore_index=True)


TABLES: dict[str, Callable[[Fits], pd.DataFrame]] = {
    "table1_iact": simulated_iact,
    "table2_times": times,
    "table3_evidence": simulated_evidence,
    "table4_estimates": estimates,
    "table5_correlations": correlations,
    "table6_natural": natural,
    "table7_evidence": real_evidence,
    "pmwg_evidence": chain_evidence,
    "pmwg_against_demcmc": pmwg_against_demcmc,
    "recovery": recovery,
    "coverage": coverage,
}


def _evidence_table(fits: Fits, keys: list[tuple[str, str, str]]) -> pd.DataFrame:
    """Tabulate each estimator's mean and SD over the replicates' logs, as the paper does."""
    rows = []
    for data, section, model in keys:
        runs = [result.outcome.evidence for result in fits.posteriors[data, section, model].results]
        for name in runs[0]:
            own = [run[name] for run in runs if name in run]
            values = pd.Series([estimate.value for estimate in own])
            paper = np.ravel(_published(data, name, model=model)) if section == "smc" else [np.nan, np.nan]
            rows.append(
                {
                    "data": data,
                    "model": model,
                    "sampler": LABELS[section],
                    "estimator": NAMES[name],
                    "runs": len(own),
                    "flagged": sum(bool(estimate.fault) for estimate in own),
                    "estimate": values.mean(),
                    "estimate_sd": values.std(),
                    "own_se": np.sqrt(np.mean([estimate.se**2 for estimate in own])),
                    "paper": paper[0],
                    "paper_sd": paper[1],
                }
            )
    return pd.DataFrame(rows)


def _iact(posterior: Posterior, entries: Entries = ENTRIES) -> Floats:
    """Return each entry's integrated autocorrelation time: the number of draws over their bulk ESS."""
    names, replicates = posterior.design.parameters, [result.outcome.draws for result in posterior.results]
    sizes = np.sum([ess(pick(entries, names, own.coefficients, own.covariance)) for own in replicates], 0)
    return len(posterior.draws.alpha) / sizes


def _natural_draws(posterior: Posterior, entries: Entries) -> Floats:
    """Return the draws of these group moments on the natural scale."""
    conditions = conditions_of(posterior.design, by_group=False)
    moments = terms_of(conditions, posterior.design.group, posterior.draws).moments()
    return pick(entries, tuple(condition.label for condition in conditions), *moments)


def _errors_against(truth: Floats, draws: Floats) -> dict[str, Floats]:
    """Return the columns that compare each posterior with its generating value."""
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    covered = (lower <= truth) & (truth <= upper)
    return {"truth": truth, "estimate": mean, "estimate_sd": sd, "z": (mean - truth) / sd, "covered": covered}


def _mean_and_sd(name: str, draws: Floats) -> dict[str, Floats]:
    """Return the posterior means and SDs, as the columns `name` and `name_sd`."""
    summary = describe(draws)
    return {name: summary["mean"], f"{name}_sd": summary["sd"]}


def _published(data: str, quantity: str, entries: Entries | None = None, model: str = FULL) -> Floats:
    """Return the paper's values and spreads, as two rows. Without entries, there is one column."""
    table = published().set_index(["data", "model", "quantity", "parameter", "other"])
    keys = [(data, model, quantity, *entry) for entry in entries or [("", "")]]
    return table.reindex(keys)[["value", "spread"]].to_numpy().T


def _published_mean_and_sd(name: str, quantity: str, entries: Entries) -> dict[str, Floats]:
    """Return the paper's values for the real data, as the columns `name` and `name_sd`."""
    return dict(zip((name, f"{name}_sd"), _published(REAL, quantity, entries), strict=True))


def _table_by_entry(entries: Entries, columns: dict[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame(entries, columns=["parameter", "other"]).assign(**columns)
