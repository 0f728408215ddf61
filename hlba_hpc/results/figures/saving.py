"""Figures as SVG and PDF. The same figure always gives the same bytes."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

IMAGE_DPI = 200  # for crowds of points


class Plot(Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    def _repr_svg_(self) -> str:
        with _saving_style("notebook"):
            return _to_svg(self, "figure")


def to_svg_and_pdf(plot: Plot, description: str) -> tuple[str, bytes]:
    """Lay a figure out once, and return it in both formats. Its layout is fixed from then on."""
    for axes in plot.axes:  # Matplotlib would measure all ticks again for each spine and each empty label.
        axes.spines[:].set_in_layout(False)
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    with _saving_style(description):
        if engine := plot.get_layout_engine():
            engine.execute(plot)
        plot.set_layout_engine(None)
        pdf = io.BytesIO()
        plot.savefig(pdf, format="pdf", dpi=IMAGE_DPI, metadata={"Title": description, "CreationDate": None})
        return _to_svg(plot, description), pdf.getvalue()


def _to_svg(plot: Plot, description: str) -> str:
    """Return SVG that serves both as a file and inside a page."""
    text = io.StringIO()
    metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    plot.savefig(text, format="svg", dpi=IMAGE_DPI, metadata=metadata)
    body = re.sub(r"\s*(<[^>]*>)", _shorten_tag, text.getvalue()[text.getvalue().index("<svg") :])
    return body.replace("<svg", f'<svg role="img" aria-label="{escape(description)}"', 1)


def _shorten_tag(tag: re.Match[str]) -> str:
    """Drop a tag's indent, its decimals after the second, and any id such as `axes_1` that others share."""
    return re.sub(r'(?<=\.\d\d)\d+| id="[\w.]+_\d+"', "", tag[1])


@contextlib.contextmanager
def _saving_style(salt: str) -> Iterator[None]:
    """Keep text as text, and derive the SVG's ids from `salt` in place of a random number."""
    fonts = ["DejaVu Sans", "Verdana", "Arial"]  # The layout measures the first, and none is much wider.
    style: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": salt, "font.sans-serif": fonts}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # A browser finds another font for the letters that DejaVu Sans lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
