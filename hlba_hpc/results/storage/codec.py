"""Frozen dataclasses to HDF5 and back. Only the reader's type hints decide what is built, never the file.

A dataclass, dict or mixed tuple is a group. An array, number, text or tuple of texts is a dataset.
None is an empty dataset. The parts of a result take their names from `format`; those of a checkpoint, whose
layout isn't promised, from their fields.
"""

import functools
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints
from urllib.parse import quote, unquote

import h5py
import numpy as np

from hlba_hpc.results.storage.format import DATASETS

HEADER_BYTES = 60_000  # HDF5 has room for 64 kB in the header of a dataset.

_hints = functools.cache(get_type_hints)


def members(value: Any) -> dict[str, Any] | None:
    """Return the parts of a dataclass, named tuple, dict or sequence by name, or None for anything else."""
    if is_dataclass(value):
        return {name: getattr(value, field) for name, field in _stored_fields(type(value)).items()}
    if isinstance(value, tuple | list):
        return dict(zip(getattr(value, "_fields", map(str, range(len(value)))), value, strict=True))
    return value if isinstance(value, dict) else None


def _stored_fields(kind: type) -> dict[str, str]:
    """Map each stored name of a class to the field that it stands for."""
    names = [f.name for f in fields(kind) if f.init] if is_dataclass(kind) else _hints(kind)
    datasets = DATASETS.get(kind) or {name: name for name in names}
    if odd := set(names) ^ set(datasets.values()):
        raise NotImplementedError(f"storage/format.py and {kind.__name__} differ in {', '.join(sorted(odd))}")
    return datasets


def write(group: h5py.Group, parts: dict[str, Any]) -> None:
    """Store each of the parts in the group, under its name."""
    for name, value in parts.items():
        if value is None:
            group[name] = h5py.Empty("i1")
        elif _is_text(value):
            text = np.strings.encode(value, "utf-8", "surrogatepass")
            _write_array(group, name, text.astype(h5py.string_dtype("utf-8", max(text.itemsize, 1))))
        elif (inner := members(value)) is not None:
            if isinstance(value, dict):
                inner = {escape(key): item for key, item in inner.items()}
            write(group.create_group(name, track_order=True), inner)
        else:
            _write_array(group, name, np.asarray(value))


def read(node: h5py.Group | h5py.Dataset, hint: Any) -> Any:
    """Rebuild the value of type `hint` that `write` stored. A field that the file lacks takes its default."""
    kind, arguments = _resolve_hint(hint)
    if isinstance(node, h5py.Dataset):
        if node.shape is None:
            return None
        array = np.asarray(node[()])
        if kind is np.ndarray:
            return array
        if array.ndim and kind is not tuple:
            raise TypeError(f"{node.name} holds an array, where {hint} is expected")
        if array.dtype.kind == "S":
            array = np.strings.decode(array, "utf-8", "surrogatepass")
        return tuple(array.tolist()) if kind is tuple else array.tolist()
    if kind is dict:
        return {_unescape(name): read(node[name], arguments[1]) for name in node}
    if kind in (tuple, list):
        hints = arguments[:1] * len(node) if kind is list or arguments[-1] is ... else arguments
        return kind(read(node[str(place)], item) for place, item in enumerate(hints))
    stored = {field: node[name] for name, field in _stored_fields(kind).items() if name in node}
    return kind(**{field: read(part, _hints(kind)[field]) for field, part in stored.items()})


def _resolve_hint(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return the class that a hint stands for, and its arguments. A union's is its first but None."""
    kind, arguments = get_origin(hint) or hint, get_args(hint)
    if hasattr(kind, "__value__"):  # From NumPy 2.5, `NDArray` is an alias made by a `type` statement.
        return _resolve_hint(kind.__value__)
    if kind in (Union, UnionType):
        return next(option for option in map(_resolve_hint, arguments) if option[0] not in (None, NoneType))
    return kind, arguments


def _write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    """Store an array under a checksum: the header's for a small one, and its own for a large one."""
    if array.nbytes > HEADER_BYTES:
        group.create_dataset(name, data=array, fletcher32=array.ndim > 0)
        return
    parent, _, name = name.rpartition("/")
    group = group.require_group(parent) if parent else group
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_layout(h5py.h5d.COMPACT)
    layout.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(array.dtype, logical=True), h5py.h5s.create_simple(array.shape)
    h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, layout))[...] = array


def _is_text(value: Any) -> bool:
    items = value if type(value) is tuple and value else (value,)
    return all(isinstance(item, str) for item in items)


def escape(key: str) -> str:
    """Percent-encode a key, which may be users' text: HDF5 gives "/", "." and the empty name a meaning."""
    return quote(key, safe="", errors="surrogatepass").replace(".", "%2E") or "%"


def _unescape(name: str) -> str:
    return "" if name == "%" else unquote(name, errors="surrogatepass")
