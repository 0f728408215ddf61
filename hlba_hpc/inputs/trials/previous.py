"""The previous trial and the trial's number, taken from the table's rows before any trial is excluded."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.history import number_within, predecessors, previous_factor, without_unused_levels
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, History, Trials
from hlba_hpc.inputs.schema.study_spec import outcome_columns
from hlba_hpc.inputs.schema.task_spec import TRIAL
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.responses import ResponseColumns


def with_history(
    trials: Trials, selection: Selection, answers: ResponseColumns, asked: Collection[str]
) -> Trials:
    """Add the factors of `data.previous`, and the trial's number, where formulas ask for them."""
    spec, table, kept = selection.spec, selection.table, selection.kept
    wanted = {name: previous for name, previous in spec.previous.items() if name in asked}
    if not wanted and TRIAL not in asked:
        return trials
    response = _extended_to_all_rows(selection, [answers.name], trials.choices(), trials.response != TIMEOUT)
    scoring = [answers.stimulus] if answers.stimulus else [answers.name, *filter(None, [spec.correct])]
    stimulus = _extended_to_all_rows(selection, scoring, trials.stimulus, trials.stimulus >= 0)
    stimulus[answers.no_correct] = -1
    rows = np.flatnonzero(kept | _is_trial(selection, answers, response))
    subject, is_kept = table.columns[spec.subject].coding()[rows], kept[rows]
    source = table.source_of_rows()

    factors, history = {}, {}
    for name, previous in wanted.items():
        _check_outcome_is_known(name, previous.of, trials)
        blocks = [table.columns[column].coding()[rows] for column in previous.per]
        labels = combinations([source[rows], *blocks], len(rows))[0]
        before = predecessors(subject, labels)
        factor = previous_factor(previous.of, trials.responses, response[rows], stimulus[rows], before)
        factors[name] = without_unused_levels(replace(factor, codes=factor.codes[is_kept]))
        history[name] = History(previous.of, labels[is_kept])
    numbers = {TRIAL: number_within(subject)[is_kept].astype(float)} if TRIAL in asked else {}
    covariates = trials.covariates | numbers
    return replace(trials, factors=trials.factors | factors, covariates=covariates, history=history)


def _extended_to_all_rows(selection: Selection, names: list[str], values: Ints, is_sure: Flags) -> Ints:
    """Give each row the value that its texts in these columns have among the kept rows, or else −1."""
    kept = selection.kept
    number, example = combinations((selection.table.columns[name].coding() for name in names), len(kept))
    meaning = np.full(len(example), -1)
    meaning[number[kept]] = values
    meaning[number[kept][is_sure]] = values[is_sure]  # A late press has the text of a response.
    return meaning[number]


def _is_trial(selection: Selection, answers: ResponseColumns, response: Ints) -> Flags:
    """Mark the rows that are trials. A screen has no stimulus, or no response and a rule that drops it."""
    spec, columns = selection.spec, selection.table.columns
    outcomes = outcome_columns(spec)
    rules = [rows for name, rows in selection.ruled_out if header_key(name) not in outcomes]
    unanswered = (response == TIMEOUT) | blank_rows(answers.column, but=answers.words)
    is_other = unanswered & np.any([np.zeros_like(unanswered), *rules], axis=0)
    if answers.stimulus:
        is_other |= blank_rows(columns[answers.stimulus], but=answers.words) & ~answers.no_correct
    return ~is_other


def _check_outcome_is_known(name: str, of: str, trials: Trials) -> None:
    if of != "response" and (trials.stimulus < 0).all():
        raise InputError(
            f"`data.previous.{name}` needs the correct response. Name its column in `data.stimulus`, or that "
            "of true and false in `data.correct`."
        )
    if of != "accuracy" and trials.is_accuracy_coded:
        raise InputError(
            f"`data.previous.{name}` needs the {of}, but the table says only whether each response was "
            "correct. Name the columns `data.response` and `data.stimulus`, or use `of: accuracy`."
        )
