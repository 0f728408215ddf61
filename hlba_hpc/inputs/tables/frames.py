"""Reads tables whose columns have types: data frames, and the files of Arrow, SPSS and Stata."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import as_text, tidy
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.table import Column, Source, Table, Wanted

VALUE_LABELS = "hlba_value_labels"
"""A reader puts {column: {code: label}} under this key of a frame's `attrs`."""


def read_frame(frame: Any, wanted: Wanted, name: str = "the data frame") -> Table:
    """Turn a pandas DataFrame into a table of text. A named index counts as a column."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a pandas DataFrame, not {type(frame).__name__}.")
    labels = frame.attrs.get(VALUE_LABELS, {})
    indexes = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(indexes) if indexes else frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy them for each column.
    return _table_from_series(name, frame.columns, len(frame), lambda k: frame.iloc[:, k], wanted, labels)


def _table_from_series(
    name: str,
    names: Sequence[Any],
    rows: int,
    series: Callable[[int], Any],
    wanted: Wanted,
    labels: Mapping[str, Mapping[Any, str]],
) -> Table:
    """Build a table of text from the pandas Series that `series` gives for each column's position."""
    import pandas as pd

    limits.enforce_rows(name, rows)
    header = tuple(tidy(as_text(label)) for label in names)
    columns = {}
    for key, index in wanted.column_positions(name, header).items():
        values = series(index)
        if values.dtype == object:  # It may hold lists, and both 1 and True, which hash alike.
            values = values.map(as_text, na_action="ignore")
        elif values.dtype.kind == "m":
            values = values / pd.Timedelta(seconds=1)
        elif isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder())
        codes, distinct = pd.factorize(values)
        if wanted.keeps(key, len(distinct)):
            # As an array, a float32 keeps its own digits.
            plain = np.asarray(distinct) if values.dtype.kind == "f" else distinct
            column = Column.coded(["", *map(as_text, plain)], codes + 1, _stated_order(values.dtype))
            words = {tidy(as_text(code)): tidy(word) for code, word in labels.get(names[index], {}).items()}
            columns[key] = column.with_value_labels(words) if words else column
    return Table(name, (Source(name, header, np.arange(1, rows + 1)),), columns)


def _stated_order(dtype: Any) -> tuple[str, ...]:
    """Return a categorical's levels, unless they only have the alphabetical order that is the default."""
    stated = [as_text(level) for level in getattr(dtype, "categories", ())]
    return tuple(map(tidy, stated)) if stated != sorted(stated) or getattr(dtype, "ordered", False) else ()


def read_parquet(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(file.stored) as content:
        schema, rows = content.schema_arrow, content.metadata.num_rows
        return _read_arrow(file, schema, rows, lambda name: content.read([name]).column(0), wanted)


def read_feather(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from pyarrow import feather

    limits.enforce_size(str(file), file.stored.stat().st_size)
    content = feather.read_table(file.stored, memory_map=False)
    return _read_arrow(file, content.schema, len(content), content.column, wanted)


def _read_arrow(file: DataFile, schema: Any, rows: int, read: Callable[[str], Any], wanted: Wanted) -> Table:
    from pyarrow import types

    # pandas and R store a factor's levels in order. Other programs list values as they first occur.
    has_factors = {b"pandas", b"r"} & set(schema.metadata or ())

    def series(index: int) -> Any:
        column = read(schema.names[index])
        values = column.to_pandas(integer_object_nulls=True)
        if not types.is_dictionary(column.type) or column.type.ordered or has_factors:
            return values
        is_by_chance = list(values.dropna().unique()) == list(values.cat.categories)
        return values.astype(object) if is_by_chance else values

    return _table_from_series(str(file), schema.names, rows, series, wanted, {})


def read_spss(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    import pyreadstat

    about = pyreadstat.read_sav(str(file.stored), metadataonly=True, encoding=spec.encoding)[1]
    width = about.number_columns or 1
    limits.enforce_cells(str(file), (about.number_rows or 0) * width)
    most = limits.SHEET_CELLS // width + 1  # A file need not state its rows.
    frame, about = pyreadstat.read_sav(str(file.stored), encoding=spec.encoding, row_limit=most)
    limits.enforce_cells(str(file), frame.size)
    frame.attrs[VALUE_LABELS] = about.variable_value_labels
    return read_frame(frame, wanted, str(file))


def read_stata(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    """Read the values with pandas, which keeps a float's own digits, and their labels with ReadStat."""
    import pandas as pd
    import pyreadstat

    limits.enforce_size(str(file), file.stored.stat().st_size)
    frame = pd.read_stata(file.stored, convert_categoricals=False, convert_dates=False)
    about = pyreadstat.read_dta(str(file.stored), metadataonly=True, encoding=spec.encoding)[1]
    frame.attrs[VALUE_LABELS] = about.variable_value_labels
    return read_frame(frame, wanted, str(file))
