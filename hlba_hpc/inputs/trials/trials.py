"""From a study's tables to the trials that are fitted."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inputs.cell_text import header_key, natural_order
from hlba_hpc.inputs.design.model_arrays import Factor, Trials
from hlba_hpc.inputs.schema.data_spec import RT_SIGN, DataSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.frames import read_frame
from hlba_hpc.inputs.tables.numerals import read_numbers, refuse_rounded_ids
from hlba_hpc.inputs.tables.presses import warnings_of_presses, with_first_presses
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials import columns as named
from hlba_hpc.inputs.trials.available_responses import available_responses
from hlba_hpc.inputs.trials.by_response import response_predictors
from hlba_hpc.inputs.trials.combined_table import read_files, wanted_columns, with_made_columns
from hlba_hpc.inputs.trials.data_warnings import data_warnings
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.no_correct import stated_rows
from hlba_hpc.inputs.trials.previous import with_history
from hlba_hpc.inputs.trials.responses import ResponseColumns
from hlba_hpc.inputs.trials.shared_warnings import anonymous, with_count_of_rest
from hlba_hpc.inputs.trials.subject_exclusions import drop_first_trials, drop_inaccurate, drop_outliers
from hlba_hpc.inputs.trials.subject_ids import id_sources
from hlba_hpc.inputs.trials.timing import marked_timeouts, read_rt, settle_times, with_cuts
from hlba_hpc.inputs.trials.window import has_cuts
from hlba_hpc.wording import quoted

if TYPE_CHECKING:
    import pandas as pd

_START = 20  # So many characters tell a warning from the others, and come before any file's name.
_MOST_SEARCHED = 500_000  # In a longer table, the unused columns of measurements would fill the memory.
REPORTED_LEVELS = 24
"""A column that no formula names is read as a factor, for the checks, if it has at most this many levels."""


def load_trials(spec: DataSpec, folder: Path, columns: Collection[str] = ()) -> Trials:
    """Read a study's trials. `folder` holds the study file, and the formulas name `columns`."""
    wanted, optional = named.named_columns(spec, columns), named.optional_columns(spec, columns)
    table = read_files(spec, folder, wanted, optional)
    if _needs_every_column(spec, table.columns, len(table)):
        table = read_files(spec, folder, wanted, optional, everything=True)
    return _with_shared_warnings(table, spec, columns)


def trials_from_frame(frame: "pd.DataFrame", spec: DataSpec, columns: Collection[str] = ()) -> Trials:
    wanted = named.named_columns(spec, columns)
    asked = wanted_columns(spec, wanted, _needs_every_column(spec, list(map(str, frame)), len(frame)))
    (table,) = with_made_columns([with_first_presses(read_frame(frame, asked))], spec)
    named.require_columns(table, wanted, named.optional_columns(spec, columns))
    return _with_shared_warnings(table, spec, columns)


def _with_shared_warnings(table: Table, spec: DataSpec, columns: Collection[str]) -> Trials:
    """Return the trials in a table, and beside their warnings those that a fit may store."""
    trials, shared = trials_from_table(table, spec, columns)[0], tuple[str, ...]()
    if trials.warnings:
        selection = _apply_row_rules(anonymous(table, named.named_columns(spec, columns)), spec)
        selection.warnings.clear()  # Those of the rules list the values in rows that are left out.
        # Without the other columns a doubt may arise that they settle. A true one starts as its twin does.
        starts = tuple(text[:_START] for text in trials.warnings)
        shared = tuple(text for text in _build_trials(selection, columns).warnings if text.startswith(starts))
    return replace(trials, shared_warnings=with_count_of_rest(shared, len(trials.warnings)))


def _needs_every_column(spec: DataSpec, names: Collection[str], rows: int) -> bool:
    """Tell whether no correct response is known, so that any number may be what the choices follow."""
    return spec.correct is None and spec.stimulus not in (*names, *spec.recode) and rows <= _MOST_SEARCHED


def trials_from_table(
    table: Table, spec: DataSpec, columns: Collection[str] = ()
) -> tuple[Trials, Selection]:
    """Return the trials in a table, and which of its rows they are."""
    selection = _apply_row_rules(table, spec)
    return _build_trials(selection, columns), selection


def raw_table(
    spec: DataSpec, folder: Path, columns: Collection[str] = (), anyone: str = "1"
) -> tuple["pd.DataFrame", Flags]:
    """Return every row and column of the study's files as text, and a mark on the rows that are trials.

    The table may be a design that has no responses, times or subjects yet. Its subject is then `anyone`.
    """
    import pandas as pd

    wanted = named.named_columns(spec, columns)
    outcomes = {name for name in (spec.rt, spec.response, spec.correct) if name in wanted}
    defaults = named.optional_columns(spec, columns)
    optional = {*outcomes, *defaults, *id_sources(spec)}
    table = read_files(spec, folder, wanted, optional, everything=True)
    needed = outcomes - defaults
    has_outcomes = all(name in table.columns and any(table.columns[name].values()) for name in needed)
    if has_outcomes:
        named.require_columns(table, wanted, defaults)
    for name in () if has_outcomes else id_sources(spec):
        if name not in table.columns:
            table = table.with_constant(name, anyone)
    selection = _apply_row_rules(table, spec)
    if has_outcomes:
        _build_trials(selection, columns)
    texts = {name: named.cells_as_named(spec, name, column) for name, column in table.columns.items()}
    return pd.DataFrame(texts), selection.kept


def _apply_row_rules(table: Table, spec: DataSpec) -> Selection:
    """Recode the table, and drop rows by `keep`, `exclude` and `exclude_first`."""
    selection = Selection(named.with_recodes(table, spec), spec)
    drop_first_trials(selection)
    return selection


def _build_trials(selection: Selection, predictors: Collection[str]) -> Trials:
    """Drop the rows that can't be fitted, and code the others as `Trials`."""
    no_correct = stated_rows(selection)
    spec, table, kept = selection.spec, selection.table, selection.kept
    asked = [name for name in predictors if name not in spec.made_predictors]
    numeric = {header_key(name) for name in spec.covariates}
    used = [name for name in sorted(asked) if header_key(name) not in numeric]

    # Rows are dropped first, in this order. Levels then come from the rows that are left.
    for name in spec.id_columns:
        selection.handle_missing(table.columns[name].isin([""]), name)
    marked = marked_timeouts(selection)
    rt = read_rt(selection, marked)
    answers = ResponseColumns(selection, kept & (rt > 0), no_correct)
    times = settle_times(selection, rt, answers.unanswered() | marked, answers.name)
    for name in (*used, *([spec.available.column] if spec.available else [])):
        selection.handle_missing(table.columns[name].isin([""]), name)
    names = [*spec.covariates, *sorted(set(asked) - set(used) - set(spec.covariates))]
    names = [name for name in names if name not in spec.by_response]
    covariates = {name: _read_covariate(selection, name, name in asked) for name in names}
    choices = answers.choices(selection, times.timeout, marked)
    outlier_limits = None
    if spec.min_accuracy or spec.rt_outliers:
        drop_inaccurate(selection, choices, times.timeout)
        outlier_limits = drop_outliers(selection, times.rt, times.timeout)
        choices = answers.choices(selection, times.timeout, marked)
    if spec.allows_for_cuts:
        times = with_cuts(times, selection, outlier_limits, answers.name)
    elif spec.rt_window is None and has_cuts(selection, answers.name):
        selection.warnings.append(
            "Under `preset: paper` the likelihood doesn't allow for trials that are left out for their time. "
            "That biases the estimates, and can give a false effect. Remove the preset, or cut the times "
            "with `data.rt_window` alone."
        )

    selection.warnings += warnings_of_presses(table, [spec.rt, *spec.merge.get(spec.rt, ())], kept)
    subjects, available = _subject_factor(selection), available_responses(selection, choices)
    own_factors, own_covariates = response_predictors(selection, choices.responses, available, predictors)
    trials = Trials(
        subjects=subjects.levels,
        responses=choices.responses,
        subject=subjects.codes,
        rt=times.rt[kept],
        response=choices.response,
        stimulus=choices.stimulus,
        factors=_kept_factors(selection, used, answers),
        covariates={name: values[kept] for name, values in covariates.items()},
        deadline=None if times.deadline is None else times.deadline[kept],
        excluded=selection.excluded,
        available=available,
        window=None if times.window is None else times.window[kept],
        withheld=choices.withheld,
        response_factors=own_factors,
        response_covariates=own_covariates,
        window_from_rts=times.window_from_rts,
    )
    warnings = (*selection.warnings, *data_warnings(trials, selection, sorted(asked)))
    trials = replace(trials, warnings=tuple(dict.fromkeys(warnings)))
    return with_history(trials, selection, answers, predictors)


def _subject_factor(selection: Selection) -> Factor:
    """Code the subjects. An R factor's order is ignored, so that the file's format changes nothing."""
    table, name, kept = selection.table, selection.spec.subject, selection.kept
    ids = table.columns[name].values(kept)
    limits.enforce(table.name, len(ids), limits.SUBJECTS, "subjects", "Check `data.subject`.")
    for part in selection.spec.id_columns:
        named.refuse_unlisted(table, part, kept)
        if named.stated_order(selection.spec, name) is None:
            refuse_rounded_ids(table, part, kept)
    order = named.stated_order(selection.spec, name) or sorted(ids, key=natural_order)
    return named.factor_of(table, name, kept, order)


def _read_covariate(selection: Selection, name: str, needed: bool) -> Floats:
    values = read_numbers(selection.table, name, selection.kept, selection.spec.decimal)
    if needed:
        selection.handle_missing(np.isnan(values), name)
    if (huge := selection.kept & (np.abs(values) > 1e100)).any():
        raise selection.table.refuse(huge, f"the covariate {quoted(name)} is not finite", "Correct the cell.")
    return values


def _kept_factors(selection: Selection, used: list[str], answers: ResponseColumns) -> dict[str, Factor]:
    """Code the factors that formulas use, then the recodes and the other columns that have few levels."""
    spec, table, kept = selection.spec, selection.table, selection.kept
    roles = {
        spec.subject,
        *spec.id_columns,
        spec.rt,
        answers.name,
        answers.stimulus,
        spec.correct,
        spec.deadline,
    }
    roles |= set(spec.rt_window or ())
    roles |= {RT_SIGN} if spec.signed_rt else set()
    behind = {recode.column for name, recode in spec.recode.items() if name in roles}
    taken = {header_key(str(name)) for name in (*roles, *behind, *spec.covariates, *used)}
    factors = {}
    for name in dict.fromkeys([*used, *spec.recode, *table.columns]):
        if name in spec.made_predictors or (name in spec.covariates and name in spec.recode):
            continue
        order = named.stated_order(spec, name)
        if name not in used:
            if name in roles or (header_key(name) in taken and name not in spec.recode):
                continue
            count = sum(map(bool, table.columns[name].values(kept)))
            if name not in (*spec.recode, *spec.extra_columns) and not 0 < count <= REPORTED_LEVELS:
                continue
        named.refuse_unlisted(table, name, kept)
        factors[name] = named.factor_of(table, name, kept, order)
        if name in used and order is None and name not in spec.recode and name != spec.subject:
            named.refuse_lookalikes(table, name, kept, factors[name].levels, "levels")
    return factors
