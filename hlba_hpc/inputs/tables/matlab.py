"""Finds the trials among the variables of a MATLAB file."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile, inflated_size
from hlba_hpc.inputs.tables.frames import read_frame
from hlba_hpc.inputs.tables.table import NoHeader, Table, Wanted, check_width, choose_table

_HEADER_BYTES, _COMPRESSED = 128, 15  # See MathWorks' MAT-File Format, level 5.
_DEEPEST = 3
_WORKSPACE = "workspace"  # This names the table of variables that are each one column.


def read_matlab(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    import pandas as pd

    variables = {name: value for name, value in _load_variables(file).items() if not name.startswith("__")}
    found = dict(_tables_in(variables, "", 0))
    if not found:
        raise InputError(
            f"{file} holds no table, matrix, or struct of trials. In MATLAB, use writetable to save a CSV."
        )
    headers = {name: list(map(str, getattr(table, "columns", ()))) for name, table in found.items()}
    headed = [name for name, header in headers.items() if wanted.found_in(header) >= 2]
    name = choose_table(str(file), "object", spec.object, list(found), headed or list(found))
    table, where = found[name], f"{file}, variable {name}"
    limits.enforce_cells(where, table.size)
    if isinstance(table, np.ndarray):
        if spec.columns is None:
            raise NoHeader(where, min(table.shape))
        table = table.T if table.shape[1] > table.shape[0] else table
        check_width(where, table.shape[1], spec.columns)
        table = pd.DataFrame(table, columns=spec.columns)
    return read_frame(table, wanted, where)


def _load_variables(file: DataFile) -> dict[str, Any]:
    """Load with SciPy, or with mat-io for version 7.3 and for objects such as tables and strings."""
    from scipy import io

    version = io.matlab.matfile_version(str(file.stored))[0]
    limits.enforce_size(str(file), _unpacked_size(file, version))
    if version < 2 and "__function_workspace__" not in (
        variables := io.loadmat(file.stored, appendmat=False)
    ):
        return variables
    try:
        from matio import load_from_mat
    except ImportError:
        raise InputError(
            f"{file} holds MATLAB objects such as tables, or is of version 7.3. Reading it takes the "
            "`matlab` extra: run `pip install mat-io`."
        ) from None
    return load_from_mat(str(file.stored))


def _unpacked_size(file: DataFile, version: int) -> int:
    size = file.stored.stat().st_size
    if version == 2:
        import h5py

        sizes: list[int] = []
        with h5py.File(file.stored, "r") as content:
            content.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return sum(sizes)
    with file.stored.open("rb") as content:
        order = "<" if content.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while version == 1 and size <= limits.UNPACKED_BYTES and len(tag := content.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = content.tell() + length
            if kind == _COMPRESSED:
                size += inflated_size(content, length, limits.UNPACKED_BYTES)
            content.seek(end)
    return size


def _tables_in(fields: Mapping[str, Any], name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield each data frame or bare matrix in a struct. Single values beside one, such as an id, join it."""
    import pandas as pd

    singles = {key: cell for key, value in fields.items() if (cell := _as_cell(value)) is not None}
    vectors = {key: cells for key, value in fields.items() if (cells := _as_column(value)) is not None}
    lengths = [len(cells) for cells in vectors.values()]
    rows = max(lengths, key=lengths.count, default=0)
    columns = {key: cells for key, cells in vectors.items() if len(cells) == rows}
    if len(columns) > 1:
        yield name or _WORKSPACE, pd.DataFrame(singles | columns)
    for key, value in fields.items():
        path = f"{name}.{key}" if name else key
        is_struct = isinstance(value, np.ndarray) and value.dtype.names is not None
        if is_struct and value.size == 1:
            if depth < _DEEPEST:
                yield from _tables_in({k: value.flat[0][k] for k in value.dtype.names}, path, depth + 1)
        elif isinstance(table := _as_table(value), pd.DataFrame):
            yield path, table.assign(**{k: cell for k, cell in singles.items() if k not in table})
        elif table is not None:
            yield path, table


def _as_table(value: Any) -> Any:
    """Return a variable as a data frame or a bare matrix, or None if it is neither."""
    import pandas as pd

    if not isinstance(value, np.ndarray):
        return value if isinstance(value, pd.DataFrame) else None
    if value.dtype.names:  # It has a struct for each trial.
        cells = {key: [_as_cell(trial[key]) for trial in value.flat] for key in value.dtype.names}
        return pd.DataFrame(cells, dtype=object) if value.size else None
    if value.ndim != 2 or min(value.shape) < 2:
        return None
    if value.dtype != object:
        return value
    grid = np.frompyfunc(_as_cell, 1, 1)(value)
    is_headed = all(isinstance(cell, str) for cell in grid[0])
    return pd.DataFrame(grid[1:], columns=grid[0]) if is_headed else grid


def _as_cell(value: Any) -> Any:
    """Take a number or a text out of the array that MATLAB wraps it in. Return None for anything else."""
    while isinstance(value, np.ndarray) and value.size == 1 and value.dtype.names is None:
        value = value.flat[0]
    return value if isinstance(value, str | int | float | np.number | np.bool_) else None


def _as_column(value: Any) -> Any:
    """Return a variable's cells if it is a vector, or else None."""
    import pandas as pd

    if isinstance(value, pd.Categorical):
        return value if len(value) > 1 else None
    is_array = isinstance(value, np.ndarray) and not value.dtype.names
    if not is_array or not 1 < value.size == max(value.shape, default=1):
        return None
    return [_as_cell(item) for item in value.flat] if value.dtype == object else value.ravel()
