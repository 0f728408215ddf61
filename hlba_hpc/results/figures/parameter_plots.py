"""Figures of one posterior's parameters. Each takes the table of `analysis.tables` that it draws."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hlba_hpc.families.contract import NON_DECISION, Family
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, INK, MOST_VECTOR_POINTS, ORANGE, Plot, styled

ANNOTATED_UP_TO = 8  # parameters; a larger matrix has no room for its numbers
MOST_CONTRASTS = 40


@styled
def plot_natural(table: pd.DataFrame, family: Family) -> Plot:
    """Draw the group median and mean of each quantity in each condition, with their 95% intervals."""
    table = table.assign(parameter=table["parameter"] + np.where(table["fixed"], " (fixed)", ""))
    plot, panels = _panels_by_quantity(family, table[table["statistic"] == "group median"], "parameter")
    means = table[table["statistic"] == "group mean"].set_index("parameter")
    for axes, rows in panels:
        axes.plot(
            rows["median"][rows["fixed"]], np.flatnonzero(rows["fixed"]), "|", color=GREY, ms=10, mew=1.5
        )
        legend = {
            "group median": _draw_intervals(axes, rows, -0.15, BLUE, "o"),
            "group mean": _draw_intervals(axes, means.loc[rows["parameter"]], 0.15, ORANGE, "s"),
        }
        # With few subjects the mean of a log-normal has a huge upper bound, which would squash the rest.
        (left, right), low, high = axes.get_xlim(), rows["lower"].min(), rows["upper"].max()
        if high > low:
            axes.set_xlim(max(left, low - 0.2 * (high - low)), min(right, 2 * high - low))
    return canvas.finish(plot, legend=legend)


@styled
def plot_contrasts(table: pd.DataFrame, family: Family) -> Plot:
    """Draw the differences of group medians between conditions, with their 95% intervals."""
    medians = table[table["statistic"] == "group median"]
    plot, panels = _panels_by_quantity(family, medians.head(MOST_CONTRASTS), "contrast")
    for axes, rows in panels:
        axes.axvline(0, color=GREY, lw=0.8)
        _draw_intervals(axes, rows, 0, BLUE, "o")
    panels[-1][0].set_xlabel("difference of group medians", loc="right")
    return canvas.finish(plot)


@styled
def plot_subjects(table: pd.DataFrame, family: Family) -> Plot:
    """Draw each subject's posterior medians, with a line through their conditions."""
    table = table[~table["fixed"]]
    plot, panels = _panels_by_quantity(family, table.drop_duplicates("parameter"), "parameter", 0.3)
    medians = table.pivot(index="parameter", columns="subject", values="median")
    count = medians.shape[1]
    width, size = (0.3, 2.2) if count > 40 else (0.5, 3.5)
    jitter = np.linspace(-0.22, 0.22, count + 2)[1:-1]
    for axes, rows in panels:
        x = medians.loc[rows["parameter"]].to_numpy()
        y, is_crowded = np.arange(len(rows))[:, None] + jitter, x.size > MOST_VECTOR_POINTS
        gap = np.full((1, count), np.nan)  # One broken line draws far faster than a line for each subject.
        x, y = (np.vstack([values, gap]).T.ravel() for values in (x, y))
        axes.plot(x, y, color=GREY, lw=width, alpha=0.5, rasterized=is_crowded)
        axes.plot(x, y, "o", color=BLUE, ms=size, mew=0, alpha=0.75, rasterized=is_crowded)
    return canvas.finish(plot)


@styled
def plot_correlations(table: pd.DataFrame) -> Plot:
    """Draw the lower triangle of the correlation matrix, and mark those whose interval excludes zero."""
    names = list(dict.fromkeys([*table["parameter"], *table["other"]]))
    size = len(names)
    column, row = np.sort([table[side].map(names.index) for side in ("parameter", "other")], axis=0)
    matrix = np.full((size, size), np.nan)
    matrix[row, column] = table["mean"]
    plot, (axes, key) = canvas.new_plot(2, height=0.1)
    # Columns go by number, which leaves the width to the matrix however long the names are.
    canvas.name_rows(axes, [f"{name} ({k})" for k, name in enumerate(names, 1)], least=2 / size)
    shades = matplotlib.colormaps["RdBu_r"].resampled(41)
    cells = axes.pcolor(range(size), range(size), matrix, cmap=shades, vmin=-1, vmax=1)
    label = "residual correlation" if table["residual"].any() else "correlation"
    plot.colorbar(cells, cax=key, orientation="horizontal", ticks=[-1, 0, 1], label=label)
    numbered = range(0, size - 1, -(-size // 6))
    axes.tick_params("x", bottom=False)
    axes.set_xticks(numbered, [f"({k + 1})" for k in numbered])
    axes.set(xlim=(-0.5, size - 1.5), frame_on=False)
    clear = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    if size > ANNOTATED_UP_TO:
        axes.plot(column[clear], row[clear], "o", color=INK, ms=2, mew=0)
        return canvas.finish(plot)
    for x, y, value, is_clear in zip(column, row, table["mean"], clear, strict=True):
        text = f"{value:z.2f}".replace("0.", ".").replace("-", "−")
        font = {"color": "white" if abs(value) > 0.65 else INK, "weight": "bold" if is_clear else "normal"}
        axes.text(x, y, text, font, size=8, ha="center", va="center", in_layout=False)
    return canvas.finish(plot)


def _panels_by_quantity(
    family: Family, table: pd.DataFrame, label: str, row_height: float = 0.25
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    """Return a figure, and each quantity's panel with its rows of the table, named by the column `label`."""
    parts = dict(list(table.groupby("quantity", sort=False)))
    plot, panels = canvas.new_plot(len(parts))
    for axes, (quantity, rows) in zip(panels, parts.items(), strict=True):
        name, is_rate, _ = str(quantity).partition("[")
        unit = ": rate of change" if is_rate else " (s)" * (name == NON_DECISION)
        title = family.quantity(name).label + unit
        canvas.name_rows(axes, rows[label], title[:1].upper() + title[1:], row_height)
    return plot, list(zip(panels, parts.values(), strict=True))


def _draw_intervals(axes: Axes, rows: pd.DataFrame, shift: float, colour: str, marker: str) -> Any:
    """Draw each estimate's median and interval, `shift` below its line, and return a legend's artists."""
    estimated = ~rows["fixed"].to_numpy() if "fixed" in rows else np.ones(len(rows), bool)
    rows, y = rows[estimated], np.flatnonzero(estimated) + shift
    bars = axes.hlines(y, rows["lower"], rows["upper"], colour)
    return bars, *axes.plot(rows["median"], y, marker, color=colour)
