"""The columns that a study names: found in its table, recoded, and turned into factors."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.errors import InputError
from hlba_hpc.inputs import cell_text
from hlba_hpc.inputs.cell_text import Vocabulary, header_key, natural_order, tidy
from hlba_hpc.inputs.design.model_arrays import Factor, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec, Recode
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.table import Column, NoHeader, Table, first_row
from hlba_hpc.wording import listing, nearest, quoted


def named_columns(spec: DataSpec, asked: Collection[str]) -> dict[str, str]:
    """Map each column that the study takes from the table to the words for what names it."""
    named = dict.fromkeys(sorted(asked), "a formula")
    for key in ("levels", "keep", "exclude", "timeouts", "no_correct", "covariates", "extra_columns"):
        named |= dict.fromkeys(getattr(spec, key), f"`data.{key}`")
    for key, rule in (("exclude_first", spec.exclude_first), ("rt_outliers", spec.rt_outliers)):
        named |= dict.fromkeys(rule.per if rule else (), f"`data.{key}`")
    named = {name: reason for name, reason in named.items() if name not in spec.made_predictors}
    named |= {name: f"`data.{key}`" for name, key in spec.task_columns.items()}
    for key in ("deadline", "correct", "stimulus", "response", "rt"):
        if isinstance(name := getattr(spec, key), str):
            named[name] = f"`data.{key}`"
    named.pop(spec.subject, None)  # An id of several parts is made, and not read.
    named |= dict.fromkeys(spec.id_columns, "`data.subject`")
    named = {name: reason for name, reason in named.items() if name not in spec.recode}
    for name, recode in spec.recode.items():
        if recode.column == name or recode.column not in spec.recode:
            named[recode.column] = f"`data.recode.{name}`"
    return named


def optional_columns(spec: DataSpec, asked: Collection[str]) -> set[str]:
    """Return the default columns that a table may lack, since nothing in the study spells them out."""
    defaults = {"stimulus", "response"} if spec.correct else {"stimulus"}
    spelled = named_columns(spec.model_copy(update={"response": None, "stimulus": None}), asked)
    return defaults - spec.model_fields_set - set(spelled)


def require_columns(
    table: Table, named: dict[str, str], optional: Collection[str], among_others: bool = False
) -> None:
    """Refuse a table that lacks a named column. With `among_others`, it is one of several files."""
    header = [name for name in table.sources[0].header if name]
    absent = [name for name in named if name not in table.columns and name not in optional]
    if absent:
        name = absent[0]
        if any(map(cell_text.is_numeral, header)) and not headings_for("rt", header):
            raise NoHeader(f"{table.name} starts with {listing(header, 8)}, so it", len(header))
        remedy = "Correct the name"
        if named[name] == f"`data.{name}`":
            remedy = f"Give the column's name with `{name}: NAME` under `data`"
        if name == "response":
            remedy += ". If the table says only whether each response was correct, use `correct: NAME`"
        if among_others:
            remedy += ". If this file holds no trials, list it in `data.skip`"
        raise InputError(
            f"{table.name}: there is no column {quoted(name)}, which {named[name]} asks for."
            f"{nearest(name, header)} The columns are {listing(header, 30) or 'all unnamed'}. {remedy}."
        )


def with_recodes(table: Table, spec: DataSpec) -> Table:
    """Add the recoded columns. A value that a recode doesn't list keeps its text, to be excluded by it."""
    columns, waiting = dict(table.columns), dict(spec.recode)
    while waiting:
        ready = [name for name, new in waiting.items() if new.column == name or new.column not in waiting]
        if not ready:
            raise InputError(
                f"`data.recode`: {listing(waiting)} are made from each other. Give the new factors new names."
            )
        for name in ready:
            recode = waiting.pop(name)
            columns[name] = _recoded(name, recode, columns[recode.column])
    return replace(table, columns=columns)


def _recoded(name: str, recode: Recode, column: Column) -> Column:
    vocabulary = column.vocabulary()
    listed = {value for values in recode.levels.values() for value in values}
    new: dict[str, str] = {}
    for level, values in recode.levels.items():
        for old in (old for value in values for old in vocabulary.find(value, listed)):
            if new.setdefault(old, level) != level:
                raise InputError(
                    f"`data.recode.{name}` lists {quoted(old)} under both {quoted(new[old])} and "
                    f"{quoted(level)}. Keep one."
                )
    labels = column.labels.tolist()
    new_labels = (new.get(old, old) for old in labels)
    recoded = Column.coded(new_labels, column.codes, tuple(map(tidy, recode.levels)))
    return replace(recoded, unlisted=np.array([old not in new for old in labels], bool))


def cells_as_named(spec: DataSpec, name: str, column: Column) -> np.ndarray:
    """Return each row's text for a plain table. A label that the study takes as its code gives way to it."""
    recodes = (recode for recode in spec.recode.values() if recode.column == name)
    listed = {value for recode in recodes for values in recode.levels.values() for value in values}
    listed |= {*(stated_order(spec, name) or ())}
    is_number = name in spec.covariates and name not in spec.recode
    codes = {word: code for code, word in column.value_labels.items() if code in listed or is_number}
    return np.array([codes.get(text, text) for text in column.labels.tolist()], object)[column.codes]


def refuse_unlisted(table: Table, name: str, rows: Flags) -> None:
    """Refuse any value in these rows for which the column's recode has no level."""
    column = table.columns[name]
    if column.unlisted is None:
        return
    bad = rows & column.unlisted[column.codes] & ~column.isin([""])
    if bad.any():
        raise table.refuse(
            bad,
            f"`data.recode.{name}` has no level for {listing(column.values(bad))}",
            "List each value under one of its levels, or leave those trials out with `data.exclude`.",
        )


def stated_order(spec: DataSpec, name: str) -> list[str] | None:
    """Return the levels that `data.levels` lists for a column, or None."""
    return next((order for key, order in spec.levels.items() if header_key(key) == header_key(name)), None)


def spellings_in_order(
    values: Collection[str], order: Sequence[str], key: str, labels: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Map each value that `order` lists to its spelling there, in that order."""
    vocabulary, names = Vocabulary(values, labels), [tidy(name) for name in order]
    arranged: dict[str, str] = {}
    for name in names:
        for value in vocabulary.find(name, names):
            if value in arranged:
                raise InputError(f"`data.{key}` lists {quoted(value)} twice. Keep one.")
            arranged[value] = name or value
    return arranged


def order_key(order: Sequence[str]) -> Callable[[str], tuple[object, ...]]:
    """Make a sort key that puts the levels in `order` first, and any others in natural order."""
    rank = {level: index for index, level in enumerate(order)}
    return lambda value: (rank.get(value, len(rank)), natural_order(value))


def orders_from_file(trials: Trials, spec: DataSpec, used: Collection[str]) -> dict[str, list[str]]:
    """Return the entries of `data.levels` that a text file needs, to keep these trials' order of levels."""
    orders = {name: trials.factors[name].levels for name in used if name in trials.factors}
    if spec.response and not spec.responses:
        orders[spec.response] = trials.responses
    return {
        name: list(levels)
        for name, levels in orders.items()
        if list(levels) != sorted(levels, key=natural_order)
        and not (stated_order(spec, name) or name in spec.recode or name in spec.made_predictors)
    }


def factor_of(table: Table, name: str, rows: Flags, order: Sequence[str] | None = None) -> Factor:
    """Make a factor of a column in these rows, with the levels that occur, in `order` if one is stated."""
    column = table.columns[name]
    values = [value for value in column.values(rows) if value]
    if order is None:
        values.sort(key=order_key(column.order))
        spelled = {value: value for value in values}
    else:
        spelled = spellings_in_order(values, order, f"levels.{name}", column.value_labels)
        if strays := [value for value in values if value not in spelled]:
            raise table.refuse(
                rows & column.isin(strays),
                f"{quoted(name)} has {listing(strays)}, which `data.levels` doesn't list",
                "List every level there, or leave those trials out with `data.exclude`.",
            )
    levels = {level: code for code, level in enumerate(dict.fromkeys(spelled.values()))}
    codes = column.lookup({value: levels[level] for value, level in spelled.items()})
    return Factor(tuple(levels), codes[rows])


def refuse_lookalikes(table: Table, name: str, rows: Flags, levels: Sequence[str], key: str) -> None:
    """Refuse levels such as `Speed` beside `speed`, which are far more often a slip than two conditions."""
    seen: dict[str, str] = {}
    for level in levels:
        twin = seen.setdefault(cell_text.value_key(level), level)
        if twin != level:
            rarer = min((rows & table.columns[name].isin([text]) for text in (level, twin)), key=np.sum)
            raise InputError(
                f"{table.place(first_row(rarer))}: {quoted(name)} has both {quoted(twin)} and "
                f"{quoted(level)}. If they are the same, join them with `data.recode`. If not, list both in "
                f"`data.{key}`."
            )


def blank_rows(column: Column, but: Collection[str] = ()) -> Flags:
    """Mark the rows that hold nothing, or a word for nothing such as NA."""
    blanks = [value for value in column.values() if cell_text.means_nothing(value) and value not in but]
    return column.isin(blanks)
