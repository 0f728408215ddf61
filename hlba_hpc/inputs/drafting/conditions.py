"""Guesses which columns are the experiment's conditions."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.cell_text import header_key, means_nothing, value_key
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.tables.conventions import RECORDS, Tool, headings_like, outcome_word
from hlba_hpc.inputs.trials.doubts.choices import restated_outcome
from hlba_hpc.inputs.trials.doubts.predictors import Predictor
from hlba_hpc.inputs.trials.doubts.reading import Reading, determines

_MOST_LEVELS = 6
_RARE = 0.02  # A level is rare if it has less than this share of the trials.


@dataclass(frozen=True)
class Conditions:
    """The columns that look like factors within subjects, and between them."""

    within: list[str] = field(default_factory=list)  # The likeliest comes first.
    between: list[str] = field(default_factory=list)
    has_match: bool = True  # This is true if the correct response is known.
    shown: Predictor | None = None  # Where it isn't known, the choices follow this column.


def guess_conditions(
    reading: Reading, shown: Predictor | None, tool: Tool, but: Collection[str]
) -> Conditions:
    """Find the columns that look like conditions, and restate no stimulus, outcome or earlier column."""
    trials, selection = reading.trials, reading.selection
    rows, columns = selection.kept, selection.table.columns
    answered, has_match = trials.response != TIMEOUT, bool((trials.stimulus >= 0).any())
    spec = selection.spec
    taken = {spec.subject, spec.rt, spec.response, spec.stimulus, spec.correct, *spec.timeouts}
    taken |= {recode.column for recode in spec.recode.values()}
    taken |= (set(columns) - {*trials.factors, *spec.id_columns}) | set(but) | {shown.name if shown else ""}
    keys = Counter(map(header_key, selection.table.sources[0].header))
    taken |= {name for name in columns if keys[header_key(name)] > 1}  # A formula can't tell these apart.
    within: dict[str, Ints] = {}
    between = []
    likely = headings_like(".*(cond|congr|comp|group).*|trial_type", columns)
    for name in dict.fromkeys([*likely, *columns]):
        if name in taken or len(columns[name].used(rows)) > 2 * _MOST_LEVELS or _is_bookkeeping(name, tool):
            continue
        values, codes = columns[name].values(rows), columns[name].coding(rows)[rows]
        if not _look_like_levels(values) or np.bincount(codes).min() < _RARE * len(codes):
            continue
        if determines(trials.subject, codes):
            between += [name] * (len(values) < len(trials.subjects))
        elif not (
            any(determines(cause, codes) for cause in (trials.stimulus + 1, *within.values()))
            or determines(trials.response[answered], codes[answered])
            or restated_outcome(trials, codes)
        ):
            within[name] = codes
    return Conditions(list(within), between, has_match, shown)


def _is_bookkeeping(name: str, tool: Tool) -> bool:
    is_reserved = "`" in name or name in ("match", "accumulator")
    return is_reserved or any(headings_like(pattern, [name]) for pattern in (RECORDS, tool.bookkeeping))


def _look_like_levels(values: list[str]) -> bool:
    is_whole = "" not in values and not any(text != "None" and means_nothing(text) for text in values)
    is_outcome = {True, False} <= set(map(outcome_word, values))
    are_distinct = len(set(map(value_key, values))) == len(values)
    return is_whole and are_distinct and not is_outcome and 2 <= len(values) <= _MOST_LEVELS
