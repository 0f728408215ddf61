"""A sheet as PDF, with its font embedded. The same sheet always gives the same bytes."""

import io

from reportlab import rl_config
from reportlab.pdfgen.canvas import FILL_NON_ZERO, Canvas
from reportlab.pdfgen.pathobject import PDFPathObject

from hlba_hpc.arrays import Floats
from hlba_hpc.results.figures.fonts import MIDDLE, font
from hlba_hpc.results.figures.layout import SHEET, Sheet
from hlba_hpc.results.figures.marks import OUTLINES, Area, Label, Line, Points, pieces

_SHARES = {"left": 0.0, "center": 0.5, "right": 1.0}  # of a text's width, before its place


def to_pdf(sheet: Sheet, description: str) -> bytes:
    buffer, height = io.BytesIO(), round(sheet.height)
    page = Canvas(buffer, (SHEET, height), invariant=True, initialFontName=font(False).fontName)
    page.setTitle(description)
    page.transform(1, 0, 0, -1, 0, height)
    page.setLineJoin(1)
    for box, marks in sheet.layers:
        page.saveState()
        if box is not None:
            outline = page.beginPath()
            outline.rect(*box)
            page.clipPath(outline, stroke=0, fillMode=FILL_NON_ZERO)
        for mark in marks:
            if isinstance(mark, Label):
                _write(page, mark)
            else:
                _paint(page, mark)
        page.restoreState()
    before, rl_config.useA85 = rl_config.useA85, False  # that encoding is slow, and only makes files larger
    try:
        page.save()
    finally:
        rl_config.useA85 = before
    return buffer.getvalue()


def _write(page: Canvas, label: Label) -> None:
    (x, y), own, text = label.places[0].tolist(), font(label.bold), page.beginText()
    back, down = _SHARES[label.align] * own.stringWidth(label.text, label.size), MIDDLE * label.size
    text.setTextTransform(
        *((0, -1, -1, 0, x + down, y + back) if label.turned else (1, 0, 0, -1, x - back, y + down))
    )
    text.setFont(own.fontName, label.size)
    page.addLiteral(f"{_rgb(label.colour)} rg")
    text.textOut(label.text)
    page.drawText(text)


def _paint(page: Canvas, mark: Line | Area | Points) -> None:
    """In PDF's own operators, which is many times quicker than a call for each step."""
    page.saveState()
    if mark.opacity < 1:
        page.setFillAlpha(mark.opacity)
        page.setStrokeAlpha(mark.opacity)
    width, dashes = (mark.width, mark.dashes) if isinstance(mark, Line) else (mark.edge, ())
    pattern = " ".join(f"{length * width:.2f}" for length in dashes)
    page.addLiteral(f"{_rgb(mark.colour)} rg {_rgb(mark.colour)} RG {width:g} w [{pattern}] 0 d")
    is_open = isinstance(mark, Line) or (isinstance(mark, Points) and mark.hollow)
    finish = "S" if is_open else "B" if width else "f"
    if isinstance(mark, Points):
        shape = f"{_marker(mark)} h {finish}"
        page.addLiteral("\n".join(f"q 1 0 0 1 {x:.1f} {y:.1f} cm {shape} Q" for x, y in mark.places.tolist()))
    elif parts := [_steps(piece) + " h" * isinstance(mark, Area) for piece in pieces(mark.places)]:
        page.addLiteral("\n".join([*parts, finish]))
    page.restoreState()


def _marker(points: Points) -> str:
    if points.marker in OUTLINES:
        return _steps(OUTLINES[points.marker] * points.size)
    circle = PDFPathObject()
    circle.circle(0, 0, points.size / 2)
    return str(circle.getCode()).removeprefix("n ")


def _steps(places: Floats) -> str:
    return " ".join(f"{x:.2f} {y:.2f} {'l' if k else 'm'}" for k, (x, y) in enumerate(places.tolist()))


def _rgb(colour: str) -> str:
    return " ".join(f"{part / 255:.3f}" for part in bytes.fromhex(colour[1:]))
