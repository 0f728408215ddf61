"""The pieces of the page. They hold plain text, which the template escapes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from hlba_hpc.results.figures.saving import Plot

PROSE = 48  # A column with more characters than this in a cell is prose.


@dataclass(frozen=True)
class Text:
    """A paragraph or a heading."""

    text: str
    style: Literal["plain", "heading", "lead", "note", "quote", "reference", "code"] = "plain"


@dataclass(frozen=True)
class Notice:
    """A coloured box with a warning, or with an assurance if it is `good`."""

    title: str
    items: Sequence[str] = ()
    good: bool = False


@dataclass(frozen=True)
class Table:
    """A table of cells that are already formatted."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # So many columns at the left are text, and the rest are numbers.

    @property
    def styles(self) -> list[str | None]:
        """Return each column's CSS class. Prose wraps, and nothing else does."""
        longest = (max(map(len, cells)) for cells in zip(*self.rows, strict=True))
        return ["prose" if n > PROSE else "text" if k < self.labels else None for k, n in enumerate(longest)]

    @classmethod
    def of(cls, caption: str, rows: Iterable[Mapping[str, str]], labels: int = 1) -> "Table":
        """Make a table from rows of cells by heading, without the columns that are empty in every row."""
        rows = list(rows)
        names = list(dict.fromkeys(name for row in rows for name in row))
        kept = [name for name in names if any(row.get(name) for row in rows)]
        cells = [[row.get(name, "") for name in kept] for row in rows]
        return cls(caption, kept, cells, len(set(names[:labels]) & set(kept)))


@dataclass(frozen=True)
class Exhibit:
    """A figure, which is drawn when the page is written."""

    name: str  # Its files are named after this.
    draw: Callable[[], Plot]
    caption: str = ""


@dataclass(frozen=True)
class Row:
    """Blocks that stand side by side where the screen has room."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Fold:
    """Blocks under a title that the reader can open and close."""

    title: str
    blocks: Sequence["Block"]
    is_open: bool = False


Block = Text | Notice | Table | Exhibit | Row | Fold
