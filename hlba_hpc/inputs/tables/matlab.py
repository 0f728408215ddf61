"""Finds the trials among the variables of a MATLAB file."""

import struct
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile, inflated_size
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.table import Table, Wanted
from hlba_hpc.inputs.tables.variables import Container, candidates, read_candidate, with_constants

_HEADER_BYTES, _COMPRESSED = 128, 15  # See MathWorks' MAT-File Format, level 5.
_DEEPEST = 6
_WORKSPACE = "workspace"  # This names the table of variables that are each one column.


def read_matlab(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    variables = {name: value for name, value in _load_variables(file).items() if not name.startswith("__")}
    members = _members(variables, wanted, 0)
    if "" in members:
        members = {_WORKSPACE: members.pop("")} | members
    if not (found := candidates(Container(members, is_workspace=True))):
        raise InputError(
            f"{file} holds no table, matrix, or struct of trials. In MATLAB, use writetable to save a CSV."
        )
    return read_candidate(str(file), found, spec, wanted)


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


def _members(fields: Mapping[str, Any], wanted: Wanted, depth: int) -> dict[str, Any]:
    """Convert a struct's fields. Its vectors make a table named "", and single values join every table."""
    import pandas as pd

    singles = {key: cell for key, value in fields.items() if (cell := _as_cell(value)) is not None}
    vectors = {key: cells for key, value in fields.items() if (cells := _as_column(value)) is not None}
    lengths = [len(cells) for cells in vectors.values()]
    timed = [len(vectors[key]) for key in headings_for("rt", vectors)]
    rows = max([n for n in timed if lengths.count(n) > 1] or lengths, key=lengths.count, default=0)
    columns = {key: cells for key, cells in vectors.items() if len(cells) == rows}
    members = {"": pd.DataFrame(singles | columns)} if len(columns) > 1 else {}
    for key, value in fields.items():
        member = _converted(value, wanted, depth + 1)
        # A workspace's single values are often what a loop left behind, such as the last subject's id.
        members[key] = (
            member if isinstance(member, Container) and not depth else with_constants(member, singles)
        )
    return members


def _converted(value: Any, wanted: Wanted, depth: int) -> Any:
    """Turn a variable into a data frame, a bare matrix or a container, or None if it holds none of them."""
    import pandas as pd

    if not isinstance(value, np.ndarray) or not value.size or depth > _DEEPEST:
        return value if isinstance(value, pd.DataFrame) else None
    if value.dtype.names and value.size == 1:
        return Container(_members(_fields(value), wanted, depth))
    is_grid = value.ndim == 2 and min(value.shape) > 1
    if value.dtype.names is None and value.dtype != object:
        return value if is_grid else None
    if all(_fields(element) or not np.size(element) for element in value.flat):
        return _structs(value, wanted, depth)
    if is_grid and any(_as_cell(element) is not None for element in value.flat):
        grid = np.frompyfunc(_as_cell, 1, 1)(value)
        is_headed = all(isinstance(cell, str) for cell in grid[0])
        return pd.DataFrame(grid[1:], columns=grid[0]) if is_headed else grid
    return _listed(value, wanted, depth)


def _fields(value: Any) -> dict[str, Any]:
    """Return the fields of one struct, or nothing for any other value."""
    is_struct = isinstance(value, np.ndarray | np.void) and value.dtype.names and value.size == 1
    return {key: value.flat[0][key] for key in value.dtype.names} if is_struct else {}


def _listed(value: np.ndarray, wanted: Wanted, depth: int) -> Container:
    """Number an array's elements from 1. Each row of a grid of them is a list of its own."""
    array = np.atleast_1d(value.squeeze())
    convert = _listed if array.ndim > 1 else _converted
    parts = array[:, None] if array.dtype.names and array.ndim == 1 else array
    return Container({str(at): convert(part, wanted, depth + 1) for at, part in enumerate(parts, 1)}, True)


def _structs(value: np.ndarray, wanted: Wanted, depth: int) -> Any:
    """Convert several structs: each is a trial, unless what it holds looks more like trials than it does."""
    import pandas as pd

    def merit(names: Collection[str]) -> tuple[float, bool]:
        return -min(headings_for("rt", names).values(), default=np.inf), wanted.found_in(list(names)) >= 2

    structs = [own for own in map(_fields, value.flat) if own]
    keys = dict.fromkeys(key for own in structs for key in own)
    trials = pd.DataFrame({key: [_as_cell(own.get(key)) for own in structs] for key in keys}, dtype=object)
    singles = [key for key in keys if trials[key].notna().mean() > 0.5]
    fullest = max(structs, key=lambda own: sum(map(np.size, own.values())), default={})
    inner = candidates(Container(_members(fullest, wanted, depth))).values()
    if inner and merit({name for own in inner for name in own.header} - {*singles}) >= merit(singles):
        return _listed(value, wanted, depth)
    return trials if structs else None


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
    if value.dtype != object:
        return value.ravel()
    cells = np.frompyfunc(_as_cell, 1, 1)(value.ravel())  # As objects, whole numbers never become floats.
    return cells if any(cell is not None for cell in cells) else None
