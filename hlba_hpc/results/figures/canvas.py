"""What the report's charts share: colours, and panels with a named row for each thing."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from hlba_hpc.results.figures.chart import Axis, Panel
from hlba_hpc.results.figures.marks import DASHED, DOTTED, Dashes

LINE = 0.15  # of text, in inches
LABEL_WIDTH = 26  # characters

# Okabe and Ito's colour-blind safe palette, without its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vPX"
DASHES: tuple[Dashes, ...] = ((), DASHED, (6.4, 1.6, 1, 1.6), DOTTED, (5, 1, 1, 1, 1, 1))
BLUE, ORANGE = COLOURS[:2]


def wrap(text: str, width: int = LABEL_WIDTH) -> str:
    """Users' text in full, on as many lines as it takes. XML has no way to write a control character."""
    text = re.sub("[\x00-\x08\x0e-\x1f\ufffe\uffff]", "\ufffd", text)
    parts = re.split(" (?=− )", text) if len(text) > width else [text]  # a contrast breaks at its sign
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width))


def heading(title: str) -> str:
    return wrap(title, 34)


def rows_panel(labels: Iterable[str], axis_label: str = "", title: str = "", least: float = 0.2) -> Panel:
    """With the rows 0, 1, ... from the top, each at least so high."""
    labels = list(labels)
    names: dict[float, str] = {row: wrap(label) for row, label in enumerate(labels)}
    lines = max(name.count("\n") + 1 for name in names.values())
    return Panel(
        len(labels) * max(least, LINE * lines + 0.04),
        wrap(title, 38 - min(LABEL_WIDTH, max(map(len, labels))) * 3 // 4),
        x=Axis(axis_label, ticks=5),
        y=Axis(low=len(labels) - 0.5, high=-0.5, ticks=names, notched=False),
    )


def label_edges(panels: Sequence[Panel], columns: int, x_label: str, y_label: str) -> None:
    """Of a grid: below the last panels, and beside the first column."""
    for panel in panels[-columns:]:
        panel.x.label = x_label
    for panel in panels[::columns]:
        panel.y.label = y_label


def series(number: int) -> dict[str, Any]:
    return {"colour": COLOURS[number % len(COLOURS)], "dashes": DASHES[number % len(DASHES)]}


def points(number: int) -> dict[str, Any]:
    return {"colour": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}
