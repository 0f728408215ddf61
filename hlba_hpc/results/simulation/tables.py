"""Simulated trials as a table in the user's terms."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, verdict
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, NO_STIMULUS, TIMEOUT, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.study_spec import StudySpec, outcome_columns
from hlba_hpc.inputs.schema.task_spec import TRIAL
from hlba_hpc.inputs.trials.columns import named_columns, orders_from_file
from hlba_hpc.inputs.trials.subject_ids import own_part
from hlba_hpc.inputs.trials.trials import trials_from_frame
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.results.simulation.id_rules import id_rules
from hlba_hpc.wording import counted


def study_table(rows: pd.DataFrame, trials: Trials, spec: StudySpec, others: Sequence[str]) -> pd.DataFrame:
    """Put simulated trials into the user's own `rows`, under the study's column names and coding.

    The columns that the study names stay, and these `others`. The rest may be outcomes, or private.
    """
    data, outcomes = spec.data, outcome_columns(spec.data)
    named = {*named_columns(data, spec.columns), *others}
    table = rows[[name for name in rows if name in named and header_key(name) not in outcomes]]
    table = table.reset_index(drop=True)
    _write_column(table, data, *own_part(trials.subjects, data, spec.columns), trials.subject)
    by_accuracy = data.correct is not None and trials.responses == MATCH_LEVELS
    if data.response is not None and not (by_accuracy and data.response not in rows):
        _write_column(table, data, data.response, trials.responses, trials.choices())
    if data.correct is not None:
        words = list(data.recode[data.correct].levels) if data.correct in data.recode else ["false", "true"]
        words.sort(key=lambda word: bool(verdict(word)))
        codes = np.where(trials.choices() == TIMEOUT, TIMEOUT, trials.choices() == trials.stimulus)
        source = _write_column(table, data, data.correct, (words[0], words[-1]), codes)
        if trials.is_partly_scored and source in rows:  # Its own text may be what marks these trials.
            table[source] = np.where(trials.stimulus < 0, rows[source], table[source])
    for name in data.timeouts:  # These marked real time-outs. The commonest value is no mark.
        if name in table and header_key(name) not in outcomes and name not in spec.columns:
            table[name] = table[name].mode()[0]
    seconds = np.where(trials.response == TIMEOUT, np.nan, trials.rt)
    table[data.rt] = np.round(1000 * seconds, 3) if data.rt_unit == "ms" else np.round(seconds, 6)
    for name, levels in orders_from_file(trials, data, spec.columns).items():
        if name in table and not isinstance(table[name].dtype, pd.CategoricalDtype):
            table[name] = pd.Categorical(table[name].where(table[name] != ""), levels)
    ids = [name for name in data.id_columns if name in table]
    return table[[*ids, *table.columns.drop(ids)]]


def plain_table(trials: Trials, predictors: Sequence[str]) -> pd.DataFrame:
    """Tabulate simulated trials under the default column names, in seconds, with the fit's other columns."""
    columns = {"subject": _labels(trials.subjects, trials.subject)}
    others = [name for name in (*trials.factors, *trials.covariates) if name not in (TRIAL, *trials.history)]
    for name in dict.fromkeys([*predictors, *others]):
        if trials.is_by_response(name):
            own = trials.response_factors.get(name)
            values = trials.response_covariates[name] if own is None else _labels(own.levels, own.codes)
            columns |= {f"{name}_{response}": values[:, k] for k, response in enumerate(trials.responses)}
            continue
        factor = trials.factors.get(name)
        columns[name] = trials.covariates[name] if factor is None else _labels(factor.levels, factor.codes)
    if (trials.stimulus >= 0).any():
        columns["stimulus"] = np.array([*trials.responses, NO_STIMULUS], object)[trials.stimulus]
    if trials.deadline is not None:
        columns["deadline"] = trials.deadline
    if trials.window is not None:
        columns["lowest_rt"], columns["highest_rt"] = trials.window.T
    if trials.available is not None:
        offers = ["/".join(compress(trials.responses, own)) for own in trials.available]
        columns["available"] = np.array(offers)
    columns["response"] = _labels(trials.responses, trials.choices())
    columns["rt"] = np.where(trials.response == TIMEOUT, np.nan, trials.rt)
    return pd.DataFrame(columns)


def reading_notes(table: pd.DataFrame, spec: StudySpec, subjects: int) -> Iterator[str]:
    """Say what the study will exclude or refuse when it reads back this table of so many subjects."""
    try:
        read = trials_from_frame(table, spec.data, spec.columns)
    except InputError as error:
        yield f"The study's `data` section must change before it can read these trials: {error}"
        read = None
    if read and (orders := orders_from_file(read, spec.data, spec.columns)):
        entry = f"`levels: {as_yaml(orders)}`"
        yield f"A text file doesn't keep the order of levels. To fit one, add {entry} under `data`."
    for reason, counts in read.excluded.items() if read else ():
        yield f"The study will exclude {counted(sum(counts.values()), 'trial')} of these: {reason}."
    rules = [f"`data.{key}`" for key in id_rules(spec.data) if key != "subject_table"]
    if rules and (read is None or len(read.subjects) < subjects):
        yield f"To fit subjects whose ids the study doesn't list, take {', '.join(rules)} out of the study."


def _write_column(table: pd.DataFrame, data: DataSpec, name: str, levels: Sequence[str], codes: Ints) -> str:
    """Write levels into a column, and name it. A recode's source gets each level's first listed value."""
    recodes = dict(data.recode)
    while recode := recodes.pop(name, None):
        levels = [(recode.levels.get(level) or [level])[0] for level in levels]
        name = recode.column
    table[name] = _labels(levels, codes)
    return name


def _labels(levels: Sequence[str], codes: Ints) -> np.ndarray:
    """Turn codes into their levels, and the code -1 into an empty cell."""
    return np.array([*levels, ""], object)[codes]
