"""Each way of drawing a chart must put a value where its axes say that it is."""

import io
from xml.etree import ElementTree

import numpy as np
import pypdfium2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from hlba_hpc.results.figures import fonts
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.figure import to_figure
from hlba_hpc.results.figures.layout import SHEET, lay_out
from hlba_hpc.results.figures.marks import OUTLINES, Label, Line, Points, boxes, upright
from hlba_hpc.results.figures.pdf import to_pdf
from hlba_hpc.results.figures.svg import to_svg
from hlba_hpc.results.figures.ticks import round_ticks
from tests.results.report.browser import opened

TEXT = "(a\\b) <&> $x_1$ μ σ²"
ZOOM = 4
RED, GREEN, BLUE = "#ff0000", "#00ff00", "#0000ff"


def chart(marker="o"):
    """A red point at (−2, 30), a green box around (4, 10), and a blue line at x = 2. y runs downwards."""
    panel = Panel(2, TEXT, x=Axis("across", -3, 5, 4), y=Axis("down", 45, 5, 4))
    panel.add(
        Points([-2, np.nan, 99], [30, 20, 20], RED, marker, 8),
        boxes(3.5, 4.5, 8, 12, GREEN),
        upright(2, BLUE, 2),
    )
    return Chart([panel], legend={"line": [Line([], [])]})


def middle(pixels, colour):
    rows, columns = np.nonzero((np.abs(pixels[..., :3] - list(bytes.fromhex(colour[1:]))) < 30).all(axis=2))
    return np.array([columns.min() + columns.max() + 1, rows.min() + rows.max() + 1]) / 2


def assert_at_their_ticks(pixels, places):
    """`places` has the middle of each text, in pixels."""
    assert middle(pixels, RED) == pytest.approx([places["−2"][0], places["30"][1]], abs=1.5 * ZOOM)
    assert middle(pixels, GREEN) == pytest.approx([places["4"][0], places["10"][1]], abs=1.5 * ZOOM)
    assert middle(pixels, BLUE) == pytest.approx(
        [places["2"][0], np.mean([places["20"], places["30"]], 0)[1]], abs=1.5 * ZOOM
    )


@pytest.mark.parametrize("marker", ["o", *OUTLINES])
def test_a_pdf_has_its_marks_at_their_ticks_and_its_text_as_typed(marker):
    page = pypdfium2.PdfDocument(to_pdf(lay_out(chart(marker)), "a chart"))[0]
    letters, places = page.get_textpage(), {}
    for word in page.get_objects([pypdfium2.raw.FPDF_PAGEOBJ_TEXT], textpage=letters):
        left, bottom, right, top = word.get_bounds()
        places[word.extract().strip()] = ZOOM * np.array(
            [(left + right) / 2, page.get_height() - (top + bottom) / 2]
        )
    assert {TEXT, "across", "down", "line"} <= set(places)
    assert_at_their_ticks(np.asarray(page.render(ZOOM).to_pil(), int), places)


def test_an_svg_has_them_there_too_in_a_browser(tmp_path):
    svg = to_svg(lay_out(chart()), 'a "chart"', "f")
    assert ElementTree.fromstring(svg).get("aria-label") == 'a "chart"'
    style = (
        f"<meta charset=utf-8><style>body {{margin: 0}} svg {{width: {ZOOM * SHEET}px; height: auto}}</style>"
    )
    (tmp_path / "page.html").write_text(style + svg, encoding="utf-8")
    with opened(tmp_path / "page.html", 1280) as page:
        pixels = np.asarray(Image.open(io.BytesIO(page.screenshot(full_page=True))), int)
        found = {text.text_content(): text.bounding_box() for text in page.locator("text").all()}
    assert TEXT in found
    assert_at_their_ticks(
        pixels, {k: (b["x"] + b["width"] / 2, b["y"] + b["height"] / 2) for k, b in found.items()}
    )


def test_a_matplotlib_figure_has_real_axes_with_the_same_values():
    (axes,) = to_figure(chart()).axes
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_title("left")) == ((-3, 5), (45, 5), TEXT)
    assert [line.get_xydata()[0].tolist() for line in axes.lines] == [[-2, 30], [2, 5]]


def test_the_same_chart_gives_the_same_bytes():
    assert to_pdf(lay_out(chart()), "a") == to_pdf(lay_out(chart()), "a")


@settings(derandomize=True, max_examples=300)
@given(st.floats(-1e5, 1e5), st.floats(-4, 6), st.integers(1, 6))
def test_ticks_are_few_and_inside_and_say_where_they_are(low, decades, most):
    span = 10**decades
    ticks = round_ticks(low, low + span, most)
    assert 2 <= len(ticks) <= max(most + 2, 5)
    for place, text in ticks.items():
        assert low - 1e-6 * span <= place <= low + 1.000001 * span
        assert float(text.replace("−", "-")) == pytest.approx(place, abs=1e-4 * span)


def test_long_numbers_never_overlap_or_leave_the_sheet():
    panels = [Panel(1, x=Axis("", -85585.99, -85585.31, 5), y=Axis(ticks={0.5: "W" * 9})) for _ in range(2)]
    labels = [m for m in lay_out(Chart(panels, 2)).layers[-1][1] if isinstance(m, Label) and "85" in m.text]
    edges = [m.x + side * fonts.width_of(m.text, m.size) / 2 for m in labels for side in (-1, 1)]
    assert len(labels) >= 2
    assert np.all(np.diff([0, *edges, SHEET]) > 0)


def test_a_crowd_of_points_is_thinned_only_where_others_hide_them():
    x = np.r_[np.random.default_rng(1).normal(0, 0.01, 20_000), 0.9]
    (box, (drawn,)), _ = lay_out(Chart([Panel(1, x=Axis("", -1, 1), marks=[Points(x, 0)])])).layers
    assert len(drawn.x) < 20
    assert np.abs(box.left + (x[:, None] + 1) / 2 * box.width - drawn.x).min(axis=1).max() <= drawn.size / 2


def test_the_font_is_found_where_a_distribution_has_moved_it(monkeypatch):
    expected = fonts._path(True)
    monkeypatch.setattr(fonts.Path, "exists", lambda path: False)
    assert fonts._path(True).endswith(fonts.Path(expected).name)
