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
from hlba_hpc.inputs.tables.table import NoHeader, Table, Wanted, check_width, choose

_HEADER_BYTES, _COMPRESSED = 128, 15  # of MathWorks' MAT-File Format, level 5
_DEEPEST = 3
_WORKSPACE = "workspace"  # the name for variables that are each one column


def read_matlab(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    import pandas as pd

    variables = {name: value for name, value in _load(file).items() if not name.startswith("__")}
    found = dict(_tables(variables, "", 0))
    if not found:
        raise InputError(
            f"{file} holds no table, matrix, or struct of trials. In MATLAB, use writetable to save a CSV."
        )
    headed = [name for name, table in found.items() if wanted.found_in(_names(table)) >= 2]
    name = choose(str(file), "object", spec.object, list(found), headed or list(found))
    table, where = found[name], f"{file}, variable {name}"
    limits.enforce_cells(where, table.size)
    if isinstance(table, np.ndarray):
        if spec.columns is None:
            raise NoHeader(where, min(table.shape))
        table = table.T if table.shape[1] > table.shape[0] else table
        check_width(where, table.shape[1], spec.columns)
        table = pd.DataFrame(table, columns=spec.columns)
    return read_frame(table, wanted, where)


def _names(table: Any) -> list[str]:
    return [str(name) for name in getattr(table, "columns", ())]


def _load(file: DataFile) -> dict[str, Any]:
    """SciPy reads neither version 7.3 nor objects such as tables and strings, which mat-io does."""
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


def _tables(fields: Mapping[str, Any], name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Each data frame or bare matrix in a struct. Single values beside one, such as an id, join it."""
    import pandas as pd

    singles = {key: cell for key, value in fields.items() if (cell := _cell(value)) is not None}
    vectors = {key: cells for key, value in fields.items() if (cells := _vector(value)) is not None}
    rows = max(
        (len(cells) for cells in vectors.values()), key=list(map(len, vectors.values())).count, default=0
    )
    columns = {key: cells for key, cells in vectors.items() if len(cells) == rows}
    if len(columns) > 1:
        yield name or _WORKSPACE, pd.DataFrame(singles | columns)
    for key, value in fields.items():
        path = f"{name}.{key}" if name else key
        is_struct = isinstance(value, np.ndarray) and value.dtype.names is not None
        if is_struct and value.size == 1:
            if depth < _DEEPEST:
                yield from _tables({k: value.flat[0][k] for k in value.dtype.names}, path, depth + 1)
        elif isinstance(table := _table(value), pd.DataFrame):
            yield path, table.assign(**{k: cell for k, cell in singles.items() if k not in table})
        elif table is not None:
            yield path, table


def _table(value: Any) -> Any:
    import pandas as pd

    if not isinstance(value, np.ndarray):
        return value if isinstance(value, pd.DataFrame) else None
    if value.dtype.names:  # a struct for each trial
        cells = {key: [_cell(trial[key]) for trial in value.flat] for key in value.dtype.names}
        return pd.DataFrame(cells, dtype=object) if value.size else None
    if value.ndim != 2 or min(value.shape) < 2:
        return None
    if value.dtype != object:
        return value
    grid = np.frompyfunc(_cell, 1, 1)(value)
    is_headed = all(isinstance(cell, str) for cell in grid[0])
    return pd.DataFrame(grid[1:], columns=grid[0]) if is_headed else grid


def _cell(value: Any) -> Any:
    """A number or a text, which MATLAB wraps in an array. None for anything else."""
    while isinstance(value, np.ndarray) and value.size == 1 and value.dtype.names is None:
        value = value.flat[0]
    return value if isinstance(value, str | int | float | np.number | np.bool_) else None


def _vector(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.Categorical):
        return value if len(value) > 1 else None
    if (
        not isinstance(value, np.ndarray)
        or value.dtype.names
        or not 1 < value.size == max(value.shape, default=1)
    ):
        return None
    return [_cell(item) for item in value.flat] if value.dtype == object else value.ravel()
