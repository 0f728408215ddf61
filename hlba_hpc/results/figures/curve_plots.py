"""Distribution functions, conditional accuracy functions and delta plots, with a panel for each condition."""

import pandas as pd
from matplotlib.axes import Axes

from hlba_hpc.errors import InputError
from hlba_hpc.results.analysis.predictive import MOST_CONDITIONS, QUANTILES, STATISTICS
from hlba_hpc.results.analysis.rt_curves import CURVES
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, INK, Plot, styled

_LEVELS = dict(zip(STATISTICS[1:], QUANTILES, strict=True))


@styled
def plot_cdf(model: str, table: pd.DataFrame) -> Plot:
    """Draw each outcome's distribution function, which rises to its share, from `Predictive.by_condition`."""
    outcomes, legend = dict.fromkeys(table["outcome"][table["statistic"] != "proportion"]), {}
    plot, panels = _panels_by_condition(table, "cumulative share")
    for axes, rows in panels:
        for number, outcome in enumerate(outcomes):
            if (own := rows[rows["outcome"] == outcome]).empty:
                continue
            whole, times = own[own["statistic"] == "proportion"], own[own["statistic"] != "proportion"]
            levels, style = times["statistic"].map(_LEVELS).to_numpy(float), canvas.point_style(number)
            predicted, colour = levels * whole["predicted"].iloc[0], style["color"]
            axes.fill_betweenx(predicted, times["lower"], times["upper"], color=colour, alpha=0.25, lw=0)
            axes.plot(times["predicted"], predicted, color=colour)
            (legend[outcome],) = axes.plot(times["observed"], levels * whole["observed"].iloc[0], **style)
    return canvas.finish(plot, f"{model}: distributions", legend)


@styled
def plot_curve(model: str, table: pd.DataFrame, curve: str) -> Plot:
    """Draw one of `CURVES`, observed and predicted, from `curve_table`."""
    is_delta = curve == CURVES[1]
    title, label = ("delta plot", "difference (s)") if is_delta else ("accuracy by RT", "share")
    table = table[table["curve"] == curve]
    if is_delta:
        table = table.assign(condition=table["condition"] + " − " + table["reference"])
    plot, panels = _panels_by_condition(table, label)
    for axes, rows in panels:
        if is_delta:
            axes.axhline(0, color=GREY, lw=0.6)
        axes.fill_between(rows["predicted_rt"], rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0)
        axes.plot(rows["predicted_rt"], rows["predicted"], color=BLUE)
        axes.plot(rows["observed_rt"], rows["observed"], "o", color=INK)
    return canvas.finish(plot, f"{model}: {title}")


def _panels_by_condition(table: pd.DataFrame, y_label: str) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    """Return a figure, and each condition's panel with its rows of the table. The panels share their axes."""
    parts = list(table.groupby(["factors", "condition"], sort=False))[:MOST_CONDITIONS]
    if not parts:
        raise InputError("There are too few trials in any condition for this plot.")
    several, columns = table["factors"].nunique() > 1, min(len(parts), 2)
    plot, panels = canvas.new_plot(len(parts), columns, 1.05)
    for number, (axes, ((split, name), _)) in enumerate(zip(panels, parts, strict=True)):
        axes.set_title(canvas.wrap(f"{split}: {name}" if several else str(name), 20))
        axes.tick_params("y", labelleft=number % columns == 0)
        axes.sharex(panels[0])
        axes.sharey(panels[0])
    canvas.label_edges(panels, columns, "RT (s)", y_label)
    return plot, [(axes, rows) for axes, (_, rows) in zip(panels, parts, strict=True)]
