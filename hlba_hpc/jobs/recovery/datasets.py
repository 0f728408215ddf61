"""The simulated data sets of a recovery study, each a study of its own under DIR/datasets."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.schema.mistakes import Mistake
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.study.study import Study, derived_seed, load_study
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.simulation.datasets import simulate_study
from hlba_hpc.results.simulation.population import Population, stated_population
from hlba_hpc.results.simulation.tables import file_text
from hlba_hpc.results.simulation.template import Template, template_from_file
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.result import Result

INDEX = Path("datasets", "index.json")
FORMAT_VERSION = 1
MOST_FITS = 20_000
_SPENT = ("subject_table", "merge", "timeouts", "signed_rt", "exclude_first", "min_accuracy")
"""Keys of `data` whose work is done: simulated trials are one plain table, of subjects who were kept."""


@dataclass(frozen=True)
class Dataset:
    name: str  # of its folder
    model: str  # that generated it
    means: dict[str, float]  # the generating group means and effects, on the sampling scale
    subjects: dict[str, list[float]]  # each one's parameters

    def study(self, out: Path) -> Path:
        return out / "datasets" / self.name / "study.yaml"

    def fit(self, model: str, sampler: str) -> str:
        return f"{self.name}/{model}/{sampler}-1"


@dataclass(frozen=True)
class Index:
    datasets: list[Dataset]
    samplers: dict[str, str]  # by model that is refitted
    source: str  # of the generating values, in words
    notes: list[str]
    format_version: int = FORMAT_VERSION


def simulate_datasets(
    path: Path, out: Path, results: Path | None, count: int, subjects: int | None, trials: int | None
) -> Index:
    """The same arguments give the same files, so that finished fits stay finished."""
    template = template_from_file(path)
    study = template.study
    origins, notes = _fitted(study, results) if results else _stated(study)
    if (fits := len(origins) * count * len(study.spec.models)) > MOST_FITS:
        raise InputError(
            f"that is {fits:,} fits, and the limit is {MOST_FITS:,}. Lower --datasets, or name fewer models."
        )
    datasets = []
    for model, (population, fit) in origins.items():
        means = dict(zip(study.design(model).group.names, population.coefficients.tolist(), strict=True))
        for number in range(1, count + 1):
            seed = derived_seed(study.spec.seed, model, "recover", number)
            # With their number stated, the subjects are new ones from the group.
            made = simulate_study(template, model, fit, subjects or len(study.trials.subjects), trials, seed)
            own = {str(j): x.tolist() for j, x in made.truth.groupby("subject", sort=False)["sampling"]}
            dataset = Dataset(f"{model}-{number}", model, means, own)
            _write(dataset.study(out).with_name("trials.csv"), file_text(made.table))
            _write(dataset.study(out), _study_text(template, seed))
            datasets.append(dataset)
            if number == 1:
                notes += [f"In {dataset.name}: {note}" for note in made.notes if "are new" not in note]
    samplers: dict[str, str] = {model: study.task(model).sampler for model in study.spec.models}
    source = "the posterior means of the fits" if results else "the study's stated values"
    index = Index(datasets, samplers, source, notes)
    _write(out / INDEX, json.dumps(dataclasses.asdict(index)))
    return index


def load_index(out: Path) -> Index:
    stored = json.loads((out / INDEX).read_bytes())
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(f"{out / INDEX}: a newer hlba-hpc wrote this. Upgrade hlba-hpc.")
    return Index(**stored | {"datasets": [Dataset(**dataset) for dataset in stored["datasets"]]})


_Origins = tuple[dict[str, tuple[Population, Result | None]], list[str]]


def _fitted(study: Study, results: Path) -> _Origins:
    """From each model's first replicate."""
    assert study.path is not None
    models = analyse_folder(results, load_study(study.path)).ranking.models
    fits = {name: models[name].results[0] for name in study.spec.models if name in models}
    notes = [f"{name} generates no data, as it has no fit." for name in study.spec.models if name not in fits]
    return {name: (Population.posterior_mean(fit.outcome.draws), fit) for name, fit in fits.items()}, notes


def _stated(study: Study) -> _Origins:
    if study.spec.simulate is None:
        message = "there are no values to simulate from. Add a `simulate` section, or give --from RESULTS."
        raise study.source.error((), message)
    designs = {name: study.design(name) for name in study.spec.models}
    known = {name for d in designs.values() for name in (*(q for q, _ in owners(d)), *d.group.names)}
    origins: dict[str, tuple[Population, Result | None]] = {}
    refused = {}
    for name, design in designs.items():
        try:
            origins[name] = stated_population(study.spec.simulate, design, sorted(known)), None
        except Mistake as mistake:
            refused[name] = study.source.error(("simulate", *mistake.key), str(mistake))
    if not origins:
        raise next(iter(refused.values()))
    return origins, [f"{name} generates no data: {error}" for name, error in refused.items()]


def _study_text(template: Template, seed: int) -> str:
    """The user's study on the simulated table, with one replicate that works as hard as one of theirs."""
    spec = template.study.spec
    data = spec.data.for_another_file("trials.csv").model_dump(mode="json", exclude_defaults=True)
    data = {key: value for key, value in data.items() if key not in (*_SPENT, "decimal")}
    given: dict[str, Any] = parse_yaml(template.study.source.text, "")[0]
    kept = {key: value for key, value in given.items() if key not in ("simulate", "hypotheses")}
    own = {"data": data, "seed": seed, "replicates": 1, "precision": spec.precision * spec.replicates**0.5}
    return yaml.safe_dump(kept | own, sort_keys=False, allow_unicode=True)


def _write(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        write_atomically(path, text.encode())
