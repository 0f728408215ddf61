"""A sheet as SVG. Its text stays text, so it can be searched and edited."""

from collections.abc import Iterator
from html import escape

from hlba_hpc.arrays import Floats
from hlba_hpc.results.figures.fonts import FAMILIES, MIDDLE
from hlba_hpc.results.figures.layout import SHEET, Sheet
from hlba_hpc.results.figures.marks import INK, OUTLINES, TEXT_SIZE, Area, Label, Line, Mark, Points, pieces

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def to_svg(sheet: Sheet, description: str, prefix: str) -> str:
    """It serves as a file, and within a page. `prefix` keeps its ids apart from those of the others there."""
    size, families = f"{SHEET:g} {sheet.height:.0f}", ", ".join(f"'{name}'" for name in FAMILIES)
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" role="img" '
        f'aria-label="{escape(description)}" width="{SHEET:g}pt" height="{sheet.height:.0f}pt" '
        f'viewBox="0 0 {size}" font-family="{families}, sans-serif" font-size="{TEXT_SIZE}" fill="{INK}" '
        'stroke-linejoin="round"><rect width="100%" height="100%" fill="#fff"/>'
    ]
    for box, marks in sheet.layers:
        name = f"{prefix}-{len(parts)}"
        if box is None:
            parts.append("<g>")
        else:
            area = " ".join(
                f'{key}="{x:.2f}"' for key, x in zip(("x", "y", "width", "height"), box, strict=True)
            )
            parts.append(f'<clipPath id="{name}"><rect {area}/></clipPath><g clip-path="url(#{name})">')
        for mark in marks:
            parts += _elements(mark, f"{prefix}-{len(parts)}")
        parts.append("</g>")
    return "\n".join([*parts, "</svg>\n"])


def _elements(mark: Mark, name: str) -> Iterator[str]:
    if isinstance(mark, Label):
        yield _text(mark)
        return
    faint = f' opacity="{mark.opacity:g}"' * (mark.opacity < 1)
    if isinstance(mark, Points):
        yield _points(mark, name, faint)
    elif steps := "".join(_steps(piece) + "Z" * isinstance(mark, Area) for piece in pieces(mark.places)):
        yield f'<path d="{steps}" {_paint(mark)}{faint}/>'


def _text(label: Label) -> str:
    x, y = label.places[0]
    options = (
        f' font-size="{label.size:g}"' * (label.size != TEXT_SIZE),
        f' fill="{label.colour}"' * (label.colour != INK),
        ' font-weight="bold"' * label.bold,
        f' transform="rotate(-90 {x:.1f} {y:.1f})"' * label.turned,
    )
    return (
        f'<text x="{x:.1f}" y="{y + MIDDLE * label.size:.1f}" text-anchor="{_ANCHORS[label.align]}"'
        f"{''.join(options)}>{escape(label.text, quote=False)}</text>"
    )


def _points(points: Points, name: str, faint: str) -> str:
    shape = f'circle r="{points.size / 2:g}"'
    if points.marker in OUTLINES:
        shape = f'path d="{_steps(OUTLINES[points.marker] * points.size)}Z"'
    uses = (f'<use xlink:href="#{name}" x="{x:.1f}" y="{y:.1f}"/>' for x, y in points.places.tolist())
    return f'<defs><{shape} id="{name}" {_paint(points)}{faint}/></defs>{"".join(uses)}'


def _paint(mark: Line | Area | Points) -> str:
    if isinstance(mark, Line):
        dashes = " ".join(f"{length * mark.width:.2f}" for length in mark.dashes)
        dashed = f' stroke-dasharray="{dashes}"' * bool(dashes)
        return f'fill="none" stroke="{mark.colour}" stroke-width="{mark.width:g}"{dashed}'
    fill = "none" if isinstance(mark, Points) and mark.hollow else mark.colour
    return f'fill="{fill}"' + f' stroke="{mark.colour}" stroke-width="{mark.edge:g}"' * bool(mark.edge)


def _steps(places: Floats) -> str:
    return "M" + " ".join(f"{x:.2f} {y:.2f}" for x, y in places.tolist())
