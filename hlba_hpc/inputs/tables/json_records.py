"""Reads JSON and JSON Lines: a list of trials, objects that hold such lists, or a data frame's columns."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import as_text
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.table import (
    NoHeader,
    Source,
    Table,
    Wanted,
    check_width,
    choose_table,
    from_records,
)

_GAP = re.compile(r"[\s,\ufeff\x1a]*")
_DEEPEST = 3  # An object that is nested deeper stays one cell.

Record = dict[str, Any]


def read_json(source: Source, text: str, spec: FileSpec, wanted: Wanted) -> Table:
    try:
        values = list(_parse_values(text))
        # Only a whole file is a data frame. A line's lists, such as several keys, are one trial's.
        whole = values[0] if len(values) == 1 else None
        frame = isinstance(whole, dict) and (_pandas_rows(whole) or _rows_of_columns(whole))
        items: list[Any] = frame or [item for value in values for item in _rows_in(value)]
        if items and all(isinstance(item, list) for item in items):
            items = _with_stated_names(source.name, items, spec.columns)
        if not all(isinstance(item, dict) for item in items):
            raise InputError(f"{source.name}: this JSON is not a list of trials. Export them as CSV.")
        records = [dict(_flattened_cells(trial)) for trial in _trial_records(source.name, items, spec.object)]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source.name}, line {error.lineno}, character {error.colno}: this is not valid JSON "
            f"({error.msg}). Mend it there, or list the file in `data.skip`."
        ) from None
    except RecursionError:
        raise InputError(f"{source.name}: this JSON is nested too deeply to be trials.") from None
    return from_records(replace(source, typed=True), records, np.arange(1, len(records) + 1), wanted)


def _parse_values(text: str) -> Iterator[Any]:
    """Parse one JSON value after another, as JSON Lines and JATOS write them. Numbers keep their digits."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    at = 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        value, at = decoder.raw_decode(text, gap.end())
        yield value


def _rows_in(value: Any) -> list[Any]:
    """List the rows in a JSON value, be they objects or lists of cells."""
    if isinstance(value, list):
        if value and all(isinstance(item, list) and all(isinstance(x, dict) for x in item) for item in value):
            return [record for item in value for record in item]
        return value if all(isinstance(item, dict | list) for item in value) else [value]
    return [value]


def _pandas_rows(value: Record) -> list[Record] | None:
    """Return the rows of a data frame that pandas saved with `orient` split, columns or index, or None."""
    names, rows = value.get("columns"), value.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        is_table = all(isinstance(row, list) and len(row) == len(names) for row in rows)
        return [dict(zip(map(str, names), row, strict=True)) for row in rows] if is_table else None
    if len(value) < 2 or not all(isinstance(part, dict) for part in value.values()):
        return None
    index = dict.fromkeys(row for part in value.values() for row in part)
    if all(map(str.isdigit, index)):
        return [{name: part.get(row) for name, part in value.items()} for row in index]
    return list(value.values()) if all(map(str.isdigit, value)) else None


def _rows_of_columns(value: Record) -> list[Record] | None:
    """Return the rows of an object that has a list for each column, or None. One trial has a single RT."""
    columns = {name: part for name, part in value.items() if isinstance(part, list)}
    are_even = len(set(map(len, columns.values()))) == 1
    is_table = len(columns) > 1 and are_even and not _keys_of_record_lists(value)
    if not is_table or set(headings_for("rt", value)) - set(columns):
        return None
    return [value | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_stated_names(where: str, rows: list[list[Any]], stated: list[str] | None) -> list[Record]:
    if stated is None:
        raise NoHeader(where, len(rows[0]))
    for row in rows:
        check_width(where, len(row), stated)
    return [dict(zip(stated, row, strict=True)) for row in rows]


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _keys_of_record_lists(record: Record) -> list[str]:
    return [name for name, value in record.items() if _is_list_of_records(value)]


def _has_rt_key(records: Iterable[Record]) -> bool:
    return bool(headings_for("rt", {key for record in records for key in record}))


def _trial_records(where: str, records: list[Record], stated: str | None) -> list[Record]:
    """Return the records, or the trials inside them if each is a subject's, with their id beside a list."""
    names = list(dict.fromkeys(name for record in records for name in _keys_of_record_lists(record)))
    if stated is None and (not names or _has_rt_key(records)):
        return records
    lists = {name: [record for record in records if _is_list_of_records(record.get(name))] for name in names}
    timed = [name for name in names if _has_rt_key(trial for own in lists[name] for trial in own[name])]
    if stated is None and not timed and len(records) > 1:
        return records
    name = choose_table(where, "object", stated, names, timed or names)
    return [
        {key: value for key, value in record.items() if not isinstance(value, list)} | trial
        for record in lists[name]
        for trial in record[name]
    ]


def _flattened_cells(record: Record, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flattened_cells(value, f"{prefix}{name}.", depth + 1)
        elif isinstance(value, dict | list):
            yield prefix + name, json.dumps(value, ensure_ascii=False)
        else:
            yield prefix + name, "" if value is None else as_text(value)
