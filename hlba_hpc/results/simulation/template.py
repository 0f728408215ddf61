"""The table whose design a simulation copies: real data, or a design that has no outcomes yet."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import Vocabulary, header_key
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.history import after
from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.mistakes import Source
from hlba_hpc.inputs.schema.study_spec import StudySpec, outcome_columns
from hlba_hpc.inputs.study.study import Study, load_study, read_spec, spec_from_keys
from hlba_hpc.inputs.tables.conventions import headings_for
from hlba_hpc.inputs.tables.frames import read_frame
from hlba_hpc.inputs.trials.available_responses import places_of
from hlba_hpc.inputs.trials.columns import named_columns, stated_order, with_recodes
from hlba_hpc.inputs.trials.combined_table import wanted_columns, with_made_columns
from hlba_hpc.inputs.trials.doubts.choices import restated_outcome
from hlba_hpc.inputs.trials.subject_ids import id_sources, with_joined_ids
from hlba_hpc.inputs.trials.trials import raw_table, trials_from_frame
from hlba_hpc.results.simulation.id_rules import recodes_of_ids, without_id_rules

_ROW, _TIME, _ANSWER, _ANYONE = "(row)", "(time)", "(answer)", "(anyone)"
_SAME_ORDER = 0.95  # A column whose ranks correlate this well with the times is made from them.


@dataclass(frozen=True)
class Template:
    """A study whose design is to be simulated, with the table that it was read from."""

    study: Study
    table: pd.DataFrame  # It has the user's own row for each of the study's trials.
    unnamed: tuple[str, ...] = ()  # A simulated table keeps these columns too, beside the study's.

    def as_read(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Return the texts of these columns as the study reads them, which is after its recodes."""
        data = _without_outcomes(self.study.spec.data)
        unmerged = {name: parts for name, parts in data.merge.items() if name not in self.table}
        data = data.model_copy(update={"merge": unmerged})
        sources = wanted_columns(data, named_columns(data, self.study.spec.columns))
        (table,) = with_made_columns([read_frame(self.table, sources)], data)
        columns = with_joined_ids(with_recodes(table, data), data).columns
        return {name: columns[name].labels.astype(object)[columns[name].codes] for name in names}

    def for_new_subjects(self) -> "Template":
        """Apply the keys that pick or recode subjects, or drop their first trials, and remove them."""
        study, data = self.study, self.study.spec.data
        plain, factors = without_id_rules(data), study.trials.factors
        changed = {*recodes_of_ids(data), *data.levels.keys() - plain.levels.keys()}
        orders = {
            name: list(factors[name].levels) for name in study.spec.columns if name in changed & {*factors}
        }
        update = {"levels": plain.levels | orders, "exclude_first": None, "min_accuracy": None}
        spec = study.spec.model_copy(update={"data": plain.model_copy(update=update)})
        table = self.table.assign(**self.as_read(recodes_of_ids(data)))
        return Template(Study(spec, study.trials, study.source, study.path), table)


def template_from_file(path: Path, subjects: Sequence[str] = ("1",)) -> Template:
    """Read a study file's data or design. A design that names no subjects is given to each of these."""
    spec, source = read_spec(path)
    design = spec.simulate.design if spec.simulate else None
    try:
        data = spec.data
        if design is not None:
            data = _without_outcomes(data).for_another_file(design)
        table, kept = raw_table(data, path.parent, spec.columns, _ANYONE)
    except InputError as error:
        raise source.error(("data",) if design is None else ("simulate", "design"), str(error)) from None
    if design is None and _has_response_times(table, data):
        return Template(load_study(path, as_design=True), table[kept])
    if unnamed := [column for column in id_sources(data) if (table[column] == _ANYONE).all()]:
        table = pd.concat(
            [table.assign(**dict.fromkeys(unnamed, own)) for own in subjects], ignore_index=True
        )
    return _read_template(table, spec, source, has_outcomes=False)


def template_from_frame(frame: pd.DataFrame, models: Mapping[str, Any], **keys: Any) -> Template:
    """Read a data frame of trials, or of a design, with the arguments of `study_from_frame`."""
    spec, source = spec_from_keys(models, keys)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the design must be a pandas DataFrame, but is a {type(frame).__name__}.")
    missing = [name for name in named_columns(spec.data, spec.columns) if name not in frame]
    spellings = {header_key(name): name for name in missing}
    table = frame.rename(columns=lambda name: spellings.get(header_key(str(name)), name))
    has_outcomes = _has_response_times(table, spec.data)
    if not has_outcomes:
        table = table.assign(**{name: "1" for name in id_sources(spec.data) if name not in table})
    template = _read_template(table, spec, source, has_outcomes)
    unnamed = _design_columns(template.table, template.study.trials, has_outcomes)
    return dataclasses.replace(template, unnamed=tuple(unnamed))


def _design_columns(table: pd.DataFrame, trials: Trials, has_outcomes: bool) -> Iterator[str]:
    """Yield the columns that may be part of the design, as they are no outcome and no second id."""
    headings = [name for name in table.columns.drop_duplicates(keep=False) if isinstance(name, str)]
    outcomes = {
        name for role in ("rt", "response", "correct", "error") for name in headings_for(role, headings)
    }
    for name in headings:
        codes, levels = pd.factorize(table[name].astype(str), use_na_sentinel=False)
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)[codes]
        pairs = len(combinations([trials.subject, codes], len(codes))[1])
        is_id = np.isnan(numbers).all() and 2 < len(trials.subjects) == len(levels) == pairs
        if not is_id and not (has_outcomes and (name in outcomes or _is_outcome(trials, codes, numbers))):
            yield name


def _is_outcome(trials: Trials, codes: Ints, numbers: Floats) -> bool:
    """Say whether a column gives away the real responses, their accuracy or their times."""
    with_rt = (
        pd.DataFrame({"own": numbers, "rt": trials.rt}).corr("spearman", min_periods=10).to_numpy()[0, 1]
    )
    return bool(restated_outcome(trials, codes) or abs(with_rt) > _SAME_ORDER)


def _has_response_times(table: pd.DataFrame, data: DataSpec) -> bool:
    return data.rt in table and bool((table[data.rt].notna() & (table[data.rt] != "")).to_numpy().any())


def _read_template(table: pd.DataFrame, spec: StudySpec, source: Source, has_outcomes: bool) -> Template:
    """Read a table as the study's trials, with made-up outcomes if it has none."""
    filled, data = (table, spec.data) if has_outcomes else _with_stand_ins(table, spec.data, source)
    # A covariate of row numbers shows which rows become trials.
    data = data.model_copy(update={"covariates": [*data.covariates, _ROW]})
    trials = trials_from_frame(filled.assign(**{_ROW: np.arange(len(table))}), data, spec.columns)
    rows = trials.covariates.pop(_ROW).astype(int)
    if not has_outcomes:  # The RTs become infinite, which no fixed t0 rules out.
        trials = dataclasses.replace(trials, rt=np.full(len(rows), np.inf))
        if spec.data.withheld is not None:
            withheld = places_of([spec.data.withheld], trials.responses, "withheld")[0]
            trials = dataclasses.replace(trials, withheld=withheld)
        if trials.history:  # Random responses ensure that each one comes before some trial.
            responses = np.random.default_rng(0).integers(len(trials.responses), size=len(rows))
            trials = after(trials, responses, False)
    return Template(Study(spec, trials, source), table.iloc[rows])


def _with_stand_ins(table: pd.DataFrame, data: DataSpec, source: Source) -> tuple[pd.DataFrame, DataSpec]:
    """Fill a design with made-up outcomes, from which the reader learns the responses and nothing else."""
    responses = data.responses or stated_order(data, data.response or "")
    if responses is None and data.response in data.recode:
        responses = list(data.recode[data.response].levels)
    has_stimulus = data.stimulus in table or data.stimulus in data.recode
    roles: dict[str, Any] = {"rt": _TIME, "rt_range": None, "correct": None, "withheld": None}
    if responses and data.withheld is not None:
        responses = list(dict.fromkeys([*responses, data.withheld]))
    if data.no_correct and not responses:
        raise source.error(("data", "no_correct"), "a design that has this must list `data.responses` too.")
    if data.response is not None and (responses or has_stimulus):
        is_made_up = responses and (data.no_correct or not (has_stimulus and data.available))
        roles |= {"response": _ANSWER if is_made_up else data.stimulus, "responses": responses}
    elif data.correct is not None:
        roles |= {"response": None, "correct": _ANSWER}
    else:
        raise source.error(
            ("data",),
            "the design doesn't say what the responses are. Give it a column of the correct response, and "
            "name that in `data.stimulus`; or list them in `data.responses`.",
        )
    answer = responses[0] if responses and roles["response"] else "true"
    filled = table.assign(**{_TIME: _time_within_window(table, data), _ANSWER: answer})
    if data.available and data.available.column in table:  # The answer must be on offer.
        texts = table[data.available.column].astype(str)
        vocabulary = Vocabulary(texts.unique().tolist())
        for level, offered in data.available.levels.items():
            filled.loc[texts.isin(vocabulary.find(level)).to_numpy(), _ANSWER] = offered[0]
    return filled, _without_outcomes(data).model_copy(update=roles)


def _time_within_window(table: pd.DataFrame, data: DataSpec) -> Any:
    """Return a time early in each row's RT window, in the study's unit."""
    unit, low = 1000 if data.rt_unit == "ms" else 1, data.rt_window[0] if data.rt_window else 0.0
    if not isinstance(low, str):
        return max(low, 0.1) * unit
    if low not in table:  # The reader will report the missing column.
        return 0.1 * unit
    return np.fmax(pd.to_numeric(table[low].astype(str).str.replace(",", "."), errors="coerce"), 0.1 * unit)


def _without_outcomes(data: DataSpec) -> DataSpec:
    """Drop from a `data` section every rule that depends on a response, an RT or the rows' order."""
    outcomes = outcome_columns(data)
    kept = {
        key: {name: value for name, value in getattr(data, key).items() if header_key(name) not in outcomes}
        for key in ("recode", "exclude", "keep", "levels", "no_correct")
    }
    return data.before_outcomes().model_copy(update=kept | {"exclude_first": None})
