"""What every figure promises: text as typed, an embedded font, the same bytes, and nothing overlapping."""

import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pypdfium2
import pytest
from PIL import Image

from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.saving import to_svg_and_pdf
from tests.results.report.browser import figures, opened

TEXT = "(a\\b) <&> $x_1$ 0.12345"
ZOOM = 4
RED = "#ff0000"


@canvas.styled
def drawn(points=1):
    """Red points at x = −2 in the row “_second”, drawn as an image if they are many."""
    plot, (axes,) = canvas.new_plot()
    canvas.name_rows(axes, ["μ σ²", "_second", "third"], TEXT, least=0.5)
    axes.plot([-2] * points, [1] * points, "o", color=RED, ms=8, rasterized=points > 1)
    axes.set_xlim(-3, 5)
    return canvas.finish(plot, "title", {"_line": axes.axvline(2)})


def assert_at_its_ticks(image, places):
    """`places` has the middle of each text, in pixels."""
    rows, columns = np.nonzero((np.abs(np.asarray(image, int)[..., :3] - [255, 0, 0]) < 30).all(axis=2))
    assert [columns.mean(), rows.mean()] == pytest.approx(
        [places["−2"][0], places["_second"][1]], abs=2 * ZOOM
    )


@pytest.mark.parametrize("points", [1, 2000])
def test_a_pdf_has_its_marks_at_their_ticks_its_text_as_typed_and_its_font(points):
    pdf = to_svg_and_pdf(drawn(points), "a figure")[1]
    page = pypdfium2.PdfDocument(pdf)[0]
    letters, places = page.get_textpage(), {}
    assert TEXT in letters.get_text_range()
    for word in ("−2", "_second"):
        start, count = letters.search(word).get_next()
        _, bottom, _, top = letters.get_charbox(start + count - 1, loose=True)
        middle = (letters.get_charbox(start)[0] + letters.get_charbox(start + count - 1)[2]) / 2
        places[word] = ZOOM * np.array([middle, page.get_height() - (top + bottom) / 2])
    assert_at_its_ticks(page.render(ZOOM).to_pil(), places)
    assert re.search(rb"/CharProcs|/FontFile", pdf)


def test_an_svg_has_them_there_too_in_a_browser(tmp_path):
    svg = to_svg_and_pdf(drawn(2000), 'a "figure"')[0]
    assert ElementTree.fromstring(svg).get("aria-label") == 'a "figure"'
    style = (
        f"<meta charset=utf-8><style>body {{margin: 0}} svg {{width: {ZOOM * 288}px; height: auto}}</style>"
    )
    (tmp_path / "page.html").write_text(style + svg, encoding="utf-8")
    with opened(tmp_path / "page.html", 1280) as page:
        image = Image.open(io.BytesIO(page.screenshot(full_page=True)))
        found = {text.text_content(): text.bounding_box() for text in page.locator("text").all()}
    assert {TEXT, "μ σ²", "title", "_line"} <= set(found)
    assert_at_its_ticks(
        image, {k: (b["x"] + b["width"] / 2, b["y"] + b["height"] / 2) for k, b in found.items()}
    )


def test_the_same_figure_gives_the_same_bytes_whatever_the_users_style_and_leaves_that_alone(monkeypatch):
    expected = to_svg_and_pdf(drawn(2000), "a")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")  # Any date in a file would then differ.
    with matplotlib.rc_context({"font.size": 30, "savefig.bbox": "tight", "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        assert to_svg_and_pdf(drawn(2000), "a") == expected
        assert matplotlib.rcParams.copy() == before


def test_two_figures_in_a_page_share_no_id():
    one, other = (set(re.findall(r' id="(.*?)"', to_svg_and_pdf(drawn(2000), name)[0])) for name in "ab")
    assert one
    assert not one & other


@pytest.mark.parametrize("limits", [(-85585.99, -85585.31), (0.00011, 0.00019), (-3, 5)])
def test_long_numbers_and_names_never_overlap_or_leave_the_figure(limits, tmp_path):
    @canvas.styled
    def crowded():
        plot, (axes,) = canvas.new_plot()
        canvas.name_rows(
            axes, ["a name that goes on and on " * 2, "v[" + "被试" * 12 + "]"], "a_long_model" * 4
        )
        axes.set_xlim(limits)
        return canvas.finish(
            plot, "a_long_model" * 4, {name * 9: axes.axhline(0) for name in ("one ", "other ")}
        )

    svg = to_svg_and_pdf(crowded(), "a")[0]
    (tmp_path / "page.html").write_text(f"<meta charset=utf-8><figure>{svg}</figure>", encoding="utf-8")
    with opened(tmp_path / "page.html") as page:
        (figure,) = figures(page)
    assert figure["spilt"] == figure["overlapping"] == []
    numbers = [float(t.replace("−", "-")) for t in figure["texts"] if re.fullmatch(r"−?[\d.]+", t)]
    assert len(numbers) >= 2
    assert limits[0] <= min(numbers) < max(numbers) <= limits[1]
