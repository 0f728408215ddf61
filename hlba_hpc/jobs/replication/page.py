"""The replication's page, with its tables/ and figures/, in the report's template."""

import json
from functools import partial
from pathlib import Path

import pandas as pd

from hlba_hpc.jobs.replication import figures
from hlba_hpc.jobs.replication.fits import LABELS, Fits
from hlba_hpc.jobs.replication.settings import REAL
from hlba_hpc.jobs.replication.tables import TABLES
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Notice, Row, Table, Text
from hlba_hpc.results.report.html_page import write_page

TITLE = "Gunawan et al. (2020), replicated"
SOURCE = (
    "Published values: Gunawan, Hawkins, Tran, Kohn and Brown (2020), New estimation approaches for the "
    "hierarchical Linear Ballistic Accumulator model, doi:10.1016/j.jmp.2020.102368. Real data: Forstmann "
    "et al. (2008), doi:10.1073/pnas.0805903105."
)
EVIDENCE = (
    "Log evidence: the mean over runs, with their SD in brackets. “Own SE” is the error that one run claims, "
    "and “flagged” counts the runs that failed the estimator's diagnostics."
)
CAPTIONS = {
    "table1_iact": "Table 1. PMwG's integrated autocorrelation times, by the number of subjects.",
    "table2_times": "Table 2. Wall time of sampling, summed over replicates. The paper's is for Matlab on 28 "
    "cores, with its own tuning; ours is for the settings below, and includes the evidence's estimators.",
    "table3_evidence": f"Table 3. {EVIDENCE} The paper simulated other data, so compare only the SDs.",
    "table4_estimates": "Table 4. Posterior means (SDs) on the log scale, and PMwG's autocorrelation times.",
    "table5_correlations": "Table 5. Posterior means (SDs) of the correlations by DT-SMC, between the "
    "parameters' logs and between their natural values. The paper doesn't name its scale.",
    "table6_natural": "Table 6. Posterior means (SDs) of group means and variances on the natural scale.",
    "table7_evidence": f"Table 7. {EVIDENCE} Ours is for the exact likelihood, and so exceeds the paper's; "
    "docs/method.md says why.",
    "pmwg_evidence": "Appendix G. Log evidence from MCMC output. The paper gives no values.",
    "pmwg_against_demcmc": "Appendix F. IACTs of the diagonal model's means and variances, in "
    "kept draws: DE-MCMC's are thinned. The gap is between the two samplers' posterior means.",
    "coverage": "How many generating values lie in their central 95% intervals. z is the posterior mean's "
    "error in posterior SDs. Group values err together, since the parameters are correlated.",
    "recovery": "Each generating group value. A simulated subject with b below A is drawn again, which "
    "shifts the group a little from these values.",
}
WORDS = {"iact": "IACT", "pmwg": "PMwG", "smc": "DT-SMC", "sd": "SD", "se": "SE", "rms": "RMS"}


def write_replication(fits: Fits, folder: Path) -> Path:
    """Write the page with the paper's tables and figures, and return its path."""
    frames = {name: make(fits) for name, make in TABLES.items()}
    sections = _sections(fits, {name: _format_table(name, frame) for name, frame in frames.items()})
    return write_page(folder, TITLE, "Exact likelihood, untruncated drifts", sections, frames)


def _sections(fits: Fits, tables: dict[str, Table]) -> dict[str, list[Block]]:
    """Arrange the tables and figures into the page's sections."""
    simulated = fits.settings.simulated
    largest = list(simulated)[-1]

    def densities(number: int, data: str, variances: bool) -> Exhibit:
        """Return the paper's figure with this number: densities of the group means or variances."""
        what = "variances" if variances else "means"
        where = f"{simulated[data]} simulated subjects" if data in simulated else "the real data"
        plot = partial(figures.plot_densities, fits, data, variances)
        return Exhibit(f"figure{number}-{data}", plot, f"Figure {number}. Group {what}, for {where}.")

    of_largest = f"for {simulated[largest]} simulated subjects"
    thresholds = f"Figure 3. The thresholds by PMwG, {of_largest}. Upright lines are the generating values."
    both = partial(figures.plot_densities, fits, largest, False, ("diagonal", "demcmc"))
    traces = f"Figure F.6. One chain of each sampler, {of_largest}."
    return {
        "Real data": [
            Text(SOURCE, "note"),
            *_warnings(fits, real=True),
            tables["table4_estimates"],
            Row([densities(4, REAL, False), densities(5, REAL, True)]),
            Row([tables["table5_correlations"], tables["table6_natural"]]),
            tables["table7_evidence"],
            tables["pmwg_evidence"],
        ],
        "Simulated data": [
            Text(
                f"Each subject has {fits.settings.trials:,} trials, and is drawn from PMwG's posterior means "
                "of μ and Σ for the real data."
            ),
            *_warnings(fits, real=False),
            Row([tables["table1_iact"], tables["table2_times"]]),
            Row([densities(1, data, False) for data in simulated]),
            Row([densities(2, data, True) for data in simulated]),
            tables["table3_evidence"],
            Exhibit("figure3-thresholds", partial(figures.plot_thresholds, fits, largest), thresholds),
        ],
        "Recovery": [tables["coverage"], Fold("Every group value", [tables["recovery"]])],
        "PMwG and DE-MCMC": [
            tables["pmwg_against_demcmc"],
            Row(
                [
                    Exhibit("figure6-traces", partial(figures.plot_traces, fits, largest), traces),
                    Exhibit("pmwg-against-demcmc", both, f"Group means, {of_largest}."),
                ]
            ),
        ],
        "Settings": [Table("As stored in the fits.", ["Fits", "Settings"], _settings_rows(fits), labels=2)],
    }


def _warnings(fits: Fits, real: bool) -> list[Block]:
    """Return the warnings of the real or the simulated fits, less those about simulated trials."""
    items = [
        f"{data}, {model}, {LABELS[section]}: {concern}"
        for (data, section, model), posterior in fits.posteriors.items()
        if (data == REAL) == real
        for concern in posterior.concerns
        if real or concern not in posterior.design.trials.warnings
    ]
    return [Notice("Warnings from the fits", items)] if items else []


def _settings_rows(fits: Fits) -> list[list[str]]:
    """Return a row for each sampler, with the settings that its fit of the real data stores."""
    firsts = {label: fits.posterior(REAL, section).results[0] for section, label in LABELS.items()}
    stored = {label: json.loads(result.settings) for label, result in firsts.items()}
    return [
        [label, ", ".join(f"{key}: {'auto' if value is None else value}" for key, value in keys.items())]
        for label, keys in stored.items()
    ]


def _format_table(name: str, frame: pd.DataFrame) -> Table:
    """Format one of the paper's tables for the page. An SD goes in brackets after its value."""
    rows = []
    for row in frame.to_dict("records"):
        if "other" in row:
            first, second = row["parameter"], row.pop("other")
            pair = f"{'Γ' if 'correlations' in name else 'Σ'} {first}, {second}"
            row["parameter"] = f"μ {first}" if not second else f"σ² {first}" if first == second else pair
        cells = {}
        for column, value in row.items():
            if column.endswith("_sd") and column.removesuffix("_sd") in row:
                continue
            spread = _format_cell(row.get(f"{column}_sd"), name)
            heading = " ".join(WORDS.get(word, word) for word in column.split("_"))
            cells[heading] = _format_cell(value, name) + (f" ({spread})" if spread else "")
        rows.append(cells)
    labels = sum(isinstance(value, str) for value in frame.iloc[0]) - ("other" in frame)
    return Table.of(CAPTIONS[name], rows, labels)


def _format_cell(value: object, table: str) -> str:
    """Format a value with the paper's two decimals, or three where two would hide a small variance."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    digits = 3 if table == "recovery" or (table == "table6_natural" and abs(value) < 0.0095) else 2
    return f"{value:z.{digits}f}".replace("-", "−")
