"""Which rows are trials, and a count of the others by reason and subject."""

from collections import Counter

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, natural_order
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.exclusion_spec import Comparison, Rule
from hlba_hpc.inputs.tables.numerals import read_numbers
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.subject_ids import with_joined_ids
from hlba_hpc.wording import listing, nearest, quoted

_COMPARE = {"above": np.greater, "at_least": np.greater_equal, "below": np.less, "at_most": np.less_equal}


class MissingValues(InputError):
    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class Selection:
    """Which rows of a table are kept. A row that is dropped is counted once, under the first reason."""

    def __init__(self, table: Table, spec: DataSpec) -> None:
        self.table, self.spec = with_joined_ids(table, spec), spec
        self.kept = np.ones(len(table), bool)
        self.excluded: dict[str, dict[str, int]] = {}
        self.dropped_by: Counter[str] = Counter()  # This counts rows by the column that dropped them.
        self.timeouts_dropped = False  # This is set by the rules that `dropped_by` doesn't count.
        self.ruled_out: list[tuple[str, Flags]] = []  # Each rule has its column and the rows that it drops.
        self.warnings = list(table.warnings)
        if not len(table):
            raise InputError(f"{table.name} has a header but no trials. It needs one row per trial.")
        for compares in (False, True):  # Lists of values go first, so that they can remove what is no number.
            for key, verb in (("keep", "is not"), ("exclude", "is")):
                for name, rule in getattr(spec, key).items():
                    if isinstance(rule, Comparison) == compares:
                        self._rule_out(key, name, rule, f"{name} {verb} {rule_in_words(rule)}")

    def drop(self, rows: Flags, reason: str, remedy: str = "Check `data.exclude` and `data.keep`.") -> None:
        """Drop these rows and count them by subject. Refuse to drop the last trial."""
        rows = rows & self.kept
        if not rows.any():
            return
        subject = self.table.columns[self.spec.subject]
        counts = self.excluded.get(reason, {})
        for code, count in zip(*np.unique(subject.codes[rows], return_counts=True), strict=True):
            counts[subject.labels[code]] = counts.get(subject.labels[code], 0) + int(count)
        self.excluded[reason] = {name: counts[name] for name in sorted(counts, key=natural_order)}
        self.kept &= ~rows
        if not self.kept.any():
            why = "; ".join(f"{key}: {sum(by.values()):,}" for key, by in self.excluded.items())
            raise InputError(f"{self.table.name}: no trial is left after the exclusions ({why}). {remedy}")

    def table_rows(self, among_kept: Flags) -> Flags:
        """Turn a mark on each kept row into a mark on each row of the table."""
        rows = np.zeros_like(self.kept)
        rows[self.kept] = among_kept
        return rows

    def handle_missing(self, rows: Flags, name: str, other_remedies: str = "") -> None:
        """Refuse the kept rows that lack a value, or drop them if the study asks for that."""
        rows = rows & self.kept
        if self.spec.missing == "exclude":
            self.dropped_by[name] += int(rows.sum())
            self.drop(rows, f"{name} is missing", f"Check that {quoted(name)} is the right column.")
        elif rows.any():
            texts = [text for text in self.table.columns[name].values(rows) if text]
            refusal = self.table.refuse(
                rows,
                f"{quoted(name)} is missing" + (f", written as {listing(texts)}" if texts else ""),
                f"To leave such rows out and have them counted, add `missing: exclude` under `data`. "
                f"{other_remedies}".rstrip(),
            )
            raise MissingValues(str(refusal), name)

    def _rule_out(self, key: str, name: str, rule: Rule, reason: str) -> None:
        """Drop rows by a rule of `keep` or `exclude`, and note whether they may have been time-outs."""
        rows = self.matches(key, name, rule) != (key == "keep")
        self.ruled_out.append((name, rows))
        unusable = rows = rows & self.kept
        if isinstance(rule, Comparison):
            numbers = read_numbers(self.table, name, self.kept, self.spec.decimal, codes=True)
            numbers = np.abs(numbers) if self.spec.signed_rt else numbers
            unusable = rows & ~(numbers > 0)
            if self.spec.deadline is not None and header_key(name) == header_key(self.spec.rt):
                # A time-out that is logged at its deadline goes with the slowest responses.
                self.timeouts_dropped |= bool((rows & (numbers >= np.nanmax(numbers, initial=0))).any())
        self.dropped_by[name] += int(unusable.sum())
        self.drop(rows, reason)

    def matches(self, key: str, name: str, rule: Rule) -> Flags:
        """Mark the rows in which the column `name` meets a rule of `data.KEY`."""
        if not isinstance(rule, Comparison):
            return self._rows_with_any(key, name, rule)
        numbers = read_numbers(self.table, name, self.kept, self.spec.decimal, codes=True)
        return meets(rule, numbers)

    def _rows_with_any(self, key: str, name: str, values: list[str]) -> Flags:
        """Mark the rows that hold one of these values. Warn of a value that is absent or spelt otherwise."""
        column, people = self.table.columns[name], np.zeros_like(self.kept)
        if name in self.spec.id_columns and name != self.spec.subject:  # A whole id names just one person.
            ids = self.table.columns[self.spec.subject]
            people = ids.isin(values)
            values = [value for value in values if not value or value not in ids.values(people)]
        present = column.values()
        vocabulary = column.vocabulary()
        found = {value: vocabulary.find(value) for value in values}
        for value in (value for value, spellings in found.items() if not spellings):
            self.warnings.append(
                f"`data.{key}` names {quoted(value)} in {quoted(name)}, but no row has it."
                f"{nearest(value, present[:1000])} The column holds {listing(present)}."
            )
        matched = {spelling for spellings in found.values() for spelling in spellings}
        if others := [text for value in values for text in vocabulary.alike(value) if text not in matched]:
            self.warnings.append(
                f"`data.{key}` doesn't cover {listing(others)} in {quoted(name)}, which is spelt a little "
                "differently. Add it if it means the same."
            )
        return column.isin(matched) | people


def meets(rule: Comparison, numbers: Floats) -> Flags:
    """Mark the numbers that meet all the bounds of a comparison. NaN, an empty cell, meets none."""
    return np.all([_COMPARE[word](numbers, bound) for word, bound in rule.bounds.items()], axis=0)


def rule_in_words(rule: Rule) -> str:
    if isinstance(rule, Comparison):
        return " and ".join(f"{word.replace('_', ' ')} {bound:.12g}" for word, bound in rule.bounds.items())
    return " or ".join(value or "empty" for value in rule)
