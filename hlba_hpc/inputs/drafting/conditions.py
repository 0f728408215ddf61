"""Guesses which columns are the experiment's conditions."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.cell_text import means_nothing, value_key
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.tables.conventions import BOOKKEEPING, Tool, headed, outcome_word
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.misread_columns import restated_outcome

_MOST_LEVELS = 6
_PREDICTIVE = 0.1  # a gain in the share of choices predicted
_RARE = 0.02  # of the trials


@dataclass(frozen=True)
class Conditions:
    within: list[str] = field(default_factory=list)  # the likeliest first
    between: list[str] = field(default_factory=list)
    has_match: bool = True  # whether the correct response is known
    shown: str | None = None  # where it isn't, the factor that the choices follow


def guess_conditions(trials: Trials, selection: Selection, tool: Tool, but: Collection[str]) -> Conditions:
    """A column that restates the stimulus, an outcome or an earlier column is no condition."""
    rows, columns = selection.kept, selection.table.columns
    answered, has_match = trials.response != TIMEOUT, bool((trials.stimulus >= 0).any())
    spec = selection.spec
    taken = {spec.subject, spec.rt, spec.response, spec.stimulus, spec.correct, *spec.timeouts}
    taken |= {
        *(recode.column for recode in spec.recode.values()),
        *(set(columns) - set(trials.factors)),
        *but,
    }
    within: dict[str, Ints] = {}
    between = []
    for name in sorted(
        columns, key=lambda name: not headed(".*(cond|congr|comp|group).*|trial_type", [name])
    ):
        if name in taken or len(columns[name].used(rows)) > 2 * _MOST_LEVELS or not _is_name(name, tool):
            continue
        values, codes = columns[name].values(rows), columns[name].coding(rows)[rows]
        if not _are_levels(values) or np.bincount(codes).min() < _RARE * len(codes):
            continue
        if _fixes(trials.subject, codes):
            between += [name] * (len(values) < len(trials.subjects))
        elif not (
            any(_fixes(cause, codes) for cause in (trials.stimulus + 1, *within.values()))
            or _fixes(trials.response[answered], codes[answered])
            or restated_outcome(trials, codes)
        ):
            within[name] = codes
    shown = None if has_match else _best_predictor(within, trials.subject, trials.response)
    return Conditions([name for name in within if name != shown], between, has_match, shown)


def _is_name(name: str, tool: Tool) -> bool:
    is_reserved = "`" in name or name in ("match", "accumulator")
    return not (is_reserved or headed(BOOKKEEPING, [name]) or headed(tool.bookkeeping, [name]))


def _are_levels(values: list[str]) -> bool:
    is_whole = "" not in values and not any(text != "None" and means_nothing(text) for text in values)
    is_outcome = {True, False} <= set(map(outcome_word, values))
    return (
        is_whole and not is_outcome and 2 <= len(set(map(value_key, values))) == len(values) <= _MOST_LEVELS
    )


def _best_predictor(factors: dict[str, Ints], subject: Ints, response: Ints) -> str | None:
    """The factor that best predicts each subject's choices, if one does: the stimulus, in its own labels."""

    def hits(codes: Ints) -> float:
        """The share of choices that are the commonest in their cell."""
        cell = np.unique(subject.astype(np.int64) * _MOST_LEVELS + codes, return_inverse=True)[1]
        counts = np.zeros((cell.max() + 1, response.max() + 2))
        np.add.at(counts, (cell, response), 1)
        return float(counts.max(axis=1).sum() / len(response))

    # Small cells predict something by chance, which a shuffle measures.
    gains = {
        name: hits(codes) - hits(np.random.default_rng(0).permutation(codes))
        for name, codes in factors.items()
    }
    return max((name for name in gains if gains[name] > _PREDICTIVE), key=gains.__getitem__, default=None)


def _fixes(cause: Ints, codes: Ints) -> bool:
    """Whether each value of `cause` goes with one code only."""
    return len(np.unique(cause.astype(np.int64) * _MOST_LEVELS + codes)) == len(np.unique(cause))
