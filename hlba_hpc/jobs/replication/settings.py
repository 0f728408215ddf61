"""A replication's settings, and the studies that they stand for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pydantic

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.safe_yaml import read_yaml
from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.inputs.study.study import spec_from_keys
from hlba_hpc.jobs import bundle

EXAMPLES = bundle.ROOT / "examples"
REAL = "forstmann"
FULL, DIAGONAL = "three", "three_diagonal"
SAMPLERS: dict[str, Sampler] = {
    "smc": "smc",
    "pmwg": "pmwg",
    "diagonal": "pmwg",
    "ladder": "pmwg",
    "demcmc": "demcmc",
}


@dataclass(frozen=True)
class Part:
    """One study of the replication: a data set, fitted as one sampler's section of the settings says."""

    data: str
    section: str
    models: tuple[str, ...]
    replicates: int = 1

    @property
    def name(self) -> str:
        return f"{self.data}-{self.section}"

    def fit_names(self, model: str) -> list[str]:
        return [f"{self.name}/{model}/{SAMPLERS[self.section]}-{k + 1}" for k in range(self.replicates)]


class Settings(pydantic.BaseModel, extra="forbid"):
    """The keys of a replication's settings file: its sizes, and a section for each way of sampling."""

    seed: Annotated[int, pydantic.Field(ge=0, lt=2**62)]
    subjects: Annotated[list[Annotated[int, pydantic.Field(ge=2)]], pydantic.Field(min_length=1)]
    trials: pydantic.PositiveInt
    replicates: Annotated[int, pydantic.Field(ge=2, le=1000)]
    smc: dict[str, Any]
    pmwg: dict[str, Any]
    diagonal: dict[str, Any]
    ladder: dict[str, Any]
    demcmc: dict[str, Any]

    @property
    def simulated(self) -> dict[str, int]:
        """The number of subjects in each simulated data set, from the smallest."""
        return {f"simulated{count}": count for count in sorted(self.subjects)}

    @property
    def parts(self) -> list[Part]:
        """The studies that the paper's tables and figures need."""
        largest = list(self.simulated)[-1]
        return [
            Part(REAL, "smc", ("one", "two", FULL, DIAGONAL), self.replicates),
            Part(REAL, "ladder", (FULL,)),
            *(Part(data, "smc", (FULL,), self.replicates) for data in self.simulated),
            *(Part(data, "pmwg", (FULL,)) for data in (REAL, *self.simulated)),
            *(Part(data, "diagonal", (DIAGONAL,)) for data in (REAL, *self.simulated)),
            *(Part(data, "demcmc", (DIAGONAL,)) for data in (REAL, largest)),
        ]

    def study_keys(self, part: Part, data: dict[str, Any]) -> dict[str, Any]:
        """Return the keys of the part's study file, which hold nothing that its fits don't depend on."""
        models = example_study()["models"]
        models[DIAGONAL] = models[FULL] | {"covariance": "diagonal"}
        sampler = SAMPLERS[part.section]
        return {
            "preset": "paper",
            "data": data,
            "models": {name: models[name] for name in part.models},
            "seed": self.seed,
            "samplers": [sampler],
            sampler: getattr(self, part.section),
        }


# This part's posterior means generate the simulated data.
ORIGIN = Part(REAL, "pmwg", (FULL,))


def example_study() -> dict[str, Any]:
    """Return the Forstmann example's keys: the data's source and coding, and the paper's three models."""
    path = EXAMPLES / "forstmann" / "study.yaml"
    if not path.exists():
        raise InputError(f"{path}: no such file. The replication runs from a clone of the repository.")
    return read_yaml(path)[0]


def load_settings(path: Path) -> Settings:
    given, source = read_yaml(path)
    try:
        settings = Settings.model_validate(given)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise source.error(
            first["loc"], f"{first['msg']}. examples/paper/full.yaml shows the keys."
        ) from None
    for part in settings.parts:
        keys = settings.study_keys(part, {})
        try:
            spec_from_keys(keys.pop("models"), keys)
        except InputError as error:
            raise source.error((part.section,), str(error)) from None
    return settings
