"""A chart as a Matplotlib figure, with real axes that Python users can go on to change."""

import io
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from hlba_hpc.results.figures.chart import PANEL_TITLE_SIZE, TITLE_SIZE, WIDTH, Chart, Panel
from hlba_hpc.results.figures.fonts import FAMILIES
from hlba_hpc.results.figures.layout import INCH, lay_out, legend_columns
from hlba_hpc.results.figures.marks import GREY, TEXT_SIZE, Area, Label, Line, Points, pieces

_STYLE: dict[Any, Any] = {
    "font.size": TEXT_SIZE,
    "font.sans-serif": list(FAMILIES),
    "text.parse_math": False,
    "axes.titlesize": PANEL_TITLE_SIZE,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
}


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            # The browser's fonts draw this text.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.savefig(text, format="svg")
        return text.getvalue()


def to_figure(chart: Chart) -> Plot:
    """In our style whatever the user's is. A text such as `$x_1$` is never read as mathematics."""
    heights = [max((panel.height for panel in row if panel), default=0.1) for row in chart.rows]
    with matplotlib.style.context(["default", _STYLE]):
        plot = Plot((WIDTH, lay_out(chart).height / INCH + 0.1 * len(heights)), layout="constrained")
        places = plot.add_gridspec(len(heights), chart.columns, height_ratios=heights)
        for number, panel in enumerate(chart.panels):
            if panel is not None:
                _draw(panel, plot.add_subplot(places[number]))
        if chart.title:
            plot.suptitle(chart.title, fontweight="bold", fontsize=TITLE_SIZE)
        if chart.legend:
            samples: list[Any] = [
                tuple(_artist(mark, mark.places[:0]) for mark in marks if not isinstance(mark, Label))
                for marks in chart.legend.values()
            ]
            where: Any = f"outside {'lower' if chart.title else 'upper'} center"
            plot.legend(samples, list(chart.legend), loc=where, ncols=len(legend_columns(chart.legend)))
        for text in plot.findobj(Text):
            text.set_parse_math(False)
    return plot


def _draw(panel: Panel, axes: Axes) -> None:
    limits = np.array([panel.limits("x"), panel.limits("y")])
    for mark in panel.marks:
        places = mark.places
        if not isinstance(mark, Points):
            places = np.where(np.isinf(places), np.clip(places, limits.min(1), limits.max(1)), places)
        if isinstance(mark, Label):
            style: dict[str, Any] = {
                "color": mark.colour,
                "size": mark.size,
                "weight": "bold" if mark.bold else "normal",
                "textcoords": "offset points",
                "ha": mark.align,
                "va": "center",
            }
            axes.annotate(mark.text, tuple(places[0]), (mark.shift, 0), **style)
        elif isinstance(artist := _artist(mark, places), Line2D):
            axes.add_line(artist)
        else:
            axes.add_collection(artist)
    for axis, own, spine in ((panel.x, axes.xaxis, "bottom"), (panel.y, axes.yaxis, "left")):
        if isinstance(axis.ticks, int):
            own.set_major_locator(MaxNLocator(axis.ticks, steps=[1, 2, 5, 10], integer=axis.whole))
        else:
            own.set_ticks(list(axis.ticks), list(axis.ticks.values()))
        own.set_tick_params(labelsize=axis.size, length=3.5 * axis.notched)
        own.set_label_text(axis.label)
        axes.spines[spine].set_visible(axis.lined)
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.set_title(panel.title, fontweight="bold" if panel.bold else "normal")


def _artist(mark: Line | Area | Points, places: np.ndarray) -> Line2D | PolyCollection:
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.opacity, "zorder": 2}
    if isinstance(mark, Area):
        return PolyCollection(pieces(places), linewidth=mark.edge, **style)
    if isinstance(mark, Line):
        style |= {"linewidth": mark.width, "linestyle": (0, mark.dashes) if mark.dashes else "-"}
        return Line2D(places[:, 0], places[:, 1], solid_capstyle="butt", **style)
    style |= {"marker": mark.marker, "markersize": mark.size, "markeredgewidth": mark.edge, "linestyle": ""}
    return Line2D(places[:, 0], places[:, 1], markerfacecolor="none" if mark.hollow else mark.colour, **style)
