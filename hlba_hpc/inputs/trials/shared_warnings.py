"""The warnings about the data that a fit may store.

A warning may quote any file, column or cell. So those that are stored come from a second reading, of a table
that has only the study's columns and doesn't know its files' names.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from hlba_hpc.inputs.schema.data_spec import RT_SIGN
from hlba_hpc.inputs.tables.table import Table


def anonymous(table: Table, named: Collection[str]) -> Table:
    """Return the table with just the named columns, and with numbers in place of its files' names."""
    columns = {name: column for name, column in table.columns.items() if name in (*named, RT_SIGN)}
    sources = tuple(
        replace(source, name=f"data file {number}", header=tuple(columns))
        for number, source in enumerate(table.sources, 1)
    )
    return Table("The table of trials", sources, columns)


def with_count_of_rest(shared: Sequence[str], total: int) -> tuple[str, ...]:
    """Add a warning that says how many of the data's `total` warnings aren't among the shared ones."""
    rest = total - len(shared)
    notice = (
        f"Run `hlba check` on the study to see {rest:,} more warning{'s' * (rest > 1)} about the data. "
        "Results don't repeat a warning that names a file, or a column or rows that weren't fitted."
    )
    return (*shared, *[notice] * (rest > 0))
