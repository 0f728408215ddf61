"""Predictors that have a value for each accumulator: `by_response` and `ties`."""

from collections.abc import Collection

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, natural_order
from hlba_hpc.inputs.design.model_arrays import Factor
from hlba_hpc.inputs.schema.study_spec import outcome_columns
from hlba_hpc.inputs.schema.task_spec import Tie
from hlba_hpc.inputs.tables.numerals import read_numbers
from hlba_hpc.inputs.trials.available_responses import places_of
from hlba_hpc.inputs.trials.columns import spellings_in_order, stated_order
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.wording import listing, quoted

_LARGEST = 1e12

Names = tuple[str, ...]


def response_predictors(
    selection: Selection, responses: Names, available: Flags | None, asked: Collection[str]
) -> tuple[dict[str, Factor], dict[str, Floats]]:
    """Make the factors and the covariates that are `asked` for, each as (kept rows, responses).

    A response that isn't on offer needs no value, and copies the first that is.
    """
    spec = selection.spec
    offered = np.ones((int(selection.kept.sum()), len(responses)), bool) if available is None else available
    source = np.where(offered, np.arange(len(responses)), offered.argmax(axis=1)[:, None])
    factors, covariates = {}, {}
    for name in sorted(set(asked) & set(spec.response_predictors)):
        base = spec.response_predictors[name]
        if base in spec.ties:
            factor = _factor_of_ties(selection, base, spec.ties[base], responses, offered)
        elif base not in spec.covariates:
            factor = _factor_by_response(selection, base, responses, offered)
        else:
            own = _covariate_by_response(selection, base, responses, offered)
            total, others = own.sum(axis=1, keepdims=True), offered.sum(axis=1, keepdims=True) - 1
            forms = {"": own, ".sum": total + 0 * own, ".difference": own - (total - own) / others.clip(1)}
            covariates[name] = np.take_along_axis(forms[name.removeprefix(base)], source, axis=1)
            continue
        factors[name] = Factor(factor.levels, np.take_along_axis(factor.codes, source, axis=1))
    return factors, covariates


def _refuse_outcome_columns(selection: Selection, key: str, columns: Collection[str]) -> None:
    if found := [name for name in columns if header_key(name) in outcome_columns(selection.spec)]:
        raise InputError(
            f"`data.{key}` names {listing(found)}, which is an outcome of the trial, and so can't predict "
            "it. Name a column of what was shown."
        )


def _column_of_each_response(selection: Selection, name: str, responses: Names) -> list[str]:
    stated, key = selection.spec.by_response[name], f"by_response.{name}"
    _refuse_outcome_columns(selection, key, stated.values())
    columns = dict(zip(places_of(stated, responses, key), stated.values(), strict=True))
    if lacking := [response for k, response in enumerate(responses) if k not in columns]:
        raise InputError(f"`data.{key}` has no column for {listing(lacking)}. Name one for each response.")
    return [columns[k] for k in range(len(responses))]


def _refuse_trials(selection: Selection, trials: Flags, problem: str, remedy: str) -> None:
    if trials.any():
        remedy += ", or leave such trials out with `data.exclude`."
        raise selection.table.refuse(selection.table_rows(trials), problem, remedy)


def _covariate_by_response(selection: Selection, name: str, responses: Names, offered: Flags) -> Floats:
    columns = _column_of_each_response(selection, name, responses)
    table, kept = selection.table, selection.kept
    values = np.column_stack([read_numbers(table, c, kept, selection.spec.decimal)[kept] for c in columns])
    for column, bad in zip(columns, (offered & ~(np.abs(values) <= _LARGEST)).T, strict=True):
        _refuse_trials(selection, bad, f"{quoted(column)} is empty or out of range", "Fill it in")
    return np.where(offered, values, 0.0)


def _factor_by_response(selection: Selection, name: str, responses: Names, offered: Flags) -> Factor:
    columns = _column_of_each_response(selection, name, responses)
    table, kept = selection.table, selection.kept
    seen: set[str] = set()
    for column, races in zip(columns, offered.T, strict=True):
        empty = races & table.columns[column].isin([""])[kept]
        _refuse_trials(selection, empty, f"{quoted(column)} is empty", "Fill it in")
        seen.update(table.columns[column].values(selection.table_rows(races)))
    order = stated_order(selection.spec, name) or sorted(seen, key=natural_order)
    spelled = spellings_in_order(seen, order, f"levels.{name}")
    if strays := sorted(seen - set(spelled)):
        raise InputError(f"{quoted(name)} has {listing(strays)}, which `data.levels` doesn't list. Add it.")
    levels = tuple(dict.fromkeys(spelled.values()))
    codes = {text: levels.index(level) for text, level in spelled.items()}
    return Factor(levels, np.column_stack([table.columns[column].lookup(codes)[kept] for column in columns]))


def _factor_of_ties(selection: Selection, name: str, tie: Tie, responses: Names, offered: Flags) -> Factor:
    _refuse_outcome_columns(selection, f"ties.{name}", [tie.column])
    column, kept = selection.table.columns[tie.column], selection.kept
    codes: Ints = np.full(offered.shape, -1, np.int32)
    for code, (level, cells) in enumerate(tie.levels.items()):
        key = f"ties.{name}.levels.{level}"
        for k, values in zip(places_of(cells, responses, key), cells.values(), strict=True):
            rows = column.isin(spellings_in_order(column.values(kept), values, key))[kept]
            problem = f"`data.ties.{name}` has two levels for the accumulator {quoted(responses[k])} here"
            _refuse_trials(selection, rows & (codes[:, k] >= 0), problem, "Keep one")
            codes[rows, k] = code
    for response, lacking in zip(responses, (offered & (codes < 0)).T, strict=True):
        value = column.text(int(np.flatnonzero(kept)[lacking.argmax()]))
        problem = f"`data.ties.{name}` has no level for the accumulator {quoted(response)} at {quoted(value)}"
        _refuse_trials(selection, lacking, problem, "List that cell")
    return Factor(tuple(tie.levels), codes)
