"""Guesses which columns are the experiment's conditions."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.cell_text import means_nothing, value_key
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.tables.conventions import BOOKKEEPING, Tool, headings_like, outcome_word
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.misread_columns import restated_outcome

_MOST_LEVELS = 6
_PREDICTIVE = 0.1  # A factor predicts the choices if it gets this much more of them right than chance.
_RARE = 0.02  # A level is rare if it has less than this share of the trials.


@dataclass(frozen=True)
class Conditions:
    """The columns that look like factors within subjects, and between them."""

    within: list[str] = field(default_factory=list)  # The likeliest comes first.
    between: list[str] = field(default_factory=list)
    has_match: bool = True  # This is true if the correct response is known.
    shown: str | None = None  # Where it isn't known, the choices follow this factor.


def guess_conditions(trials: Trials, selection: Selection, tool: Tool, but: Collection[str]) -> Conditions:
    """Find the columns that look like conditions, and restate no stimulus, outcome or earlier column."""
    rows, columns = selection.kept, selection.table.columns
    answered, has_match = trials.response != TIMEOUT, bool((trials.stimulus >= 0).any())
    spec = selection.spec
    taken = {spec.subject, spec.rt, spec.response, spec.stimulus, spec.correct, *spec.timeouts}
    taken |= {recode.column for recode in spec.recode.values()}
    taken |= (set(columns) - set(trials.factors)) | set(but)
    within: dict[str, Ints] = {}
    between = []
    likely = headings_like(".*(cond|congr|comp|group).*|trial_type", columns)
    for name in dict.fromkeys([*likely, *columns]):
        if name in taken or len(columns[name].used(rows)) > 2 * _MOST_LEVELS or _is_bookkeeping(name, tool):
            continue
        values, codes = columns[name].values(rows), columns[name].coding(rows)[rows]
        if not _look_like_levels(values) or np.bincount(codes).min() < _RARE * len(codes):
            continue
        if _determines(trials.subject, codes):
            between += [name] * (len(values) < len(trials.subjects))
        elif not (
            any(_determines(cause, codes) for cause in (trials.stimulus + 1, *within.values()))
            or _determines(trials.response[answered], codes[answered])
            or restated_outcome(trials, codes)
        ):
            within[name] = codes
    shown = None if has_match else _best_predictor(within, trials.subject, trials.response)
    return Conditions([name for name in within if name != shown], between, has_match, shown)


def _is_bookkeeping(name: str, tool: Tool) -> bool:
    is_reserved = "`" in name or name in ("match", "accumulator")
    return is_reserved or any(headings_like(pattern, [name]) for pattern in (BOOKKEEPING, tool.bookkeeping))


def _look_like_levels(values: list[str]) -> bool:
    is_whole = "" not in values and not any(text != "None" and means_nothing(text) for text in values)
    is_outcome = {True, False} <= set(map(outcome_word, values))
    are_distinct = len(set(map(value_key, values))) == len(values)
    return is_whole and are_distinct and not is_outcome and 2 <= len(values) <= _MOST_LEVELS


def _best_predictor(factors: dict[str, Ints], subject: Ints, response: Ints) -> str | None:
    """Find the factor that best predicts each subject's choices, if one does. It is the stimulus."""

    def hits(codes: Ints) -> float:
        """Return the share of choices that are the commonest in their cell."""
        cell = np.unique(subject.astype(np.int64) * _MOST_LEVELS + codes, return_inverse=True)[1]
        counts = np.zeros((cell.max() + 1, response.max() + 2))
        np.add.at(counts, (cell, response), 1)
        return float(counts.max(axis=1).sum() / len(response))

    # Small cells predict something by chance, which a shuffle measures.
    chance = {name: hits(np.random.default_rng(0).permutation(codes)) for name, codes in factors.items()}
    gains = {name: hits(codes) - chance[name] for name, codes in factors.items()}
    return max((name for name in gains if gains[name] > _PREDICTIVE), key=gains.__getitem__, default=None)


def _determines(cause: Ints, codes: Ints) -> bool:
    """Tell whether each value of `cause` goes with one code only."""
    return len(np.unique(cause.astype(np.int64) * _MOST_LEVELS + codes)) == len(np.unique(cause))
