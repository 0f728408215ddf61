"""The keys of `data` that go by the subjects' ids, and so don't suit new subjects."""

from typing import Any

from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.schema.data_spec import DataSpec

_KEYS = ("keep", "exclude", "recode", "levels")


def id_rules(data: DataSpec) -> dict[str, Any]:
    """Map the name of each key that goes by ids, such as "keep.subject", to its value."""
    columns = _columns_of_ids(data)
    rules = {
        f"{key}.{name}": rule
        for key in _KEYS
        for name, rule in getattr(data, key).items()
        if header_key(name) in columns
    }
    return rules | ({"subject_table": None} if data.subject_table else {})


def recodes_of_ids(data: DataSpec) -> list[str]:
    """Name the recodes that make the ids, or are made from them."""
    return [name for name in data.recode if header_key(name) in _columns_of_ids(data)]


def without_id_rules(data: DataSpec) -> DataSpec:
    """Return the `data` section for a table that has been through those keys, and holds what they made."""
    rules = id_rules(data)
    rest = {
        key: {n: own for n, own in getattr(data, key).items() if f"{key}.{n}" not in rules} for key in _KEYS
    }
    return data.model_copy(update=rest | {"subject_table": None})


def _columns_of_ids(data: DataSpec) -> set[str]:
    """Return the header keys of the columns of ids, and of all that recodes connect with them."""
    columns = set(map(header_key, [data.subject, *data.id_columns]))
    pairs = [{header_key(name), header_key(recode.column)} for name, recode in data.recode.items()]
    for _ in pairs:  # A recode may build on another.
        columns = columns.union(*(pair for pair in pairs if pair & columns))
    return columns
