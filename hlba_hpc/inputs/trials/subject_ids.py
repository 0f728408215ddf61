"""One id from several columns, such as control/7 from a group and a number that starts again in each."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.tables.table import Column, Table


def id_sources(spec: DataSpec) -> list[str]:
    """Name the table's own columns of ids, before any recode."""
    return [spec.recode[name].column if name in spec.recode else name for name in spec.id_columns]


def with_joined_ids(table: Table, spec: DataSpec) -> Table:
    """Add the column of whole ids, where several columns make them."""
    return replace(table, columns=table.columns | {spec.subject: joined_column(table, spec.id_columns)})


def joined_column(table: Table, names: Sequence[str]) -> Column:
    """Make the whole ids from these columns. A row that lacks a part has no id."""
    parts = [table.columns[name] for name in names]
    if len(parts) == 1:
        return parts[0]
    codes, examples = combinations((part.coding() for part in parts), len(table))
    texts = zip(*(part.labels[part.codes[examples]].tolist() for part in parts), strict=True)
    return Column.coded((_joined(own) if all(own) else "" for own in texts), codes)


def own_part(ids: Sequence[str], spec: DataSpec, predictors: Collection[str]) -> tuple[str, list[str]]:
    """Return the column of ids that does most to tell these people apart, and their texts in it."""
    if len(spec.id_columns) == 1:
        return spec.subject, list(ids)
    texts = dict(zip(spec.id_columns, zip(*map(_parts, ids), strict=True), strict=True))
    name = max(reversed(texts), key=lambda name: (name not in predictors, len(set(texts[name]))))
    return name, list(texts[name])


def renumbered(
    ids: Sequence[str], numbers: Iterable[int], spec: DataSpec, predictors: Collection[str]
) -> tuple[str, ...]:
    """Give each of these people one of the numbers, and keep the rest of the id, such as the group."""
    if len(spec.id_columns) == 1:
        return tuple(map(str, numbers))
    at = spec.id_columns.index(own_part(ids, spec, predictors)[0])
    every = zip(numbers, map(_parts, ids), strict=True)
    return tuple(_joined([*parts[:at], str(number), *parts[at + 1 :]]) for number, parts in every)


def _joined(parts: Iterable[str]) -> str:
    """Join the parts with slashes. A part's own slash is escaped, so that no two people share an id."""
    return "/".join(re.sub(r"([\\/])", r"\\\1", part) for part in parts)


def _parts(whole: str) -> list[str]:
    return [re.sub(r"(?s)\\(.)", r"\1", part) for part in re.findall(r"(?s)(?:\\.|[^\\/])+", whole)]
