"""Figures of observed against predicted behaviour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hlba_hpc.results.analysis.predictive import NO_RESPONSE, STATISTICS, Predictive, misfit
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, INK, MOST_VECTOR_POINTS, PALE, Plot, styled

MOST_SUBJECTS = 25
VALUES = ["observed", "predicted", "lower", "upper"]


@styled
def plot_fit(model: str, table: pd.DataFrame, rivals: Sequence[pd.DataFrame] = ()) -> Plot:
    """Draw the RT quantiles and proportions of `Predictive.by_condition`, on the rivals' scale."""
    if table["factors"].nunique() > 1:
        table = table.assign(condition=table["factors"] + ": " + table["condition"])
    conditions = list(dict.fromkeys(table["condition"]))
    is_choice = table["statistic"] == "proportion"
    times = dict(list(table[~is_choice].groupby("outcome", sort=False)))
    choices = dict(list(table[is_choice].groupby("outcome", sort=False)))
    responses = [outcome for outcome in choices if outcome != NO_RESPONSE]
    if len(responses) == 2:  # The second proportion follows from the first.
        del choices[responses[1]]
    everything = pd.concat([table, *rivals])
    timed = everything["statistic"] != "proportion"
    plot, panels = canvas.new_plot(len(times) + len(choices))
    for axes, (outcome, rows) in zip(panels, times.items(), strict=False):
        canvas.name_rows(axes, conditions, f"RT quantiles (s): {outcome}", 0.33)
        _draw_comparison(axes, rows, conditions, everything[timed])
    for axes, (outcome, rows) in zip(panels[len(times) :], choices.items(), strict=True):
        canvas.name_rows(axes, conditions, f"Proportion: {outcome}")
        own = everything[~timed & (everything["outcome"] == outcome)]
        legend = _draw_comparison(axes, rows, conditions, own)
    error = misfit(table)["rt_error_ms"]
    return canvas.finish(plot, model + (f": RTs off by {error:.0f} ms" if np.isfinite(error) else ""), legend)


def _draw_comparison(
    axes: Axes, rows: pd.DataFrame, conditions: list[str], in_view: pd.DataFrame
) -> dict[str, Any]:
    """Draw observed values over predicted intervals, joined across conditions, and return their legend."""
    values = np.c_[rows["condition"].map(conditions.index), rows[VALUES]].astype(float)
    # A row of NaN after each statistic breaks the line, so that one artist draws them all.
    order = np.concatenate([[*own, -1] for own in rows.groupby(["factors", "statistic"]).indices.values()])
    y, observed, predicted, lower, upper = np.vstack([values, np.full(5, np.nan)])[order].T
    band = axes.hlines(y, lower, upper, BLUE, lw=9, alpha=0.45)
    axes.plot(predicted, y, "|--", color=BLUE, lw=1, ms=9)
    (line,) = axes.plot(observed, y, "o-", color=INK, lw=0.8, ms=3.5)
    axes.set_xlim(_padded_range(in_view[VALUES]))
    return {"observed": line, "predicted, with 95% interval": band}


@styled
def plot_subject_fit(model: str, table: pd.DataFrame, rivals: Sequence[pd.DataFrame] = ()) -> Plot:
    """Draw predicted against observed values, with a point for each row of `Predictive.by_subject`."""
    titles = {
        STATISTICS[1]: "10% quantile (s)",
        STATISTICS[3]: "Median RT (s)",
        STATISTICS[5]: "90% quantile (s)",
        "proportion": "Proportion",
    }
    everything, legend = pd.concat([table, *rivals]), {}
    plot, panels = canvas.new_plot(4, 2, 1.4)
    for axes, (statistic, title) in zip(panels, titles.items(), strict=True):
        limits = _padded_range(everything.loc[everything["statistic"] == statistic, VALUES[:2]])
        axes.set(xlim=limits, ylim=limits)
        axes.set_title(title, weight="bold")
        axes.plot(limits, limits, color=GREY, lw=0.7)
        rows = table[table["statistic"] == statistic]
        dots = {"ms": 3.2, "mew": 0, "alpha": 0.7, "rasterized": len(rows) > MOST_VECTOR_POINTS}
        for k, outcome in enumerate(table["outcome"].unique()):
            own = rows[rows["outcome"] == outcome]
            (legend[outcome],) = axes.plot(own["observed"], own["predicted"], **canvas.point_style(k, **dots))
    canvas.label_edges(panels, 2, "observed", "predicted")
    return canvas.finish(plot, model, legend)


@styled
def plot_worst_subjects(checks: Mapping[str, Predictive]) -> Plot:
    """Draw each model's error by subject, for the subjects that the first model fits worst."""
    errors = pd.DataFrame({model: _error_by_subject(check) for model, check in checks.items()})
    errors, legend = errors.sort_values(errors.columns[0], ascending=False).head(MOST_SUBJECTS), {}
    plot, (axes,) = canvas.new_plot()
    canvas.name_rows(axes, errors.index, least=0)
    axes.grid(axis="y", color=PALE, lw=0.5)
    for number, model in enumerate(checks):
        style = canvas.point_style(number, fillstyle="none" if number else "full")
        (legend[model],) = axes.plot(errors[model], range(len(errors)), **style)
    axes.set(xlim=(0, None), ylabel="subject")
    axes.set_xlabel("RMS error of the RT quantiles (ms)", loc="right")
    return canvas.finish(plot, legend=legend)


def _error_by_subject(check: Predictive) -> dict[Any, float]:
    """Return the RMS error of each subject's RT quantiles, in milliseconds."""
    return {subject: misfit(rows)["rt_error_ms"] for subject, rows in check.by_subject.groupby("subject")}


def _padded_range(table: pd.DataFrame) -> tuple[float, float]:
    """Return the range of a table's finite values, with a margin."""
    values = table.to_numpy(float)
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low) or 0.01
    return low - margin, high + margin
