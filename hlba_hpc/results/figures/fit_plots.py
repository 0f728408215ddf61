"""Figures of observed against predicted behaviour."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats
from hlba_hpc.results.analysis.predictive import NO_RESPONSE, STATISTICS, Predictive, misfit
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import DASHED, GREY, PALE, Area, Line, Mark, Points, level, spans

MOST_SUBJECTS = 25
VALUES = ["observed", "predicted", "lower", "upper"]


def plot_fit(model: str, table: pd.DataFrame, rivals: Sequence[pd.DataFrame] = ()) -> Chart:
    """`table` has rows of `Predictive.by_condition`. Rivals' tables get the same axes."""
    if table["factors"].nunique() > 1:
        table = table.assign(condition=table["factors"] + ": " + table["condition"])
    conditions = list(dict.fromkeys(table["condition"]))
    is_choice = table["statistic"] == "proportion"
    times = dict(list(table[~is_choice].groupby("outcome", sort=False)))
    choices = dict(list(table[is_choice].groupby("outcome", sort=False)))
    responses = [outcome for outcome in choices if outcome != NO_RESPONSE]
    if len(responses) == 2:  # the second follows from the first
        del choices[responses[1]]
    everything, panels = pd.concat([table, *rivals]), []
    timed = everything["statistic"] != "proportion"
    for outcome, rows in times.items():
        panels.append(canvas.rows_panel(conditions, "", f"RT quantiles (s): {outcome}", 0.33))
        _compare(panels[-1], rows, conditions, everything[timed])
    for outcome, rows in choices.items():
        panels.append(canvas.rows_panel(conditions, "", f"Proportion: {outcome}"))
        _compare(panels[-1], rows, conditions, everything[~timed & (everything["outcome"] == outcome)])
    legend: dict[str, list[Mark]] = {
        "observed": [Line([], [], width=0.8), Points([], [])],
        "predicted, with 95% interval": [Area([], [], BLUE, opacity=0.45)],
    }
    error = misfit(table)["rt_error_ms"]
    title = model + (f": RTs off by {error:.0f} ms" if np.isfinite(error) else "")
    return Chart(panels, title=canvas.heading(title), legend=legend)


def _compare(panel: Panel, rows: pd.DataFrame, conditions: list[str], extent: pd.DataFrame) -> None:
    y, (observed, predicted, lower, upper) = rows["condition"].map(conditions.index).to_numpy(), _values(rows)
    lines = rows.groupby(["factors", "statistic"]).indices.values()
    panel.add(*(spans(y[own], lower[own], upper[own], BLUE, width=9, opacity=0.45) for own in lines))
    panel.add(
        *(Line(predicted[own], y[own], BLUE, 1, DASHED) for own in lines), Points(predicted, y, BLUE, "|", 9)
    )
    panel.add(*(Line(observed[own], y[own], width=0.8) for own in lines), Points(observed, y, size=3.5))
    panel.x.low, panel.x.high = _limits(_values(extent))


def plot_subject_fit(model: str, table: pd.DataFrame, rivals: Sequence[pd.DataFrame] = ()) -> Chart:
    """One point per subject, condition and outcome of `Predictive.by_subject`."""
    titles = {
        STATISTICS[1]: "10% quantile (s)",
        STATISTICS[3]: "Median RT (s)",
        STATISTICS[5]: "90% quantile (s)",
        "proportion": "Proportion",
    }
    outcomes = list(dict.fromkeys(table["outcome"]))
    styles = {
        name: Points([], [], **canvas.points(k), size=3.2, edge=0, opacity=0.7)
        for k, name in enumerate(outcomes)
    }
    everything, (observed, predicted, *_), panels = pd.concat([table, *rivals]), _values(table), []
    for statistic, title in titles.items():
        limits = _limits(_values(everything)[:2, everything["statistic"] == statistic])
        panels.append(Panel(1.4, title, x=Axis("", *limits), y=Axis("", *limits)))
        panels[-1].add(Line(limits, limits, GREY, 0.7))
        for outcome, style in styles.items():
            own = (table["statistic"] == statistic) & (table["outcome"] == outcome)
            panels[-1].add(replace(style, x=observed[own], y=predicted[own]))
    canvas.label_edges(panels, 2, "observed", "predicted")
    return Chart(panels, 2, canvas.heading(model), {canvas.wrap(name): [own] for name, own in styles.items()})


def plot_worst_subjects(checks: Mapping[str, Predictive]) -> Chart:
    """Each model's error by subject, for the subjects that the first model fits worst."""
    errors = pd.DataFrame(
        {
            model: {
                subject: misfit(rows)["rt_error_ms"] for subject, rows in check.by_subject.groupby("subject")
            }
            for model, check in checks.items()
        }
    )
    errors = errors.sort_values(errors.columns[0], ascending=False).head(MOST_SUBJECTS)
    panel, y = canvas.rows_panel(errors.index, "RMS error of the RT quantiles (ms)"), np.arange(len(errors))
    marks = {
        model: Points(errors[model], y, **canvas.points(number), hollow=number > 0)
        for number, model in enumerate(checks)
    }
    panel.add(level(y, PALE, 0.5), *marks.values())
    panel.height, panel.x.low, panel.y.label = 0.8 * panel.height, 0, "subject"
    return Chart([panel], legend={canvas.wrap(model): [own] for model, own in marks.items()})


def _values(rows: pd.DataFrame) -> Floats:
    return np.array([rows[name] for name in VALUES], float)


def _limits(values: Floats) -> tuple[float, float]:
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low) or 0.01
    return low - margin, high + margin
