"""Takes the first of several presses in one trial, which programs such as PsychoPy store as lists."""

import re
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.inputs.cell_text import header_key, means_nothing, unwrapped
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.table import Column, Table, first_row
from hlba_hpc.wording import counted, quoted

_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^,\s'"][^,]*""")


def with_first_presses(table: Table) -> Table:
    """Cut each list of rising times to its first, and the keys beside it too. The source notes where."""
    columns, (source,), presses = dict(table.columns), table.sources, {}
    times = [name for name in columns if header_key(name).endswith(("_time", "_times"))]
    for name in dict.fromkeys([*headings_for("rt", columns), *times]):
        if not np.strings.startswith(table.columns[name].labels, "[").any():
            continue
        counts = _lengths(table.columns[name], rising=True)
        if not (rows := counts > 1).any():
            continue
        presses[header_key(name)] = rows
        device = name.rpartition(".")[0]
        beside = [other for other in columns if device and other.rpartition(".")[0] == device]
        for other in dict.fromkeys([name, *beside, *headings_for("response", columns)]):
            if (_lengths(columns[other])[rows] == counts[rows]).all():
                columns[other] = _first_items(columns[other], rows)
    return replace(table, columns=columns, sources=(replace(source, several_presses=presses),))


def warnings_of_presses(table: Table, names: list[str], kept: Flags) -> list[str]:
    """Say how many of the kept rows had several times in one of these columns."""
    rows = np.zeros_like(kept)
    for source, span in table.spans():
        for name in names:
            rows[span] |= source.several_presses.get(header_key(name), False)
    if not (rows := rows & kept).any():
        return []
    return [
        f"{counted(int(rows.sum()), 'trial')} had several presses in {quoted(names[0])}, the first at "
        f"{table.place(first_row(rows))}. The first press is taken as the response, and its time as the RT."
    ]


def _items(text: str) -> list[str]:
    return _ITEM.findall(text[1:-1]) if text[:1] == "[" and text[-1] == "]" else []


def _lengths(column: Column, rising: bool = False) -> Ints:
    """Count the items in each row's list. With `rising`, only lists of rising numbers count."""
    lists = map(_items, column.labels.tolist())
    return np.array([len(items) if not rising or _rise(items) else 0 for items in lists])[column.codes]


def _rise(items: list[str]) -> bool:
    try:
        numbers = [float(item.strip("'\"")) for item in items]
    except ValueError:
        return False
    return numbers == sorted(numbers)


def _first_items(column: Column, rows: Flags) -> Column:
    """Write these rows as the column writes a single press, be that bare or as a list of one."""
    is_bare = any(text[:1] != "[" and not means_nothing(text) for text in column.values())
    cells = column.labels[column.codes].tolist()
    for row in np.flatnonzero(rows):
        first = f"[{_items(cells[row])[0].strip()}]"
        cells[row] = unwrapped(first) if is_bare else first
    return Column.of(cells)
