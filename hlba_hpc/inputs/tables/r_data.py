"""Turns the data frames that R saved, alone or in lists, into tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.frames import VALUE_LABELS
from hlba_hpc.inputs.tables.r_objects import NA_INTEGER, RObject, parse_r
from hlba_hpc.inputs.tables.table import Table, Wanted
from hlba_hpc.inputs.tables.variables import Container, candidates, read_candidate, with_constants
from hlba_hpc.wording import listing

_VECTORS = ("logical", "integer", "double", "character")
_PLAIN_LISTS = {"list", "by", "AsIs", "vctrs_list_of"}  # A list of another class is a model or the like.
_SECONDS = {"mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LONGEST_CELL = 1000
_REMEDY = "In R, save the trials alone, with saveRDS(as.data.frame(trials), FILE)."


def read_r(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    limits.enforce_size(str(file), file.stored.stat().st_size)
    try:
        root = parse_r(file.stored.read_bytes(), spec.encoding)
        found = candidates(_converted(root, False)) or candidates(_converted(root, True))
    except RecursionError:
        raise InputError(f"{file} holds an object that is nested too deeply to read. {_REMEDY}") from None
    if not found:
        names = f", but only {listing(dict(root.values))}" if root.kind == "pairlist" else ""
        raise InputError(f"{file} holds no data frame or list of them{names}. {_REMEDY}")
    return read_candidate(str(file), found, spec, wanted)


def _converted(value: RObject, loosely: bool) -> Any:
    """Return a frame, a container or None. `loosely`, a matrix or a list of vectors is a table too."""
    classes, names = value.attribute("class"), value.attribute("names")
    if value.kind == "pairlist":
        return Container({name: _converted(own, loosely) for name, own in value.values}, is_workspace=True)
    if value.kind != "list":
        return _matrix(value) if loosely and value.kind in _VECTORS else None
    if "data.frame" in classes:
        return _unnested(value)
    if classes and not _PLAIN_LISTS & set(classes):
        return None
    names = names or [name for own in value.attribute("dimnames")[:1] for name in own.values]
    is_named = all(names) and len(set(names)) == len(value.values)
    keys = names if is_named else map(str, range(1, len(value.values) + 1))
    members = {key: _converted(own, loosely) for key, own in zip(keys, value.values, strict=True)}
    if is_named:
        vectors = {key: own for key, own in zip(names, value.values, strict=True) if own.kind in _VECTORS}
        singles = {key: _cell(own) for key, own in vectors.items() if len(own.values) == 1}
        lengths = [len(own.values) for own in vectors.values() if len(own.values) > 1]
        if loosely and lengths.count(rows := max(lengths, key=lengths.count, default=0)) > 1:
            members[""] = _frame(value, rows)
        members = {key: with_constants(member, singles) for key, member in members.items()}
    return Container(members, is_numbered=not is_named)


def _unnested(value: RObject) -> Any:
    """Convert a data frame. If a column holds a frame in each row, as tidyr nests them, list those too."""
    names = value.attributes.get("row.names", RObject()).values
    is_counted = len(names) == 2 and names[0] == NA_INTEGER
    frame = _frame(value, abs(int(names[1])) if is_counted else len(names))
    members = {}
    for name, column in zip(value.attribute("names"), value.values, strict=False):
        is_list = column.kind == "list" and "data.frame" not in column.attribute("class")
        if is_list and any("data.frame" in own.attribute("class") for own in column.values):
            rows = frame.drop(columns=name).astype(object).to_dict("records")
            inner = (
                with_constants(_converted(own, False), row)
                for own, row in zip(column.values, rows, strict=True)
            )
            members[name] = Container({str(at): own for at, own in enumerate(inner, 1)}, is_numbered=True)
    return Container({"": frame} | members) if members else frame


def _frame(value: RObject, rows: int) -> Any:
    import pandas as pd

    rows = min(rows, limits.ROWS + 1)  # A longer frame gets no columns, and is refused if it is chosen.
    columns = list(_columns(value, rows, ""))
    frame = pd.DataFrame(dict(enumerate(_series(own) for _, own in columns)), pd.RangeIndex(rows))
    frame.columns = pd.Index([name for name, _ in columns], object)
    frame.attrs[VALUE_LABELS] = {name: _value_labels(own) for name, own in columns}
    return frame


def _columns(value: RObject, rows: int, prefix: str) -> Iterator[tuple[str, RObject]]:
    """Yield the columns that have a value for each row, so also the narrow matrix that `scale` makes."""
    for name, column in zip(value.attribute("names"), value.values, strict=False):
        classes = column.attribute("class")
        if "data.frame" in classes:
            yield from _columns(column, rows, f"{prefix}{name}.")
        elif column.kind in (*_VECTORS, "list") and len(column.values) == rows and "POSIXlt" not in classes:
            yield f"{prefix}{name or ''}", column


def _matrix(value: RObject) -> Any:
    import pandas as pd

    shape = value.attribute("dim")
    if len(shape) != 2 or min(shape) < 2 or len(value.values) > limits.SHEET_CELLS:
        return None
    cells = _series(value).to_numpy().reshape(shape, order="F")
    names = [name for own in value.attribute("dimnames")[1:] for name in own.values]
    return pd.DataFrame(cells, columns=names) if names else cells


def _series(column: RObject) -> Any:
    """Convert a vector to what it stands for, by its class. Declared missing values are missing."""
    import pandas as pd

    classes = set(column.attribute("class"))
    if column.kind == "list":
        return pd.Series([_cell(own) for own in column.values], dtype=object)
    values = np.asarray(column.values, object if column.kind == "character" else None)
    if "factor" in classes:
        levels = column.attribute("levels")
        distinct = [level for level in dict.fromkeys(levels) if level is not None]
        texts = np.array([None, *levels], object)[np.maximum(values, 0).astype(int)]
        return pd.Series(pd.Categorical(texts, distinct, ordered="ordered" in classes))
    if "integer64" in classes and column.kind == "double":  # bit64 keeps an integer in the bits of a double.
        return pd.Series(pd.arrays.IntegerArray(values.view("i8"), values.view("i8") == -(2**63)))
    if column.kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(values != 0, values == NA_INTEGER))
    is_whole = column.kind == "integer"
    series = pd.Series(
        pd.arrays.IntegerArray(values.astype("i8"), values == NA_INTEGER) if is_whole else values
    )
    if classes & {"Date", "POSIXct"} and column.kind != "character":
        seconds = series.astype(float) * (_SECONDS["days"] if "Date" in classes else 1)
        moments = seconds.where(seconds.abs() < 1e11).mul(1000).round().to_numpy().astype("datetime64[ms]")
        return pd.Series(np.datetime_as_string(moments, "D" if "Date" in classes else "ms")).replace(
            "NaT", None
        )
    if "difftime" in classes:
        return series * _SECONDS.get("".join(column.attribute("units")), 1)
    series = series.mask(series.isin(column.attribute("na_values")))
    ends = column.attribute("na_range")
    return series.mask(series.between(*ends).fillna(False)) if len(ends) == 2 else series


def _cell(value: RObject) -> Any:
    """Convert a short vector to its one value, a list of its several, or None."""
    if value.kind not in _VECTORS or len(value.values) > _LONGEST_CELL:
        return None
    if value.kind == "logical" or "class" in value.attributes:
        cells = _series(value).dropna().tolist()
    else:  # A list may have millions of these, and a series takes long to make.
        cells = [x for x in np.array(value.values, object) if x == x and x not in (None, NA_INTEGER)]
    return cells[0] if len(cells) == 1 else cells or None


def _value_labels(column: RObject) -> dict[Any, str]:
    """Return the labels that haven, or the package foreign, keeps beside a column's codes."""
    labels = column.attributes.get("labels") or column.attributes.get("value.labels")
    if labels is None or labels.kind not in _VECTORS or "levels" in column.attributes:
        return {}
    return {code: word for code, word in zip(labels.values, labels.attribute("names"), strict=False) if word}
