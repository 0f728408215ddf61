"""One table from a study's files, with the columns that their paths and a table of subjects add."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import unwrapped
from hlba_hpc.inputs.schema.data_spec import PATH_FIELD, RT_SIGN, DataSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile, unpacked_name
from hlba_hpc.inputs.tables.conventions import PATH_LABELS
from hlba_hpc.inputs.tables.formats import read_table
from hlba_hpc.inputs.tables.sources import opened_files
from hlba_hpc.inputs.tables.table import Column, Table, Wanted, stack
from hlba_hpc.inputs.trials.columns import blank_rows, require_columns
from hlba_hpc.inputs.trials.subject_table import read_subject_table, with_subject_table
from hlba_hpc.wording import listing, quoted


def read_files(
    spec: DataSpec, folder: Path, named: dict[str, str], optional: Collection[str], everything: bool = False
) -> Table:
    """Read a study's files into one table. All may lack an `optional` column, but not just some."""
    wanted = wanted_columns(spec, named, everything)
    tables, rows = [], 0
    with opened_files(spec, folder) as files:
        for file in files:
            tables.append(read_table(file, spec, wanted))
            rows += len(tables[-1])
            limits.enforce_rows(str(spec.path), rows)
    tables = with_made_columns(with_path_columns(tables, files, spec), spec)
    people = read_subject_table(spec, folder, named)
    may_lack = [*optional, *(people.columns if people else ())]
    in_none = [name for name in may_lack if not any(name in table.columns for table in tables)]
    for table in tables:
        require_columns(table, named, in_none, among_others=len(tables) > 1)
    table = stack(str(spec.path), tables) if len(tables) > 1 else tables[0]
    return with_subject_table(table, people, spec, named) if people else table


def wanted_columns(spec: DataSpec, named: Collection[str], everything: bool = False) -> Wanted:
    """Ask the readers for the named columns, and for those that `data.merge` joins."""
    return Wanted([*named, *(name for names in spec.merge.values() for name in names)], everything)


def with_path_columns(tables: Sequence[Table], files: Sequence[DataFile], spec: DataSpec) -> list[Table]:
    """Add the columns of `from_path`. If the files then have no subject, make each file one."""
    tables = list(tables)
    for template in spec.from_path:
        for at, (table, file) in enumerate(zip(tables, files, strict=True)):
            fields = path_fields(template, file.name)
            if fields is None and not set(PATH_FIELD.findall(template)) & set(table.columns):
                if set(spec.id_columns) <= set(table.columns) and len(files) == 1:
                    continue  # The trials have been gathered already, as simulated ones are.
                raise InputError(
                    f"{file}: its path has nothing like {quoted(template)}. Correct `data.from_path`, or "
                    "list the file in `data.skip`."
                )
            for name, text in (fields or {}).items():
                tables[at] = tables[at].with_constant(name, text)
    is_glob = len(files) > 1 or "*" in f"{spec.path}{spec.members}"
    if is_glob and "subject" in spec.id_columns and not any("subject" in table.columns for table in tables):
        names = subject_names([unpacked_name(file.name) for file in files])
        tables = [table.with_constant("subject", name) for table, name in zip(tables, names, strict=True)]
        if not spec.from_path and (
            doubt := _warning_of_shared_id(names) or _warning_of_list(tables[0], spec)
        ):
            tables[0] = replace(tables[0], warnings=(*tables[0].warnings, doubt))
    return tables


def path_fields(template: str, path: Path) -> dict[str, str] | None:
    """Extract the parts of a path that a template names, from as near to the file's name as it fits."""
    parts = PATH_FIELD.split(template)  # Texts and names alternate.
    texts = [re.escape(text).replace(r"\*", "[^/]*?").replace(r"\?", "[^/]") for text in parts[::2]]
    start = r"(?<![^\W_])" if parts[0][:1].isalnum() else "" if parts[0] else "^"
    last = "([^/]+?)" if parts[-1] else r"([^\W_]+)"
    pattern = re.compile(start + "([^/]+?)".join(texts[:-1]) + last + texts[-1])
    for depth in range(1, len(path.parts) + 1):
        if found := pattern.search("/".join(path.parts[-depth:])):
            return dict(zip(parts[1::2], found.groups(), strict=True))
    return None


def subject_names(files: Sequence[Path]) -> list[str]:
    """Name a subject after each file: by its name, or else by its folder, or else by both."""
    root = os.path.commonpath([file.absolute().parent for file in files])
    paths = [file.absolute().relative_to(root) for file in files]
    for names in (
        [path.stem for path in paths],
        [path.parent.as_posix() for path in paths],
        [path.with_suffix("").as_posix() for path in paths],
    ):
        if len(set(names)) == len(names):
            return names
    raise InputError(
        f"{root}: some files differ only in their ending, so one subject would count twice. "
        "Narrow `data.path` to one kind of file."
    )


def _warning_of_shared_id(names: list[str]) -> str:
    """Return a warning if some names differ only in the number of a session or a run, or else ""."""
    label = rf"(?<![a-z])({PATH_LABELS['session']}|{PATH_LABELS['run']})[-_ ]?\d+"
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(re.sub(label, "", name, flags=re.IGNORECASE), name)) != name:
            return (
                f"Each file is fitted as a subject, but {listing([twin, name])} look like one person's. If "
                'they are, take the id from the path, as in `from_path: "sub-{subject}_"` under `data`.'
            )
    return ""


def _warning_of_list(table: Table, spec: DataSpec) -> str:
    """Return a warning if a file that is one subject holds a list of tables, or else ""."""
    elements = table.sources[0].elements
    if not elements or elements[0] in spec.id_columns or len(table.columns[elements[0]].values()) < 2:
        return ""
    return (
        f"Each file is fitted as a subject, but {table.name} holds a list of tables. If each of those is "
        f"another person's, write `subject: [subject, {elements[0]}]` under `data`."
    )


def with_made_columns(tables: Sequence[Table], spec: DataSpec) -> list[Table]:
    """Add the columns that `merge` and `signed_rt` make."""
    sources = (name for names in spec.merge.values() for name in names)
    absent = [name for name in sources if not any(name in table.columns for table in tables)]
    made = [_with_rt_sign(_with_merges(table, spec), spec) for table in tables]
    if absent:
        warning = f"`data.merge` names {listing(absent)}, but there is no such column."
        made[0] = replace(made[0], warnings=(*made[0].warnings, warning))
    return made


def _with_merges(table: Table, spec: DataSpec) -> Table:
    columns = dict(table.columns)
    for name, sources in spec.merge.items():
        parts = [table.columns[source] for source in sources if source in table.columns]
        if not parts:
            continue
        filled = np.array([~blank_rows(part) for part in parts])
        if (clash := filled.sum(axis=0) > 1).any():
            raise table.refuse(
                clash,
                f"more than one of {listing(sources)} has a value",
                "`data.merge` joins columns that are filled in different rows. Name just one of these.",
            )
        # A word for nothing, such as None, is kept where no column has more to say.
        source = (2 * filled + np.array([~part.isin([""]) for part in parts])).argmax(axis=0)
        whole = Column.stacked(parts)
        columns[name] = replace(whole, codes=whole.codes[source * len(table) + np.arange(len(table))])
    return replace(table, columns=columns)


def _with_rt_sign(table: Table, spec: DataSpec) -> Table:
    if not spec.signed_rt or spec.rt not in table.columns or RT_SIGN in table.columns:
        return table
    rt = table.columns[spec.rt]
    negative = rt.isin([text for text in rt.values() if unwrapped(text).startswith(("-", "−"))])
    codes = np.where(blank_rows(rt), 2, ~negative)
    return replace(table, columns=table.columns | {RT_SIGN: Column.coded(["0", "1", ""], codes)})
