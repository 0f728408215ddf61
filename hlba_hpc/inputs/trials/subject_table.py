"""Joins a table of one row per subject, such as participants.tsv, to their trials."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, value_key
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.tables.conventions import headings_like_ids
from hlba_hpc.inputs.tables.formats import read_table
from hlba_hpc.inputs.tables.sources import opened_files
from hlba_hpc.inputs.tables.table import Column, Table, Wanted
from hlba_hpc.inputs.trials.subject_ids import id_sources, joined_column
from hlba_hpc.wording import listing, quoted

_KEY = "`data.subject_table`"


def read_subject_table(spec: DataSpec, folder: Path, named: Collection[str]) -> Table | None:
    """Read `data.subject_table`, with its columns of ids renamed to match the trials'."""
    if (own := spec.subject_table) is None:
        return None
    try:
        with opened_files(own, folder) as files:
            if len(files) > 1:
                raise InputError(f"this is {len(files)} files. Name one.")
            table = read_table(files[0], own, Wanted([*named, *(own.subject or ())], everything=True))
    except InputError as error:
        raise InputError(f"{_KEY}: {str(error).replace('`data.', '`data.subject_table.')}") from None
    keys = id_sources(spec)
    names = own.subject or (keys if len(keys) > 1 else [id_column(table, keys[0])])
    form = "NAME" if len(keys) == 1 else f"[{', '.join(['NAME'] * len(keys))}]"
    remedy = (
        f"Name {'it' if len(keys) == 1 else 'each'}, as in `subject_table: {{path: FILE, subject: {form}}}`."
    )
    if len(names) != len(keys):
        raise InputError(f"{_KEY} needs one column for each of {listing(keys)}, in that order. {remedy}")
    for name in (name for name in names if name not in table.columns):
        raise InputError(
            f"{table.name}: there is no column of ids{f' named {quoted(name)}' if name else ''} among "
            f"{listing(table.columns)}. {remedy}"
        )
    others = {key: column for key, column in table.columns.items() if key not in names}
    ids = {key: table.columns[name] for key, name in zip(keys, names, strict=True)}
    return replace(table, columns=others | ids)


def id_column(people: Table, usual: str) -> str:
    """Guess the column of ids: the one named `usual`, or else one named like ids. Return "" for none."""
    same = [name for name in people.columns if header_key(name) == header_key(usual)]
    likely = [*same, *headings_like_ids(people.columns)]
    return likely[0] if likely else ""


def rows_of_ids(ids: Sequence[str], listed: Sequence[str]) -> dict[str, int]:
    """Find each id's place in `listed`. If no other id is as close, 1 finds 001 and sub-01."""

    def without_padding(text: str) -> str:
        return re.sub(r"^(sub-)?0*(?=.)", "", value_key(text))

    exact = {text: row for row, text in enumerate(listed) if text}
    places: dict[str, list[int]] = {}
    for text, row in exact.items():
        places.setdefault(without_padding(text), []).append(row)
    askers = Counter(map(without_padding, ids))
    keys = {text: without_padding(text) for text in ids}
    near = {
        text: places[key][0] for text, key in keys.items() if len(places.get(key, ())) == 1 == askers[key]
    }
    return near | {text: exact[text] for text in ids if text in exact}


def with_subject_table(table: Table, people: Table, spec: DataSpec, named: Collection[str]) -> Table:
    """Add each column of `people` to the rows of its subject."""
    keys = id_sources(spec)
    for key in (key for key in keys if key not in table.columns):
        raise InputError(f"{table.name}: there is no column {quoted(key)} by which to join {_KEY}.")
    theirs, ours = joined_column(people, keys), joined_column(table, keys)
    listed = theirs.labels[theirs.codes].tolist()
    if twice := [text for text, count in Counter(listed).items() if text and count > 1]:
        problem = f"{quoted(twice[0])} has several rows"
        raise people.refuse(theirs.isin(twice[:1]), problem, f"{_KEY} needs one per subject.")
    ids = [text for text in ours.values() if text]
    respelled = {key: _spelled_like(table.columns[key], people.columns[key]) for key in keys}
    places = {text: row for row, text in enumerate(listed) if text}
    row, columns = joined_column(replace(table, columns=respelled), keys).lookup(places), dict(table.columns)
    added = {name: column for name, column in people.columns.items() if name not in keys}
    if (row < 0).all() and any(name in named and name not in columns for name in added):
        raise InputError(
            f"{people.name}: its ids ({listing(listed, 3)}) are not those of the trials ({listing(ids, 3)}). "
            "Spell them alike, or name the right column in `data.subject_table.subject`."
        )
    for name, column in added.items():
        texts = ["" if text == "n/a" else text for text in column.labels[column.codes].tolist()]
        own = Column.of([*texts, ""])  # The last is for a subject with no row.
        joined = replace(column, labels=own.labels, codes=own.codes[row])
        if name in columns and name in named:
            _refuse_disagreement(table, name, joined, people.name)
        columns.setdefault(name, joined)
    absent = [text for text in ours.values(row < 0) if text]
    warnings = [f"{people.name} has no row for {listing(absent)}."] if absent else []
    return replace(table, columns=columns, warnings=(*table.warnings, *warnings))


def _spelled_like(ours: Column, theirs: Column) -> Column:
    """Give each id the spelling that it has in the table of subjects, or no text if it isn't there."""
    listed = theirs.values()
    places = rows_of_ids([text for text in ours.values() if text], listed)
    return Column.coded(
        (listed[places[text]] if text in places else "" for text in ours.labels.tolist()), ours.codes
    )


def _refuse_disagreement(table: Table, name: str, joined: Column, people: str) -> None:
    own, theirs = (
        np.array([value_key(text) for text in column.labels.tolist()], object)[column.codes]
        for column in (table.columns[name], joined)
    )
    if (differs := (own != theirs) & (theirs != "")).any():
        problem = f"{quoted(name)} is not what {people} says"
        raise table.refuse(differs, problem, "Rename the column in one of the two.")
