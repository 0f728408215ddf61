"""DejaVu Sans, which comes with Matplotlib. PDFs embed it, and layouts leave room for it."""

import importlib.util
import unicodedata
from functools import cache, lru_cache
from pathlib import Path

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

FAMILIES = ("DejaVu Sans", "Verdana", "Arial")  # none is much wider than the first
LEADING, MIDDLE = 1.2, 0.34  # in a font's size: from line to line, and from a line's middle down to its base


@cache
def font(bold: bool) -> TTFont:
    own = TTFont(f"hlba-{'bold' if bold else 'plain'}", _path(bold), asciiReadable=False)
    pdfmetrics.registerFont(own)
    return own


def _path(bold: bool) -> str:
    """Importing Matplotlib takes longer than all the drawing, so ask it only if its files have been moved."""
    package = importlib.util.find_spec("matplotlib")
    assert package is not None
    path = Path(str(package.origin)).parent / f"mpl-data/fonts/ttf/DejaVuSans{'-Bold' * bold}.ttf"
    if path.exists():
        return str(path)
    from matplotlib.font_manager import FontProperties, findfont

    return str(findfont(FontProperties(family=FAMILIES[0], weight="bold" if bold else "normal")))


@lru_cache(maxsize=4096)
def width_of(text: str, size: float, bold: bool = False) -> float:
    """Of its longest line, in points. A browser finds another font for a letter that this one lacks."""
    widths = font(bold).face.charWidths

    def letter(character: str) -> float:
        return widths.get(ord(character), 1250 if unicodedata.east_asian_width(character) in "WF" else 800)

    return max(sum(map(letter, line)) for line in text.split("\n")) * size / 1000


def height_of(text: str, size: float) -> float:
    return LEADING * size * (text.count("\n") + 1) if text else 0.0
