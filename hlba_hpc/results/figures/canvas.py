"""What all figures share: their style, their grid of panels, and the wrapping of users' text.

A function that draws one is `@styled`, starts with `new_plot`, draws on the axes, and ends with `finish`.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hlba_hpc.results.figures.saving import Plot

WIDTH = 4.0  # inches; that is a journal's column, and about a phone's width
LINE, LETTER = 0.15, 0.075  # inches; the height of a line of text, and the width of a digit
LABEL_WIDTH = 26  # characters
MOST_VECTOR_POINTS = 1000  # More points than this in a panel are drawn as an image, to keep files small.

INK, GREY, PALE = "#1a1a1a", "#777777", "#dddddd"
# This is Okabe and Ito's colour-blind safe palette, without its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE = COLOURS[:2]
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,  # A level such as `$x_1$` is shown as typed.
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.solid_capstyle": "butt",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,  # Without a stated height, every draw measures the axes to find one.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
}
# This decorator applies our style in place of the user's, and restores theirs afterwards.
styled = matplotlib.style.context(["default", _STYLE])


class RoundTicks(MaxNLocator):
    """Ticks at round numbers, with at most `steps` between them, and fewer where labels would collide."""

    def __init__(self, steps: int = 3, whole: bool = False) -> None:
        super().__init__(steps, steps=[1, 2, 5, 10], integer=whole)

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks, (low, high) = np.array(super().__call__()), sorted(axis.get_view_interval())
        ticks = ticks[np.abs(ticks - (low + high) / 2) <= 0.500001 * (high - low)]
        if axis.axis_name == "y" or len(ticks) < 3:
            return ticks
        room = (ticks[1] - ticks[0]) / (high - low) * axis.axes.bbox.width / axis.figure.dpi
        needed = LETTER * (1 + max(len(f"{round(tick, 9):.10g}") for tick in ticks))
        return ticks[:: min(math.ceil(needed / room), len(ticks) - 1)]


def new_plot(count: int = 1, columns: int = 1, height: float = 1.0) -> tuple[Plot, list[Axes]]:
    """Return a figure and its `count` panels, row by row. Each is `height` inches high."""
    plot, rows = Plot((WIDTH, WIDTH), layout="constrained"), math.ceil(count / columns)
    # The height ratios are inches, which `finish` adds up.
    grid = plot.add_gridspec(rows, columns, height_ratios=[height] * rows, hspace=0)
    panels = [plot.add_subplot(grid[number]) for number in range(count)]
    for axes in panels:
        axes.xaxis.set_major_locator(RoundTicks(6 if columns == 1 else 3))
        axes.yaxis.set_major_locator(RoundTicks())
    return plot, panels


def name_rows(axes: Axes, labels: Iterable[str], title: str = "", least: float = 0.2) -> None:
    """Label the rows y = 0, 1, ... from the top, and make each at least `least` inches high."""
    names = [wrap(label) for label in labels]
    place: Any = axes.get_subplotspec()
    height = len(names) * max(least, LINE * max(map(_lines, names)) + 0.04)
    place.get_gridspec().get_height_ratios()[place.rowspan.start] = height
    axes.tick_params("y", left=False)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_title(wrap(title, 25), weight="bold")  # That fits beside the widest labels.


def label_edges(panels: Sequence[Axes], columns: int, x_label: str, y_label: str) -> None:
    """Label the x axes at the bottom of a grid, and the y axes in its first column."""
    for axes in panels[-columns:]:
        axes.set_xlabel(x_label)
    for axes in panels[::columns]:
        axes.set_ylabel(y_label)


def finish(plot: Plot, title: str = "", legend: Mapping[str, Any] | None = None) -> Plot:
    """Put a title and a legend of artists on top, and make the figure tall enough for all that it holds."""
    title, legend = wrap(title, 34), legend or {}
    names, bold = [wrap(name, 40) for name in legend], {"size": 10.5, "weight": "bold"}
    widths = [LETTER * len(_pad_wide_letters(name)) + 0.45 for name in names]
    columns = len(names) if len(names) < 4 and sum(widths) < WIDTH else 2 if 2 * max(widths) < WIDTH else 1
    if legend:  # The layout would put a figure's own title on top of the legend.
        where: Any = "outside upper center"
        plot.legend(legend.values(), names, loc=where, ncols=columns, title=title, title_fontproperties=bold)
    elif title:
        plot.suptitle(title, fontproperties=bold)
    grid: Any = plot.axes[0].get_gridspec()
    lines = 1.3 * _lines(title) + 1.2 * sum(map(_lines, names[:: columns or 1]))
    for axes in (axes for axes in plot.axes if (place := axes.get_subplotspec()) and place.is_first_col()):
        lines += _lines(axes.get_title("left")) + _lines(axes.get_xlabel()) + 2  # Ticks and gaps take two.
    plot.set_figheight(sum(grid.get_height_ratios()) + LINE * lines)
    return plot


def wrap(text: str, width: int = LABEL_WIDTH) -> str:
    """Break text into lines about `width` letters wide. A contrast breaks at its minus sign."""
    text = re.sub("[\x00-\x08\x0e-\x1f\ufffe\uffff]", "\ufffd", text)  # SVG can't hold control characters.
    text = _pad_wide_letters(text)
    parts = re.split(" (?=− )", text) if len(text) > width else [text]
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width)).replace("\0", "")


def line_style(number: int) -> dict[str, Any]:
    """Return the colour and dashes that tell this line from the others."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def point_style(number: int, **more: Any) -> dict[str, Any]:
    """Return the colour and marker that tell this set of points from the others, with `more` options."""
    return dict(color=COLOURS[number % len(COLOURS)], marker=MARKERS[number % len(MARKERS)], ls="", **more)


def _pad_wide_letters(text: str) -> str:
    """Put a null before each East Asian letter, so that the text's length says how wide it is."""
    return "".join("\0" * (unicodedata.east_asian_width(letter) in "WF") + letter for letter in text)


def _lines(text: str) -> int:
    """Count the lines of a text."""
    return len(text.splitlines())
