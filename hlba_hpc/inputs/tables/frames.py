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


def read_frame(frame: Any, wanted: Wanted, name: str = "the data frame") -> Table:
    """Turn a pandas DataFrame into a table of text. A named index counts as a column."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a pandas DataFrame, not {type(frame).__name__}.")
    indexes = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if indexes:
        frame = frame.reset_index(indexes)
    return _table_from_series(name, frame.columns, len(frame), lambda index: frame.iloc[:, index], wanted)


def _table_from_series(
    name: str, names: Sequence[Any], rows: int, series: Callable[[int], Any], wanted: Wanted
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
        codes, distinct = pd.factorize(values)
        if wanted.keeps(key, len(distinct)):
            stated = [as_text(level) for level in getattr(values.dtype, "categories", ())]
            order = () if stated == sorted(stated) else tuple(map(tidy, stated))
            # As an array, a float32 keeps its own digits.
            plain = np.asarray(distinct) if values.dtype.kind == "f" else distinct
            columns[key] = Column.coded(["", *map(as_text, plain)], codes + 1, order)
    return Table(name, (Source(name, header, np.arange(1, rows + 1)),), columns)


def read_parquet(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(file.stored) as content:
        names, rows = content.schema_arrow.names, content.metadata.num_rows
        return _table_from_series(str(file), names, rows, lambda k: _to_series(content, names[k]), wanted)


def _to_series(parquet_file: Any, name: str) -> Any:
    from pyarrow import types

    column = parquet_file.read([name]).column(0)
    if types.is_dictionary(column.type) and not column.type.ordered:
        column = column.cast(column.type.value_type)
    return column.to_pandas(integer_object_nulls=True)


def read_spss(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    import pyreadstat

    about = pyreadstat.read_sav(str(file.stored), metadataonly=True)[1]
    width = about.number_columns or 1
    limits.enforce_cells(str(file), (about.number_rows or 0) * width)
    most = limits.SHEET_CELLS // width + 1  # A file need not state its rows.
    frame, about = pyreadstat.read_sav(str(file.stored), encoding=spec.encoding, row_limit=most)
    limits.enforce_cells(str(file), frame.size)
    return read_frame(_with_value_labels(frame, about.variable_value_labels), wanted, str(file))


def read_stata(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    import pandas as pd

    limits.enforce_size(str(file), file.stored.stat().st_size)
    codes = pd.read_stata(file.stored, convert_categoricals=False, convert_dates=False)
    labels = {}
    for name in codes.select_dtypes("number"):
        if codes[name].nunique() <= 100:
            try:
                words = pd.read_stata(file.stored, columns=[name], convert_dates=False)[name]
            except ValueError:  # Two codes have one label.
                continue
            pairs = pd.DataFrame({"code": codes[name], "word": words}).dropna().drop_duplicates()
            labels[name] = {code: word for code, word in pairs.to_numpy(object) if isinstance(word, str)}
    return read_frame(_with_value_labels(codes, labels), wanted, str(file))


def _with_value_labels(frame: Any, labels: Mapping[str, Mapping[Any, str]]) -> Any:
    """Replace codes by their labels, in each column where every code has a label of its own."""
    import pandas as pd

    for name, words in labels.items():
        used = sorted(frame[name].dropna().unique())
        if used and len({words.get(code) for code in used} - {None}) == len(used):
            frame[name] = pd.Categorical(frame[name].map(words), [words[code] for code in used])
    return frame
