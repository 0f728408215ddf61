"""The columns that a study names: found in its table, recoded, and turned into factors."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import (
    Vocabulary,
    header_key,
    is_numeral,
    means_nothing,
    natural_order,
    tidy,
    value_key,
)
from hlba_hpc.inputs.design.model_arrays import Factor
from hlba_hpc.inputs.schema.data_spec import DataSpec, Recode
from hlba_hpc.inputs.tables.conventions import named_like
from hlba_hpc.inputs.tables.table import Column, NoHeader, Table, first
from hlba_hpc.wording import listing, nearest, quoted


def named_columns(spec: DataSpec, asked: Collection[str]) -> dict[str, str]:
    """Each column that the study takes from the table, and what names it."""
    named = dict.fromkeys(sorted(asked), "a formula")
    for key in ("levels", "keep", "exclude", "timeouts", "covariates"):
        named |= dict.fromkeys(getattr(spec, key), f"`data.{key}`")
    for key, rule in (("exclude_first", spec.exclude_first), ("rt_outliers", spec.rt_outliers)):
        named |= dict.fromkeys(rule.per if rule else (), f"`data.{key}`")
    named = {name: reason for name, reason in named.items() if name not in spec.made_predictors}
    named |= {name: f"`data.{key}`" for name, key in spec.task_columns.items()}
    for key in ("deadline", "correct", "stimulus", "response", "rt", "subject"):
        if isinstance(name := getattr(spec, key), str):
            named[name] = f"`data.{key}`"
    named = {name: reason for name, reason in named.items() if name not in spec.recode}
    for name, recode in spec.recode.items():
        if recode.column == name or recode.column not in spec.recode:
            named[recode.column] = f"`data.recode.{name}`"
    return named


def optional_columns(spec: DataSpec, asked: Collection[str]) -> set[str]:
    """The default names that a table may lack, since nothing in the study spells them out."""
    defaults = {"stimulus", "response"} if spec.correct else {"stimulus"}
    spelled = {*asked, *spec.levels, *spec.keep, *spec.exclude, *spec.covariates, spec.subject, spec.rt}
    spelled |= {spec.correct or "", str(spec.deadline), *(recode.column for recode in spec.recode.values())}
    spelled |= {
        *spec.timeouts,
        *spec.task_columns,
        *(n for rule in (spec.exclude_first, spec.rt_outliers) if rule for n in rule.per),
    }
    return defaults - spec.model_fields_set - spelled


def require(
    table: Table, named: dict[str, str], optional: Collection[str], among_others: bool = False
) -> None:
    header = [name for name in table.sources[0].header if name]
    absent = [name for name in named if name not in table.columns and name not in optional]
    if absent:
        name = absent[0]
        if any(map(is_numeral, header)) and not named_like("rt", header):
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
    """Adds the recodes. A value that a recode doesn't list keeps its text, so it can still be excluded."""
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
    vocabulary = Vocabulary(column.values())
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
    return replace(
        Column.coded((new.get(old, old) for old in labels), column.codes, tuple(map(tidy, recode.levels))),
        unlisted=np.array([old not in new for old in labels], bool),
    )


def refuse_unlisted(table: Table, name: str, rows: Flags) -> None:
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
    return next((order for key, order in spec.levels.items() if header_key(key) == header_key(name)), None)


def arrange(values: Collection[str], order: Sequence[str], key: str) -> dict[str, str]:
    """Maps each value that `order` lists to its spelling there, in that order."""
    vocabulary, names = Vocabulary(values), [tidy(name) for name in order]
    arranged: dict[str, str] = {}
    for name in names:
        for value in vocabulary.find(name, names):
            if value in arranged:
                raise InputError(f"`data.{key}` lists {quoted(value)} twice. Keep one.")
            arranged[value] = name or value
    return arranged


def factor(table: Table, name: str, rows: Flags, order: Sequence[str] | None = None) -> Factor:
    """The column in these rows. Its levels are those that occur, in `order` if one is stated."""
    column = table.columns[name]
    values = [value for value in column.values(rows) if value]
    if order is None:
        rank = {level: index for index, level in enumerate(column.order)}
        values.sort(key=lambda value: (rank.get(value, len(rank)), natural_order(value)))
        spelled = {value: value for value in values}
    else:
        spelled = arrange(values, order, f"levels.{name}")
        if strays := [value for value in values if value not in spelled]:
            raise table.refuse(
                rows & column.isin(strays),
                f"{quoted(name)} has {listing(strays)}, which `data.levels` doesn't list",
                "List every level there, or leave those trials out with `data.exclude`.",
            )
    levels = {level: code for code, level in enumerate(dict.fromkeys(spelled.values()))}
    codes = column.lookup({value: levels[level] for value, level in spelled.items()})
    return Factor(tuple(levels), codes[rows])


def refuse_twins(table: Table, name: str, rows: Flags, levels: Sequence[str], key: str) -> None:
    """`Speed` beside `speed` is far more often a slip than two conditions."""
    seen: dict[str, str] = {}
    for level in levels:
        twin = seen.setdefault(value_key(level), level)
        if twin != level:
            rarer = min((rows & table.columns[name].isin([text]) for text in (level, twin)), key=np.sum)
            raise InputError(
                f"{table.place(first(rarer))}: {quoted(name)} has both {quoted(twin)} and {quoted(level)}. "
                f"If they are the same, join them with `data.recode`. If not, list both in `data.{key}`."
            )


def blank(column: Column, but: Collection[str] = ()) -> Flags:
    """The rows that hold nothing, or a word for nothing such as NA."""
    return column.isin([value for value in column.values() if means_nothing(value) and value not in but])
