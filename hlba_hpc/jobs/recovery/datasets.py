"""The simulated data sets of a recovery study, each a study of its own under DIR/datasets."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.schema.mistakes import Mistake, Source
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.study.study import Study, derived_seed, load_study
from hlba_hpc.inputs.trials.columns import orders_from_file
from hlba_hpc.jobs.plan import load_record
from hlba_hpc.results.analysis.spreadsheet import file_text
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.simulation.datasets import simulate_study
from hlba_hpc.results.simulation.population import Population, stated_population
from hlba_hpc.results.simulation.template import Template, template_from_file
from hlba_hpc.results.storage.ownership import Outputs, head_of
from hlba_hpc.results.storage.result import Result

INDEX = Path("datasets", "index.json")
FORMAT_VERSION = 1
MOST_FITS = 20_000
# Simulated trials are one plain table, so these keys of `data` are dropped.
_APPLIED_KEYS = ("merge", "timeouts", "signed_rt", "decimal")


@dataclass(frozen=True)
class Dataset:
    """One simulated data set: its folder's name, and the model and values that generated it."""

    name: str
    model: str
    means: dict[str, float]  # These are the group means and effects, on the sampling scale.
    subjects: dict[str, list[float]]

    def study_file(self, out: Path) -> Path:
        return out / "datasets" / self.name / "study.yaml"

    def fit_name(self, model: str, sampler: str) -> str:
        return f"{self.name}/{model}/{sampler}-1"


@dataclass(frozen=True)
class Index:
    """The list of a recovery study's data sets, with the sampler that refits each model."""

    datasets: list[Dataset]
    samplers: dict[str, str]
    source: str  # It says in words where the generating values came from.
    notes: list[str]
    format_version: int = FORMAT_VERSION


def simulate_datasets(
    path: Path, out: Path, results: Path | None, count: int, subjects: int | None, trials: int | None
) -> Index:
    """Write `count` data sets from each model. The same arguments give the same files, so fits stay valid."""
    template = template_from_file(path).for_new_subjects()
    study = template.study
    populations, notes = _populations_from_fits(study, results) if results else _populations_as_stated(study)
    if (fits := len(populations) * count * len(study.spec.models)) > MOST_FITS:
        raise InputError(
            f"that is {fits:,} fits, and the limit is {MOST_FITS:,}. Lower --datasets, or name fewer models."
        )
    datasets = []
    for model, (population, fit) in populations.items():
        means = dict(zip(study.design(model).group.names, population.coefficients.tolist(), strict=True))
        for number in range(1, count + 1):
            seed = derived_seed(study.spec.seed, model, "recover", number)
            # With their number stated, the subjects are new ones from the group.
            made = simulate_study(template, model, fit, subjects or len(study.trials.subjects), trials, seed)
            own = {str(j): x.tolist() for j, x in made.truth.groupby("subject", sort=False)["sampling"]}
            dataset = Dataset(f"{model}-{number}", model, means, own)
            texts = {"trials.csv": file_text(made.table), "study.yaml": _study_text(template, seed)}
            _write(out, dataset.study_file(out).parent, texts)
            datasets.append(dataset)
            if number == 1:
                notes += [
                    f"In {dataset.name}: {note}"
                    for note in made.notes
                    if "are new" not in note and "order of levels" not in note
                ]
    samplers: dict[str, str] = {model: study.task(model).sampler for model in study.spec.models}
    source = "the posterior means of the fits" if results else "the study's stated values"
    index = Index(datasets, samplers, source, notes)
    _write(out, out / INDEX.parent, {INDEX.name: json.dumps(dataclasses.asdict(index))})
    return index


def _write(out: Path, folder: Path, texts: dict[str, str]) -> None:
    """Write these files of a recovery study. Where their record is lost, its index vouches for them."""
    outputs = Outputs(
        folder, "recover", lambda _: head_of(out / INDEX).startswith(b'{"datasets": [{"name": ')
    )
    outputs.write({name: text.encode() for name, text in texts.items()})


def load_index(out: Path) -> Index:
    return load_record(out / INDEX, Index, FORMAT_VERSION)


_Populations = tuple[dict[str, tuple[Population, Result | None]], list[str]]


def _populations_from_fits(study: Study, results: Path) -> _Populations:
    """Return each model's group values from its first replicate, and notes on the models with no fit."""
    assert study.path is not None
    models = analyse_folder(results, load_study(study.path)).ranking.models
    fits = {name: models[name].results[0] for name in study.spec.models if name in models}
    notes = [f"{name} generates no data, as it has no fit." for name in study.spec.models if name not in fits]
    return {name: (Population.posterior_mean(fit.outcome.draws), fit) for name, fit in fits.items()}, notes


def _populations_as_stated(study: Study) -> _Populations:
    """Return each model's group values from the `simulate` section, and notes on those it doesn't suit."""
    if study.spec.simulate is None:
        message = "there are no values to simulate from. Add a `simulate` section, or give --from RESULTS."
        raise study.source.error((), message)
    designs = {name: study.design(name) for name in study.spec.models}
    known = {name for d in designs.values() for name in (*(q for q, _ in owners(d)), *d.group.names)}
    populations: dict[str, tuple[Population, Result | None]] = {}
    refused = {}
    for name, design in designs.items():
        try:
            populations[name] = stated_population(study.spec.simulate, design, sorted(known)), None
        except Mistake as mistake:
            refused[name] = ("simulate", *mistake.key), str(mistake)
    if not populations:
        raise study.source.error(*next(iter(refused.values())))
    unplaced = Source("")  # The notes are for a page, which names no file.
    return populations, [f"{name} generates no data: {unplaced.error(*why)}" for name, why in refused.items()]


def _study_text(template: Template, seed: int) -> str:
    """Return the user's study for the simulated table, with one replicate that works as hard as theirs."""
    spec = template.study.spec
    data = spec.data.for_another_file("trials.csv").model_dump(mode="json", exclude_defaults=True)
    data = {key: value for key, value in data.items() if key not in _APPLIED_KEYS}
    if orders := orders_from_file(template.study.trials, spec.data, spec.columns):
        data["levels"] = data.get("levels", {}) | orders
    given: dict[str, Any] = parse_yaml(template.study.source.text, "")[0]
    kept = {key: value for key, value in given.items() if key not in ("simulate", "hypotheses")}
    own = {"data": data, "seed": seed, "replicates": 1, "precision": spec.precision * spec.replicates**0.5}
    return yaml.safe_dump(kept | own, sort_keys=False, allow_unicode=True)
