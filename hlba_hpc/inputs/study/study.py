"""A study: its file, its trials, and a checked design for each of its models."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.families.registry import admit
from hlba_hpc.inputs.design.build import build_design
from hlba_hpc.inputs.design.group_level import constraints_on
from hlba_hpc.inputs.design.model_arrays import Design, Trials, digest
from hlba_hpc.inputs.schema.mistakes import Mistake, Source, suggestion
from hlba_hpc.inputs.schema.safe_yaml import read_yaml
from hlba_hpc.inputs.schema.settings import PRESETS, Sampler
from hlba_hpc.inputs.schema.study_spec import MAX_SEED, StudySpec
from hlba_hpc.inputs.schema.validation import validate_study
from hlba_hpc.inputs.study.record import recorded_columns, recorded_study, recorded_trials
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.inputs.study.tied_times import check_spread_of_times
from hlba_hpc.inputs.trials.trials import load_trials, trials_from_frame
from hlba_hpc.wording import quoted

if TYPE_CHECKING:
    import pandas as pd

_KEPT_BYTES = 20_000_000  # A larger design is built again when it is needed, so that memory holds just one.


class Study:
    """A study with its trials. Making one checks every model, so that mistakes show before any job runs."""

    def __init__(self, spec: StudySpec, trials: Trials, source: Source, path: Path | None = None) -> None:
        self.spec, self.trials, self.source, self.path = spec, trials, source, path
        self._designs: dict[str, Design] = {}
        self.grid = spec.expanded  # Combinations that these trials can't identify are removed below.
        self._diagonal: set[str] = set()
        self._check_models()
        self._check_samplers()
        self._check_hypotheses()

    def design(self, model: str) -> Design:
        """Return a model's design, which is built again if it was too large to keep."""
        if model in self._designs:
            return self._designs[model]
        if model not in self.spec.models:
            message = f"there is no model {model!r}. {suggestion(str(model), self.spec.models)}"
            raise self.source.error(("models",), message)
        return self._build_and_keep(model)

    def _build_and_keep(self, model: str) -> Design:
        window = self.spec.guess_window(self.trials.window, float(self.trials.rt.max()))
        design = build_design(self.spec.models[model], self.trials, window, self.spec.preset)
        size = design.cell.nbytes + sum(q.rows.nbytes + q.index.nbytes for q in design.quantities.values())
        if size < _KEPT_BYTES:
            self._designs[model] = design
        return design

    def task(
        self, model: str, sampler: str | None = None, replicate: int = 1, seed: int | None = None
    ) -> Task:
        """Make the task of fitting one replicate of a model.

        The sampler defaults to the first listed that suits the model. `seed` stands in for the study's.
        """
        design = self.design(model)
        sampler = sampler or next(s for s in self.spec.samplers if self._can_fit(model, s))
        known = next((name for name in PRESETS if name == sampler), None)
        if known is None:
            raise InputError(f"there is no sampler {sampler!r}. {suggestion(str(sampler), PRESETS)}")
        if not self._can_fit(model, known):
            raise self.source.error(
                self.spec.place(model),
                "demcmc fits diagonal models only. Add `covariance: diagonal`, or use smc or pmwg.",
            )
        own_seed = derived_seed(self.spec.seed if seed is None else seed, model, known, int(replicate))
        settings, spec = getattr(self.spec, known), self.spec
        columns, text = self._record
        design = dataclasses.replace(design, trials=recorded_trials(design.trials, columns))
        return Task(model, design, known, settings, own_seed, text, spec.precision, spec.replicates)

    @cached_property
    def _record(self) -> tuple[list[str], str]:
        """Return the columns that a fit holds, and the text that it holds of the study."""
        return recorded_columns(self.spec), recorded_study(self.source.text)

    def fits(self) -> list[tuple[str, Sampler, int]]:
        """List each (model, sampler, replicate) that the study asks for. Replicates count from 1."""
        return [
            (model, sampler, replicate)
            for model in self.spec.models
            for sampler in self.spec.samplers
            if self._can_fit(model, sampler)
            for replicate in range(1, self.spec.replicates + 1)
        ]

    def skipped(self) -> list[str]:
        """List the models that demcmc is asked to fit but can't."""
        return [m for m in self.spec.models if not all(self._can_fit(m, s) for s in self.spec.samplers)]

    def _can_fit(self, model: str, sampler: Sampler) -> bool:
        return sampler != "demcmc" or model in self._diagonal

    def _check_models(self) -> None:
        invalid = {}
        for model in self.spec.models:
            try:
                if _is_diagonal(self._build_and_keep(model)):
                    self._diagonal.add(model)
            except Mistake as mistake:
                if self.grid is None or model not in self.grid.members:
                    raise self.source.error(("models", model, *mistake.key), str(mistake)) from None
                invalid[model] = f"At {'.'.join(map(str, (model, *mistake.key)))}: {mistake}"
        if self.grid and invalid:
            try:
                self.grid = self.grid.without(invalid)
            except Mistake as mistake:
                raise self.source.error(mistake.key, str(mistake)) from None
            valid = {name: model for name, model in self.spec.models.items() if name not in invalid}
            self.spec = self.spec.model_copy(update={"models": valid})

    def _check_hypotheses(self) -> None:
        for name, hypothesis in self.spec.hypotheses.items():
            if hypothesis.model not in self.spec.models:
                message = "this combination of the grid is no valid model. Name another."
                raise self.source.error(("hypotheses", name, "model"), message)
            try:
                constraints_on(self.design(hypothesis.model).group, hypothesis.test)
            except InputError as error:
                raise self.source.error(("hypotheses", name, "test"), str(error)) from None

    def _check_samplers(self) -> None:
        skipped = self.skipped()
        if skipped and (not self._diagonal or len(self.spec.samplers) == 1):
            remedy = "list smc or pmwg too" if self._diagonal else "use smc or pmwg instead"
            raise self.source.error(
                ("samplers",),
                f"demcmc fits diagonal models only, and {skipped[0]} isn't one. Give it "
                f"`covariance: diagonal`, or {remedy}.",
            )


def load_study(path: str | Path, as_design: bool = False) -> Study:
    """Read a study file and its data, and check every model. Read `as_design`, its times may be stand-ins."""
    path = Path(path)
    spec, source = read_spec(path)
    try:
        trials = load_trials(spec.data, path.parent, spec.columns)
        if not as_design:
            check_spread_of_times(trials, spec.data)
    except InputError as error:
        raise _with_place_in_study(error, spec, source) from None
    return Study(spec, trials, source, path)


def study_from_frame(frame: "pd.DataFrame", models: Mapping[str, Any], **keys: Any) -> Study:
    """Make a study of a data frame. `models` and `keys` are what a study file would hold."""
    spec, source = spec_from_keys(models, keys)
    trials = trials_from_frame(frame, spec.data, spec.columns)
    check_spread_of_times(trials, spec.data)
    return Study(spec, trials, source)


def spec_from_keys(models: Mapping[str, Any], keys: Mapping[str, Any]) -> tuple[StudySpec, Source]:
    """Validate a Python caller's keys, and write them as the YAML that is stored with each fit."""
    if isinstance(models, Mapping):
        models = {name: _with_named_family(model) for name, model in models.items()}
    given = _as_plain_data({"data": {}, "models": models, **keys})
    source = Source("", yaml.safe_dump(given, sort_keys=False, allow_unicode=True))
    return validate_study(given, source), source


def read_spec(path: Path) -> tuple[StudySpec, Source]:
    """Read and validate a study file, without its data."""
    given, source = read_yaml(path)
    spec = validate_study(given, source)
    if spec.data.path is None:
        raise source.error(("data",), "the key 'path' is missing. Add it, as in `path: trials.csv`.")
    return spec, source


def derived_seed(seed: int, *names: object) -> int:
    """Derive a seed from these names alone, so that adding a model changes no other fit."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed <= MAX_SEED:
        raise InputError(f"a seed is a whole number from 0 to 2**63 - 1, but this is {seed!r}.")
    return int(digest(int(seed), *names), 16) & MAX_SEED


def _with_place_in_study(error: InputError, spec: StudySpec, source: Source) -> InputError:
    """Place a missing column at the formula or key that names it, and any other error at `data`."""

    def is_missing(column: object) -> bool:
        return f"no column {quoted(str(column))}" in str(error)

    for name, model in spec.models.items():
        for column, key in model.columns.items():
            if is_missing(column):
                hint = "" if key[0] == "between" else " Formulas can also use `match` and `accumulator`."
                if getattr(model.quantities.get(key[0]), "over", None) == column:
                    hint = " Or leave `over` out, to count each subject's trials."
                return source.error(spec.place(name, *key), f"{error}{hint}")
    for name, previous in spec.data.previous.items():
        if any(map(is_missing, previous.per)):
            key = ("data", "previous", name, "per")
            return source.error(key, f"{error} With no blocks, write `per: []`.")
    if "id_columns" in spec.data.model_fields_set and any(map(is_missing, spec.data.id_columns)):
        return source.error(("data", "subject"), str(error))
    for role in ("rt", "response", "stimulus", "correct", "deadline"):
        if role in spec.data.model_fields_set and is_missing(getattr(spec.data, role)):
            return source.error(("data", role), str(error))
    return source.error(("data",), str(error))


def _is_diagonal(design: Design) -> bool:
    """Tell whether the prior lets no two terms be correlated."""
    prior = design.group.prior
    return len(set(prior.block.tolist())) == len(prior.spreads.names)


def _with_named_family(model: Any) -> Any:
    """Register a family that a Python caller gave as a class, and put its name in the model."""
    if isinstance(model, Mapping) and not isinstance(model.get("family", ""), str):
        return {**model, "family": admit(model["family"])}
    return model


def _as_plain_data(value: Any) -> Any:
    """Turn a Python caller's values into the dicts, lists and scalars that YAML holds."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [_as_plain_data(item) for item in value]
    return value if value is None or type(value) in (str, int, float, bool) else str(value)
