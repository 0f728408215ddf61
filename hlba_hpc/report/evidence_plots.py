"""Figures of the model comparison."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist

from hlba_hpc.evidence.comparison import Comparison
from hlba_hpc.evidence.estimate import Estimate
from hlba_hpc.evidence.pooling import NAMES
from hlba_hpc.report import canvas
from hlba_hpc.report.canvas import BLUE, GREY, INK, ORANGE, Plot, styled
from hlba_hpc.report.words import number
from hlba_hpc.results.posterior import SAMPLER_NAMES, Posterior


@styled
def plot_bayes_factors(comparison: Comparison) -> Plot:
    names = [row.model for row in comparison.rows]
    factors = np.array([row.log_bayes_factor for row in comparison.rows])
    errors = np.nan_to_num([2 * row.log_bayes_factor_se for row in comparison.rows], posinf=0)
    plot, (panel,) = canvas.stack([canvas.rows_height(names, 0.3)])
    panel.barh(range(len(names)), factors, 0.6, xerr=errors, color=BLUE, ecolor=INK)
    for row, (factor, error) in enumerate(zip(factors, errors, strict=True)):
        text = number(factor, 1) if row else "best"
        panel.annotate(
            text, (factor - error, row), (-4, 0), textcoords="offset points", ha="right", va="center"
        )
    canvas.label_rows(panel, names, "log Bayes factor against the best")
    panel.set_xlim(1.4 * min((factors - errors).min(), -1), 0)
    return plot


@styled
def plot_evidence(model: str, posteriors: Sequence[Posterior]) -> Plot:
    """Every replicate of every estimator, for a model whose fits have at least one."""
    rows: dict[str, list[Estimate]] = {}
    for posterior in posteriors:
        prefix = f"{SAMPLER_NAMES[posterior.sampler]}: " if len(posteriors) > 1 else ""
        for result in posterior.results:
            for name, estimate in result.outcome.evidence.items():
                rows.setdefault(prefix + NAMES[name], []).append(estimate)
    most = max(len(estimates) for estimates in rows.values())
    plot, (panel,) = canvas.stack([canvas.rows_height(rows, np.clip(0.09 * most, 0.25, 0.6))], extra=0.3)
    entries: dict[str, Artist] = {}
    if (pooled := posteriors[0].evidence) is not None and np.isfinite(pooled.estimate):
        reach = 2 * np.nan_to_num(pooled.se, posinf=0)
        panel.axvspan(pooled.estimate - reach, pooled.estimate + reach, color=canvas.PALE, linewidth=0)
        entries["reported value"] = panel.axvline(pooled.estimate, color=GREY)
    runs = np.array(
        [
            (row + 0.8 * ((place + 0.5) / len(estimates) - 0.5), e.value, e.se, bool(e.fault))
            for row, estimates in enumerate(rows.values())
            for place, e in enumerate(estimates)
        ]
    )
    for failed, label, marker, colour in ((0, "replicate", "o", BLUE), (1, "failed a check", "x", ORANGE)):
        y, value, se, _ = runs[(runs[:, 3] == failed) & np.isfinite(runs[:, 1])].T
        if len(y):
            reach = 2 * np.nan_to_num(se, posinf=0)
            panel.hlines(y, value - reach, value + reach, color=colour, linewidth=0.7)
            (entries[label],) = panel.plot(value, y, marker, color=colour, markersize=3.5)
    for boundary in np.arange(1, len(rows)) - 0.5:
        panel.axhline(boundary, color=GREY, linewidth=0.4, linestyle=":")
    canvas.label_rows(panel, list(rows), "log evidence", model)
    panel.xaxis.set_major_locator(canvas.ticks(3))
    canvas.add_legend(plot, entries, 3)
    return plot
