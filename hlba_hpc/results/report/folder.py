"""Finding the fits in a results folder: DIR/fits/MODEL/SAMPLER-K.h5."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.description import describe
from hlba_hpc.inputs.study.study import Study
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior, pool_results
from hlba_hpc.results.analysis.questions import Questions
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.stored_study import stored_study
from hlba_hpc.results.report.analysis import Analysis, Missing
from hlba_hpc.results.report.words import capitalised
from hlba_hpc.results.storage.hdf5 import load_result, stored_fingerprint
from hlba_hpc.results.storage.result import Result

FIT_NAME = re.compile(rf"({'|'.join(SAMPLER_NAMES)})-([1-9][0-9]*)\.h5")


def analyse_folder(
    folder: Path, study: Study | None = None, expected: Collection[tuple[str, str, int]] = ()
) -> Analysis:
    """Load and rank a folder's fits: those that the study asks for, or without one, all of them.

    Any of the `expected` models, samplers and replicates that the folder lacks is then listed as missing.
    """
    found: dict[str, dict[str, dict[int, tuple[str, Result]]]] = {}
    missing = []
    wanted = study.fits() if study else _fits_in(folder, expected)
    planned = {model for model, _, _ in expected}
    for model, sampler, replicate in wanted:
        name = f"{model}/{sampler}-{replicate}"
        path = folder / "fits" / f"{name}.h5"
        result = _load_or_explain(path, study.task(model, sampler, replicate) if study else None)
        if not isinstance(result, str) and result.model != model:
            original = stored_fingerprint(folder / "fits" / result.model / path.name)
            if model in planned or original == result.fingerprint:
                result = f"It is a copy of a fit of the model {result.model}."
        if isinstance(result, str):
            missing.append(Missing(model, f"fits/{name}.h5", result, f"logs/{name}.log"))
        else:
            found.setdefault(model, {}).setdefault(sampler, {})[replicate] = (str(path), result)
    if not found:
        first = f" {missing[0].fit}: {missing[0].reason} See {folder / missing[0].log}." if missing else ""
        raise InputError(
            f"{folder}: there is no finished fit to report, as fits/MODEL/SAMPLER-K.h5.{first} "
            "Name the folder that was given to `hlba run --out`."
        )
    try:
        fits: dict[str, list[Posterior]] = {
            model: [pool_results(list(runs.values()), list(runs)) for runs in samplers.values()]
            for model, samplers in found.items()
        }
        return Analysis(rank(fits), missing, questions_of(study) if study else _stored_questions(found))
    except InputError as error:
        raise InputError(f"{error} To leave out older fits in {folder}, add `--study STUDY`.") from None


def questions_of(study: Study) -> Questions:
    """Return the grid and the hypotheses that a study asks about."""
    return Questions(study.grid.members if study.grid else {}, study.spec.hypotheses)


def _stored_questions(found: dict[str, dict[str, dict[int, tuple[str, Result]]]]) -> Questions:
    """Return the questions of the study that the newest fit stores, less those on changed models."""
    stored = [fit for samplers in found.values() for runs in samplers.values() for fit in runs.values()]
    path, newest = max(stored, key=lambda fit: Path(fit[0]).stat().st_mtime)
    try:
        spec = stored_study(newest, path)
    except InputError:  # Its family may not be installed here.
        return Questions()
    still_named = [r for _, r in stored if r.model in spec.models]
    changed = {r.model for r in still_named if describe(spec.models[r.model]) != r.design.description}
    members = spec.expanded.members if spec.expanded else {}
    return Questions(
        {name: member for name, member in members.items() if name not in changed},
        {name: asked for name, asked in spec.hypotheses.items() if asked.model not in changed},
    )


def _fits_in(folder: Path, expected: Collection[tuple[str, str, int]]) -> list[tuple[str, str, int]]:
    """List the model, sampler and replicate of each fit that is in a folder, or should be."""
    fits = [
        (path.parent.name, match[1], int(match[2]))
        for path in folder.glob("fits/*/*.h5")
        if (match := FIT_NAME.fullmatch(path.name))
    ]
    order: list[str] = list(SAMPLER_NAMES)
    return sorted({*fits, *expected}, key=lambda fit: (fit[0], order.index(fit[1]), fit[2]))


def _load_or_explain(path: Path, task: Task | None) -> Result | str:
    """Load a fit, or return a sentence that says why it can't be used."""
    if not path.exists():
        return "It failed, hasn't finished, or was deleted."
    try:
        result = load_result(path)
    except InputError as error:
        return capitalised(str(error).removeprefix(f"{path}: "))
    if task and result.design.preset != task.design.preset:
        remedy = "add that line to" if result.design.preset == "paper" else "remove that line from"
        made = "with" if result.design.preset == "paper" else "without"
        return f"It was made {made} `preset: paper`. To use it, {remedy} the study."
    if task and result.fingerprint not in task.fingerprints():
        return "It is out of date: the data, the model, the precision, the settings or the seed have changed."
    # What no fingerprint covers, such as the hypotheses or a formula's spelling, is shown as it is now.
    return replace(result, study=task.study, design=task.design) if task else result
