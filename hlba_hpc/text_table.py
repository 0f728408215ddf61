"""Tables as plain text, for a terminal, a pipe or a log."""

import io
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text


def aligned_lines(rows: Iterable[Sequence[str]], numeric: bool = False, indent: str = "") -> list[str]:
    """Align the rows' cells in columns, however wide. With `numeric`, all but the first align right."""
    table = Table.grid(padding=(0, 2, 0, 0))
    for row in rows:
        table.add_row(*map(Text, row))  # rich would read a plain string as markup
    for column in table.columns[1:]:
        column.justify = "right" if numeric else "left"
    console = Console(file=io.StringIO(), width=10**6, height=1)
    lines = console.render_lines(table, pad=False)
    return [indent + "".join(segment.text for segment in line).rstrip() for line in lines]
