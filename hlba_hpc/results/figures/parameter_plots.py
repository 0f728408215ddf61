"""Figures of one posterior's parameters. Each takes the table of `analysis.tables` that it draws."""

import numpy as np
import pandas as pd

from hlba_hpc.families.contract import NON_DECISION, Family
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, ORANGE
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import (
    GREY,
    INK,
    TEXT_SIZE,
    WHITE,
    Label,
    Line,
    Mark,
    Points,
    boxes,
    spans,
    upright,
)

ANNOTATED_UP_TO = 8  # parameters; a larger matrix has no room for its numbers
MOST_CONTRASTS = 40
_CROWD = 1000  # subjects' values, beyond which their lines are thinner
# For correlations from −1 to 1: five of ColorBrewer's red and blue (Harrower and Brewer, 2003).
_SHADES = np.array([(5, 48, 97), (103, 169, 207), (247, 247, 247), (239, 138, 98), (103, 0, 31)])


def plot_natural(table: pd.DataFrame, family: Family) -> Chart:
    panels = _by_quantity(family, table[table["statistic"] == "group median"], "parameter")
    means = table[table["statistic"] == "group mean"].set_index("parameter")
    for panel, rows in panels:
        _intervals(panel, rows, -0.15, BLUE, "o")
        _intervals(panel, means.loc[rows["parameter"]], 0.15, ORANGE, "s")
        # With few subjects the mean of a log-normal has a huge upper bound, which would squash the rest.
        (left, right), low, high = panel.limits("x"), rows["lower"].min(), rows["upper"].max()
        if high > low:
            panel.x.low, panel.x.high = max(left, low - 0.2 * (high - low)), min(right, 2 * high - low)
    legend: dict[str, list[Mark]] = {
        "group median": [Line([], [], BLUE), Points([], [], BLUE)],
        "group mean": [Line([], [], ORANGE), Points([], [], ORANGE, "s")],
    }
    return Chart([panel for panel, _ in panels], legend=legend)


def plot_contrasts(table: pd.DataFrame, family: Family) -> Chart:
    medians = table[table["statistic"] == "group median"]
    panels = _by_quantity(family, medians.head(MOST_CONTRASTS), "contrast")
    for panel, rows in panels:
        panel.add(upright(0))
        _intervals(panel, rows, 0, BLUE, "o")
    panels[-1][0].x.label = "difference of group medians"
    return Chart([panel for panel, _ in panels])


def plot_subjects(table: pd.DataFrame, family: Family) -> Chart:
    panels = _by_quantity(family, table.drop_duplicates("parameter"), "parameter", row_height=0.3)
    medians = table.pivot(index="parameter", columns="subject", values="median")
    count = medians.shape[1]
    jitter = np.linspace(-0.22, 0.22, count + 2)[1:-1]
    for panel, rows in panels:
        x = medians.loc[rows["parameter"]].to_numpy()
        y = np.arange(len(rows))[:, None] + jitter
        gap = np.full((1, count), np.nan)  # one broken line is far smaller than a line per subject
        x, y = (np.vstack([values, gap]).T.ravel() for values in (x, y))
        panel.add(
            Line(x, y, GREY, 0.3 if medians.size > _CROWD else 0.5, opacity=0.5),
            Points(x, y, BLUE, size=2.2 if count > 40 else 3.5, edge=0, opacity=0.75),
        )
    return Chart([panel for panel, _ in panels])


def plot_correlations(table: pd.DataFrame) -> Chart:
    names = list(dict.fromkeys([*table["parameter"], *table["other"]]))
    size, small = len(names), len(names) > 12
    column, row = (table[side].map(names.index).to_numpy() for side in ("parameter", "other"))
    column, row = np.minimum(column, row), np.maximum(column, row)
    # Columns go by number, which leaves the width to the matrix however long the names are.
    panel = canvas.rows_panel(f"{name} ({place + 1})" for place, name in enumerate(names))
    panel.height = max(2.0, panel.height * (0.85 if small else 1))
    panel.y.lined, panel.y.size = False, 7.5 if small else TEXT_SIZE
    ticks: dict[float, str] = {k: f"({k + 1})" for k in range(0, size - 1, -(-size // 7))}
    panel.x = Axis("", -0.5, size - 1.5, ticks, lined=False, notched=False, size=panel.y.size)
    clear = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    for x, y, value, bold in zip(column, row, table["mean"], clear.tolist(), strict=True):
        panel.add(boxes(x - 0.5, x + 0.5, y - 0.5, y + 0.5, _shade(value)))
        if size <= ANNOTATED_UP_TO:
            text = f"{value:z.2f}".replace("0.", ".").replace("-", "−")
            panel.add(Label(x, y, WHITE if abs(value) > 0.65 else INK, text, size=8, bold=bold))
    if size > ANNOTATED_UP_TO:
        panel.add(Points(column[clear], row[clear], size=2, edge=0))
    key = Panel(0.1, x=Axis("correlation", -1, 1, 2), y=Axis("", 0, 1, {}, lined=False))
    key.add(*(boxes(left, 1, 0, 1, _shade(left + 0.025)) for left in np.arange(-1, 1, 0.05)))
    return Chart([panel, key])


def _shade(correlation: float) -> str:
    places = np.linspace(-1, 1, len(_SHADES))
    return "#" + bytes(round(np.interp(np.nan_to_num(correlation), places, part)) for part in _SHADES.T).hex()


def _by_quantity(
    family: Family, table: pd.DataFrame, label: str, row_height: float = 0.25
) -> list[tuple[Panel, pd.DataFrame]]:
    """A panel for each quantity, since their units differ, with a labelled row for each of its rows."""
    panels = []
    for quantity, rows in table.groupby("quantity", sort=False):
        name, is_rate, _ = str(quantity).partition("[")
        unit = ": rate of change" if is_rate else " (s)" * (name == NON_DECISION)
        words = family.quantity(name).label
        title = words[:1].upper() + words[1:] + unit
        panels.append((canvas.rows_panel(rows[label], "", title, row_height), rows))
    return panels


def _intervals(panel: Panel, rows: pd.DataFrame, shift: float, colour: str, marker: str) -> None:
    y = np.arange(len(rows)) + shift
    panel.add(spans(y, rows["lower"], rows["upper"], colour), Points(rows["median"], y, colour, marker))
