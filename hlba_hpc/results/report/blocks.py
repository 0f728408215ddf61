"""The pieces of the page. They hold plain text, which the template escapes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from hlba_hpc.results.figures.saving import Plot

PROSE = 48  # characters in a cell


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "heading", "lead", "note", "quote", "reference", "code"] = "plain"


@dataclass(frozen=True)
class Notice:
    title: str
    items: Sequence[str] = ()
    good: bool = False


@dataclass(frozen=True)
class Table:
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # the first columns are text, and the rest numbers

    @property
    def styles(self) -> list[str | None]:
        """By column. Prose wraps, and nothing else does."""
        longest = (max(map(len, cells)) for cells in zip(*self.rows, strict=True))
        return ["prose" if n > PROSE else "text" if k < self.labels else None for k, n in enumerate(longest)]

    @classmethod
    def of(cls, caption: str, rows: Iterable[Mapping[str, str]], labels: int = 1) -> "Table":
        """Columns that are empty in every row are left out."""
        rows = list(rows)
        names = list(dict.fromkeys(name for row in rows for name in row))
        kept = [name for name in names if any(row.get(name) for row in rows)]
        cells = [[row.get(name, "") for name in kept] for row in rows]
        return cls(caption, kept, cells, len(set(names[:labels]) & set(kept)))


@dataclass(frozen=True)
class Exhibit:
    name: str  # for its files
    draw: Callable[[], Plot]
    caption: str = ""


@dataclass(frozen=True)
class Row:
    """Side by side where the screen has room."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Fold:
    title: str
    blocks: Sequence["Block"]
    is_open: bool = False


Block = Text | Notice | Table | Exhibit | Row | Fold
