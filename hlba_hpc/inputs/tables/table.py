"""A table as text, whatever file it came from, that can say where each row stood."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate, islice, pairwise

import numpy as np
from numpy.dtypes import StringDType

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import Vocabulary, header_key, is_numeral, natural_order, tidy
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.conventions import LAST_LINES, headings_for
from hlba_hpc.wording import listing, nearest, quoted

_FEW_LABELS = 100
_MERGED_LABELS = 100_000  # A column with more holds measurements, and merging those only costs memory.


@dataclass(frozen=True)
class Column:
    """A column of text, in which row i holds labels[codes[i]]. A label may occur twice, or in no row."""

    labels: np.ndarray
    codes: Ints
    order: tuple[str, ...] = ()  # An R factor, a pandas categorical or a recode orders its levels so.
    unlisted: Flags | None = None  # This marks the labels that a recode has no level for.
    value_labels: Mapping[str, str] = field(default_factory=dict)  # The file stores each word as this code.

    @classmethod
    def coded(cls, labels: Iterable[str], codes: Ints, order: tuple[str, ...] = ()) -> "Column":
        """Make a column from its labels and each row's code."""
        texts = np.array(list(map(tidy, labels)), StringDType())
        return cls(texts, codes.astype(np.min_scalar_type(len(texts))), order)

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Column":
        """Make a column from the text of each row."""
        index = {label: code for code, label in enumerate(dict.fromkeys(cells))}
        return cls.coded(index, np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)))

    @classmethod
    def stacked(cls, parts: Sequence["Column"]) -> "Column":
        """Join columns end to end. A code takes the label that the other parts agree on."""
        pairs = dict.fromkeys(pair for part in parts for pair in part.value_labels.items())
        if len({code for code, _ in pairs}) == len({word for _, word in pairs}) == len(pairs) > 0:
            words = dict(pairs.keys())
            return cls._joined([part.with_value_labels(words) for part in parts])._coded_as(words)
        return cls._joined(parts)

    @classmethod
    def _joined(cls, parts: Sequence["Column"]) -> "Column":
        index: dict[str, int] = {}
        codes = []
        for part in parts:
            new = [index.setdefault(label, len(index)) for label in part.labels.tolist()]
            codes.append(np.array(new, np.min_scalar_type(len(index)))[part.codes])
            if len(index) > _MERGED_LABELS:
                break
        else:
            return cls(np.array(list(index), StringDType()), np.concatenate(codes), _common_order(parts))
        starts = accumulate((len(part.labels) for part in parts), initial=0)
        codes = [part.codes.astype(np.int32) + start for start, part in zip(starts, parts, strict=False)]
        return cls(np.concatenate([part.labels for part in parts]), np.concatenate(codes))

    def with_value_labels(self, words: Mapping[str, str]) -> "Column":
        """Replace codes by their labels. A label that two values would share shows the code too."""
        words = {code: word for code, word in words.items() if word not in ("", code)}
        done = set(self.value_labels.values())
        texts = self.labels.tolist()
        uses = Counter([*words.values(), *(set(texts) - set(words) - done)])
        words = {code: word if uses[word] == 1 else f"{word} ({code})" for code, word in words.items()}
        labels = np.array([text if text in done else words.get(text, text) for text in texts], StringDType())
        return replace(self, labels=labels)._coded_as(words) if words else self

    def _coded_as(self, words: Mapping[str, str]) -> "Column":
        """Note the labels' codes, and order the levels by them."""
        codes: dict[str, str] = {word: code for code, word in words.items()}
        levels = {*codes, *(self.values() if len(self.labels) <= _FEW_LABELS else ())} - {""}
        order = sorted(levels, key=lambda level: natural_order(codes.get(level) or level))
        return replace(self, order=tuple(order), value_labels=words)

    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.values(), self.value_labels)

    def text(self, row: int) -> str:
        return str(self.labels[self.codes[row]])

    def used(self, rows: Flags | slice = slice(None)) -> Ints:
        """List the codes that occur in these rows."""
        seen = np.zeros(len(self.labels), bool)
        seen[self.codes[rows]] = True
        return np.flatnonzero(seen)

    def values(self, rows: Flags | slice = slice(None)) -> list[str]:
        """List the distinct texts in these rows."""
        return list(dict.fromkeys(self.labels[self.used(rows)].tolist()))

    def isin(self, values: Collection[str]) -> Flags:
        """Mark the rows that hold any of these texts."""
        values = set(values)
        return np.array([label in values for label in self.labels.tolist()], bool)[self.codes]

    def coding(self, rows: Flags | slice = slice(None)) -> Ints:
        """Number the distinct texts of these rows, and return the number of every row of the table, or -1."""
        return self.lookup({text: code for code, text in enumerate(self.values(rows))})

    def lookup(self, codes: dict[str, int]) -> Ints:
        """Return the entry in `codes` for each row's text, or -1."""
        return np.array([codes.get(label, -1) for label in self.labels.tolist()], np.int32)[self.codes]


def _common_order(parts: Sequence[Column]) -> tuple[str, ...]:
    """Order all the parts' levels as each part orders its own. If they disagree, the first has its way."""
    orders = list(dict.fromkeys(part.order for part in parts))
    sorter = TopologicalSorter[str]({level: () for order in orders for level in order})
    for before, after in (pair for order in orders for pair in pairwise(order)):
        sorter.add(after, before)
    try:
        return tuple(sorter.static_order())
    except CycleError:
        return tuple(dict.fromkeys(level for order in orders for level in order))


@dataclass(frozen=True)
class Source:
    """One file, sheet or data frame."""

    name: str
    header: tuple[str, ...]
    positions: Ints  # Each row has this line or row number in the user's own program.
    typed: bool = True  # This is False for a text file, whose numbers may be written in a local style.
    guessed_encoding: str | None = None
    elements: tuple[str, ...] = ()  # In a list of tables, these columns say which one a row came from.
    several_presses: Mapping[str, Flags] = field(default_factory=dict)  # header key -> the rows with several


@dataclass(frozen=True)
class Table:
    """The rows of one or more sources. A column that the study names is under the study's spelling."""

    name: str
    sources: tuple[Source, ...]
    columns: dict[str, Column]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return sum(len(source.positions) for source in self.sources)

    def with_constant(self, name: str, text: str) -> "Table":
        return replace(self, columns=self.columns | {name: Column.coded([text], np.zeros(len(self), int))})

    def source_of_rows(self) -> Ints:
        """Return each row's position in `sources`."""
        return np.repeat(np.arange(len(self.sources)), [len(source.positions) for source in self.sources])

    def spans(self) -> Iterator[tuple[Source, slice]]:
        """Yield each source with the slice of its rows."""
        start = 0
        for source in self.sources:
            yield source, slice(start, start + len(source.positions))
            start += len(source.positions)

    def place(self, row: int) -> str:
        """Name the file and the line or row that a row came from."""
        source, span = next(pair for pair in self.spans() if row < pair[1].stop)
        within = [
            f"{name} {self.columns[name].text(row)}" for name in source.elements if name in self.columns
        ]
        number = f"{'row' if source.typed else 'line'} {source.positions[row - span.start]}"
        return ", ".join([source.name, *within, number])

    def refuse(self, rows: Flags, problem: str, remedy: str) -> InputError:
        """Make an error that points at the first of these rows, and counts the others."""
        others = int(rows.sum()) - 1
        also = f" ({others:,} more {'row is' if others == 1 else 'rows are'} like it)" if others else ""
        return InputError(f"{self.place(first_row(rows))}: {problem}{also}. {remedy}")


def first_row(rows: Flags) -> int:
    return int(rows.argmax())


def stack(name: str, tables: Sequence[Table]) -> Table:
    """Join tables end to end, in the columns that all of them have."""
    shared = [key for key in tables[0].columns if all(key in table.columns for table in tables)]
    columns = {key: Column.stacked([table.columns[key] for table in tables]) for key in shared}
    for key, column in columns.items():  # A program may write 7 as 7.0 in those files that have a gap.
        if len(texts := column.labels[: _FEW_LABELS + 1].tolist()) <= _FEW_LABELS:
            whole = [own if (own := text.removesuffix(".0")) in texts else text for text in texts]
            columns[key] = replace(column, labels=np.array(whole, StringDType()))
    sources = tuple(source for table in tables for source in table.sources)
    return Table(name, sources, columns, tuple(text for table in tables for text in table.warnings))


@dataclass(frozen=True)
class Wanted:
    """The columns that a study names. Unless `everything`, only counters and factors are kept besides."""

    names: Collection[str] = ()
    everything: bool = False
    guessing: bool = False  # There is no study yet, so a header is known by its usual names.

    def found_in(self, cells: Sequence[str]) -> int:
        """Count the wanted names among these cells."""
        if not self.guessing:
            words = (header_key(cell) for cell in cells if not cell[:1].isdigit())
            return len(set(map(header_key, self.names)).intersection(words))
        if any(map(is_numeral, cells)):
            return 0
        roles = ("rt", "subject", "response", "stimulus", "correct", "error")
        return sum(bool(headings_for(role, set(cells))) for role in roles)

    def keeps(self, name: str, distinct: int) -> bool:
        """Tell whether to keep a column that has this many distinct values."""
        is_wanted = self.everything or name in self.names or distinct <= _FEW_LABELS
        return is_wanted or bool(headings_for("counter", [name]))

    def find_header(self, rows: Sequence[Sequence[str]]) -> tuple[int, int]:
        """Return the index of the header among a table's first rows, and how many wanted names it holds.

        It is the first row with most of those names, or else the first that is about as full as the table.
        """
        filled = [sum(map(bool, map(str.strip, row))) for row in rows]
        fullest = max(filled, default=0)

        def merit(index: int) -> tuple[int, bool]:
            names = self.found_in(rows[index]) if filled[index] > 1 else 0
            return names, filled[index] >= max(2, 0.7 * fullest)

        best = max(range(len(rows)), key=merit, default=0)
        return best, merit(best)[0] if rows else 0

    def column_positions(self, where: str, header: Sequence[str]) -> dict[str, int]:
        """Map each column's name to its position. A wanted column takes the study's spelling."""
        limits.enforce(where, len(header), limits.COLUMNS, "columns", "The table needs one row per trial.")
        keys = [header_key(name) for name in header]
        found = {}
        for name in self.names:
            key = header_key(name)
            alike = [index for index, other in enumerate(keys) if other == key]
            matches = [index for index in alike if header[index] == name] or alike
            if len(matches) > 1:
                raise InputError(
                    f"{where}: {quoted(name)} could be any of the columns "
                    f"{listing(header[index] for index in matches)}. Give each column a name of its own."
                )
            if matches:
                found[name] = matches[0]
        taken = set(found.values())
        for index, name in enumerate(header):
            if name and index not in taken:
                found.setdefault(name, index)
        return dict(sorted(found.items(), key=lambda item: item[1]))


def is_header(cells: Sequence[str], stated: Sequence[str]) -> bool:
    """Tell whether a row is a header of the names in `data.columns`, as a simulated file has."""
    keys = {header_key(cell) for cell in cells}
    return len(keys & set(map(header_key, stated))) >= 2 and not any(map(is_numeral, cells))


def check_width(where: str, width: int, stated: Sequence[str]) -> None:
    """Refuse a table that has another number of columns than `data.columns` names."""
    if width != len(stated):
        raise InputError(
            f"{where} has {width} columns, but `data.columns` names {len(stated)}. Name each, in order."
        )


class NoHeader(InputError):
    def __init__(self, where: str, width: int) -> None:
        super().__init__(
            f"{where} has no header. Name its {width} columns in order under `data`, as in "
            "`columns: [block, condition, correct, rt]`."
        )
        self.width = width


class SeveralTables(InputError):
    """A file has several sheets or data frames, `names`, and the study's `key` must choose."""

    def __init__(self, message: str, key: str = "", names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.names = key, names


def choose_table(where: str, key: str, stated: str | None, names: list[str], likely: list[str]) -> str:
    """Choose the sheet or object to read: the stated one, or else the only one that could be meant."""
    if stated is None and len(likely) == 1:
        return likely[0]
    if stated is None:
        message = f"{where} holds {listing(names)}. Say which has the trials with `data.{key}`."
        raise SeveralTables(message, key, likely)
    if stated not in names:
        raise InputError(
            f"{where}: `data.{key}` is {quoted(stated)}, but the file holds {listing(names) or 'no other'}."
            f"{nearest(stated, names)}"
        )
    return stated


Batch = tuple[list[list[str]], Ints]
"""A batch is some rows, with their line or row numbers."""


def from_rows(source: Source, batches: Iterable[Batch], wanted: Wanted) -> Table:
    """Build a table from the rows below `source.header`, a batch at a time to bound the memory."""
    index = wanted.column_positions(source.name, source.header)
    parts = {name: [Column.of(())] for name in index}
    positions, count = [source.positions], 0
    for batch in batches:
        rows, numbers = _padded_data_rows(source, *batch)
        count += len(rows)
        limits.enforce_rows(source.name, count)
        positions.append(numbers)
        cells = list(zip(*rows, strict=False))
        for name in list(parts) if rows else ():
            parts[name].append(column := Column.of(cells[index[name]]))
            if not wanted.keeps(name, len(column.labels)):
                del parts[name]
    columns = {name: Column.stacked(parts.pop(name)) for name in list(parts)}
    return Table(source.name, (replace(source, positions=np.concatenate(positions)),), columns)


def is_no_row(cells: Sequence[str]) -> bool:
    """Tell whether a line is blank, or only marks the end of the file."""
    filled = [cell for cell in map(tidy, cells) if cell]
    return not filled or (len(filled) == 1 and filled[0] in LAST_LINES)


def from_records(source: Source, records: Sequence[Mapping[str, str]], lines: Ints, wanted: Wanted) -> Table:
    """Build a table from rows that each name their own cells. A cell that a row lacks is empty."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise InputError(f"{source.name} holds no trials.")
    rows = ([record.get(name, "") for name in names] for record in records)
    batches = ((list(islice(rows, 500)), lines[at : at + 500]) for at in range(0, len(records), 500))
    return from_rows(replace(source, header=tuple(map(tidy, names))), batches, wanted)


def _padded_data_rows(source: Source, rows: list[list[str]], numbers: Ints) -> Batch:
    """Leave out empty rows, repeated headers and end marks, and pad the others to the header's width."""
    header, width = source.header, len(source.header)
    marks = {"", header[0], *LAST_LINES}
    odd_starts = {cell for cell in {row[0] for row in rows if row} if tidy(cell) in marks}
    odd = [i for i, row in enumerate(rows) if len(row) != width or row[0] in odd_starts]
    is_data = np.ones(len(rows), bool)
    names = [name for name in header if name]
    for i in odd:
        cells = [cell for cell in map(tidy, rows[i]) if cell]
        if is_no_row(cells) or cells == names:
            is_data[i] = False
        elif any(map(tidy, rows[i][width:])):
            raise InputError(
                f"{source.name}, line {numbers[i]}: there are {len(rows[i])} cells, but the header has "
                f"{width}. A cell that holds the separator, such as a number with a decimal comma, "
                "needs quotes around it."
            )
        else:
            rows[i] += [""] * (width - len(rows[i]))
    if is_data.all():
        return rows, numbers
    return [row for row, keep in zip(rows, is_data, strict=True) if keep], numbers[is_data]
