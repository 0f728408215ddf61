"""The field's own pictures of fit, with a panel for each condition."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hlba_hpc.errors import InputError
from hlba_hpc.results.analysis.curves import CURVES
from hlba_hpc.results.analysis.predictive import MOST_CONDITIONS, QUANTILES, STATISTICS
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE
from hlba_hpc.results.figures.chart import Chart, Panel, share
from hlba_hpc.results.figures.marks import Line, Mark, Points, between, level

_LEVELS = dict(zip(STATISTICS[1:], QUANTILES, strict=True))


def plot_cdf(model: str, table: pd.DataFrame) -> Chart:
    """Defective distribution functions, which rise to an outcome's share, from `Predictive.by_condition`."""
    outcomes = list(dict.fromkeys(table["outcome"][table["statistic"] != "proportion"]))

    def draw(rows: pd.DataFrame) -> Iterator[Mark]:
        for number, outcome in enumerate(outcomes):
            own = rows[rows["outcome"] == outcome]
            whole, times = own[own["statistic"] == "proportion"], own[own["statistic"] != "proportion"]
            levels, style = np.array([_LEVELS[name] for name in times["statistic"]]), canvas.points(number)
            predicted, colour = levels * whole["predicted"].iloc[0], style["colour"]
            yield between(
                Line(times["lower"], predicted), Line(times["upper"], predicted), colour, opacity=0.25
            )
            yield Line(times["predicted"], predicted, colour)
            yield Points(times["observed"], levels * whole["observed"].iloc[0], **style)

    legend = {canvas.wrap(name): [Points([], [], **canvas.points(k))] for k, name in enumerate(outcomes)}
    return replace(_by_condition(f"{model}: distributions", table, draw, "cumulative share"), legend=legend)


def plot_curve(model: str, table: pd.DataFrame, curve: str) -> Chart:
    """One of `CURVES`, from `curve_table`."""
    is_delta = curve == CURVES[1]

    def draw(rows: pd.DataFrame) -> Iterator[Mark]:
        if is_delta:
            yield level(0, width=0.6)
        rt = rows["predicted_rt"]
        yield between(Line(rt, rows["lower"]), Line(rt, rows["upper"]), BLUE, opacity=0.25)
        yield Line(rt, rows["predicted"], BLUE)
        yield Points(rows["observed_rt"], rows["observed"])

    title, label = ("delta plot", "difference (s)") if is_delta else ("accuracy by RT", "share")
    return _by_condition(f"{model}: {title}", table[table["curve"] == curve], draw, label)


def _by_condition(
    title: str, table: pd.DataFrame, draw: Callable[[pd.DataFrame], Iterator[Mark]], y_label: str
) -> Chart:
    """The panels share their axes."""
    parts = list(table.groupby(["factors", "condition"], sort=False))[:MOST_CONDITIONS]
    if not parts:
        raise InputError("There are too few trials in any condition for this plot.")
    several, columns = table["factors"].nunique() > 1, min(len(parts), 2)
    panels = [
        Panel(1.05, canvas.wrap(f"{split}: {name}" if several else str(name), 20), False, marks=[*draw(rows)])
        for (split, name), rows in parts
    ]
    share(panels, "x")
    share(panels, "y")
    canvas.label_edges(panels, columns, "RT (s)", y_label)
    return Chart(panels, columns, canvas.heading(title))
