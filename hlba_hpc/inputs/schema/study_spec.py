"""The schema of a study file."""

import math
import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.file_spec import as_list, short_for
from hlba_hpc.inputs.schema.grid import Grid, expand_grid
from hlba_hpc.inputs.schema.hypothesis import HypothesisSpec
from hlba_hpc.inputs.schema.mistakes import Key, Mistake, suggestion
from hlba_hpc.inputs.schema.model_spec import EVERY_PARAMETER, ModelSpec, Number, Section, Spread
from hlba_hpc.inputs.schema.settings import (
    PRECISION,
    PRESETS,
    DemcmcSettings,
    PmwgSettings,
    Sampler,
    SmcSettings,
)

MAX_MODELS = 500
MAX_SEED = 2**63 - 1

_MODEL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}(?<!\.)")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class SimulateSpec(Section):
    """Group values to simulate from. Keys name quantities or parameters."""

    mean: dict[str, Number] = Field({})  # A fit can stand in for `mean` and `sd`.
    sd: Annotated[dict[str, Annotated[Number, Field(ge=0)]], short_for(EVERY_PARAMETER)] = {}
    correlations: tuple[tuple[str, str, Annotated[float, Field(gt=-1, lt=1)]], ...] = ()
    scale: Literal["natural", "sampling"] = "natural"  # This is of `mean`, and never of `sd`.
    design: str | None = None  # This table is used in place of `data.path`.


class ClusterSpec(Section):
    """What each fit asks of the machine, which changes no result. A key left out follows the study's size."""

    ranks: int | None = Field(None, ge=1, le=100_000)  # Each fit has this many MPI ranks.
    minutes: int | None = Field(None, ge=1, le=10**6)  # This is the time limit of a fit's first attempt.
    memory_mb: int | None = Field(None, ge=100, le=10**8)  # Each rank has this much on the first attempt.


class StudySpec(Section):
    preset: Literal["default", "paper"] = "default"
    data: DataSpec
    models: dict[str, ModelSpec]  # The models of the grid are added to these.
    grid: dict[str, Any] | None = None
    hypotheses: dict[str, HypothesisSpec] = Field(default_factory=dict)
    seed: int = Field(1, ge=0, le=MAX_SEED)
    replicates: int = Field(4, ge=1, le=1000)
    precision: Spread = PRECISION
    samplers: Annotated[tuple[Sampler, ...], BeforeValidator(as_list)] = ("smc",)
    smc: SmcSettings = SmcSettings()
    pmwg: PmwgSettings = PmwgSettings()
    demcmc: DemcmcSettings = DemcmcSettings()
    cluster: ClusterSpec = ClusterSpec.model_validate({})
    contaminant_window: tuple[Number, Number] | None = None
    simulate: SimulateSpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _add_the_grid(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("grid") is None:
            return given
        named, members = given.get("models") or {}, expand_grid(given["grid"], given.get("preset")).members
        if not isinstance(named, dict):
            return given
        for name in named.keys() & members.keys():
            raise Mistake("a model of the grid has this name. Rename this one.", "models", name)
        if len(named) + len(members) > MAX_MODELS:
            count = len(named) + len(members)
            raise Mistake(f"this makes {count:,} models, and the limit is {MAX_MODELS}. List fewer.", "grid")
        return given | {"models": named | {name: member.model for name, member in members.items()}}

    @field_validator("smc", "pmwg", "demcmc", "cluster", mode="before")
    @classmethod
    def _expand_sampler_preset(cls, given: Any, info: ValidationInfo) -> Any:
        presets = next((p for sampler, p in PRESETS.items() if sampler == info.field_name), None)
        if presets is None or not isinstance(given, dict):
            return {} if given is None else given
        own = {key: None if value == "auto" else value for key, value in given.items()}
        if "preset" not in own:
            return own
        name = str(own.pop("preset"))
        if name not in presets:
            raise Mistake(f"there is no preset {name!r}. {suggestion(name, presets)}", "preset")
        return presets[name] | own

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not 1 <= len(self.models) <= MAX_MODELS:
            raise Mistake(f"give 1 to {MAX_MODELS} models, as in `one: {{B: ~ 1}}`.", "models")
        _check_model_names(list(self.models))
        self._check_predictors()
        unscored = outcome_columns(self.data.model_copy(update={"correct": None}))
        for name in (name for name in self.data.no_correct if header_key(name) in unscored):
            message = f"{name} is an outcome of the trial. Name a column of what was shown."
            raise Mistake(message, "data", "no_correct", name)
        for name, hypothesis in self.hypotheses.items():
            if hypothesis.model not in self.models:
                choices = suggestion(hypothesis.model, self.models)
                message = f"there is no model {hypothesis.model!r}. {choices}"
                raise Mistake(message, "hypotheses", name, "model")
        if not self.samplers or len(set(self.samplers)) < len(self.samplers):
            raise Mistake("list one or more samplers, each once, as in [smc, pmwg].", "samplers")
        if (window := self.contaminant_window) and not 0 <= window[0] <= window[1] - 0.001:
            raise Mistake(
                "give the earliest and the latest time in seconds, as in [0, 3].", "contaminant_window"
            )
        return self

    def _check_predictors(self) -> None:
        """Refuse the subject or a trial's own outcome as a predictor. An outcome would predict itself."""
        outcomes = outcome_columns(self.data)
        for name, model in self.models.items():
            for column, key in model.columns.items():
                if header_key(column) == header_key(self.data.subject):
                    message = f"every parameter already differs between subjects. Leave {column} out."
                    raise Mistake(message, *self.place(name, *key))
                if header_key(column) in outcomes:
                    raise Mistake(
                        f"{column} is an outcome of the trial, so it can't predict it. Use `accumulator` for "
                        "each accumulator's own response, and `match` for whether that is correct.",
                        *self.place(name, *key),
                    )

    @cached_property
    def expanded(self) -> Grid | None:
        """Return the grid with its models, or None if the study has no grid."""
        return None if self.grid is None else expand_grid(self.grid, self.preset)

    def place(self, model: str, *key: str | int) -> Key:
        """Return the path at which the study states this key of a model, under `models` or `grid`."""
        if self.expanded is None or model not in self.expanded.members:
            return ("models", model, *key)
        choices = self.expanded.members[model].choices
        return ("grid", key[0], choices[str(key[0])], *key[1:]) if key and key[0] in choices else ("grid",)

    def guess_window(self, rt_window: Floats | None, longest_rt: float) -> tuple[float, float]:
        """Return the times over which contaminants are spread, which are the same for every model."""
        widest = (0.0, math.inf) if rt_window is None else (float(rt_window.min()), float(rt_window.max()))
        low, high = self.contaminant_window or self.data.rt_range or widest
        if self.preset == "paper" or self.contaminant_window:
            return low, high if math.isfinite(high) else longest_rt
        # A generous limit would spread the guesses so thinly that they explained nothing.
        return low, min(high, longest_rt)

    @property
    def columns(self) -> list[str]:
        """List the columns of the data that any model's formulas name."""
        return list(dict.fromkeys(name for model in self.models.values() for name in model.columns))


def outcome_columns(data: DataSpec) -> set[str]:
    """Return the header keys of the columns that say what a subject did, and of their sources and recodes."""
    made = {header_key(name) for name in (data.rt, data.response, data.correct) if name}
    sources = set(made)
    recodes = {header_key(new): header_key(recode.column) for new, recode in data.recode.items()}
    for _ in recodes:  # A recode may build on another.
        made |= {new for new, old in recodes.items() if old in made}
        sources |= {old for new, old in recodes.items() if new in sources}
    return made | sources


def _check_model_names(names: list[str]) -> None:
    """Refuse a name that can't also be a folder on every system, and a wildcard of the workflow."""
    seen: dict[str, str] = {}
    for name in names:
        if not _MODEL_NAME.fullmatch(name):
            raise Mistake(
                f"{name!r} can't name a model, because it also names a folder. Use up to 64 letters (a-z, "
                "A-Z), digits, '_', '+', '-' and '.'. Start with a letter or digit, and don't end with '.'.",
                "models",
                name,
            )
        if _WINDOWS_DEVICE.fullmatch(name):
            raise Mistake(f"Windows allows no folder named {name!r}. Rename the model.", "models", name)
        if (twin := seen.setdefault(name.lower(), name)) != name:
            message = f"this differs from {twin!r} only by case, so they could share a folder. Rename one."
            raise Mistake(message, "models", name)
