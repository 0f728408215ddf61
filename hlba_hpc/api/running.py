"""Fitting and simulating from data frames."""

import functools
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from hlba_hpc.api.comparing import Comparison
from hlba_hpc.api.fits import Fit, check_choice
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.settings import PRECISION
from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import Study, study_from_frame
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.jobs.progress import Progress
from hlba_hpc.parallel.threads import run_on_threads, usable_cores
from hlba_hpc.parallel.world import World
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior, pool_results
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.folder import questions_of
from hlba_hpc.results.simulation.datasets import simulate_result, simulate_study
from hlba_hpc.results.simulation.template import template_from_frame
from hlba_hpc.results.storage.result import Result
from hlba_hpc.wording import listing

MOST_CORES = 8  # More threads gain little by default, as they take turns at the Python between kernels.


def fit(
    frame: pd.DataFrame,
    model: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    preset: str | None = None,
    seed: int = 1,
    replicates: int = 1,
    precision: float = PRECISION,
    sampler: str = "smc",
    settings: Mapping[str, Any] | None = None,
    cores: int | None = None,
    progress: bool = True,
    **data: Any,
) -> Fit:
    """Fit one model to a table with a row per trial.

    `model` is an entry of a study file's `models`, such as {"B": "~ 0 + condition"}. Its `family` is a name,
    or a subclass of `Family`. With preset="paper" the defaults are those of Gunawan et al. (2020).
    `precision` is the standard error to reach for the log evidence, in nats.
    `settings` is the sampler's section, such as {"draws": 4000}. Other keywords are those of the `data`
    section, such as rt="RT" or rt_unit="ms". The same name, seed, replicates and settings give the same
    numbers as `hlba run`, on any number of cores.
    """
    _check_options(sampler, cores)
    name = name or _default_name(model)
    keys = {"seed": seed, "replicates": replicates, "precision": precision, "samplers": [sampler]}
    keys |= {sampler: settings, **_preset_if_given(preset)}
    study = study_from_frame(frame, {name: model}, data=data, **keys)
    before = (*study.trials.warnings, *study.design(name).warnings)
    _warn(before)
    stored = study.trials.shared_warnings or ()  # These repeat the others, with less detail.
    fitted = Fit(_fit_replicates(study, name, cores, progress))
    _warn([warning for warning in fitted.warnings if warning not in (*before, *stored)])
    return fitted


def fit_grid(
    frame: pd.DataFrame,
    grid: Mapping[str, Any],
    *,
    preset: str | None = None,
    seed: int = 1,
    replicates: int = 1,
    precision: float = PRECISION,
    sampler: str = "smc",
    settings: Mapping[str, Any] | None = None,
    cores: int | None = None,
    progress: bool = True,
    **data: Any,
) -> Comparison:
    """Fit and compare every model of a study file's `grid`, such as {"B": ["~ 1", "~ 0 + condition"]}.

    The other arguments are those of `fit`.
    """
    _check_options(sampler, cores)
    keys = {"seed": seed, "replicates": replicates, "precision": precision, "samplers": [sampler]}
    keys |= {sampler: settings, **_preset_if_given(preset)}
    study = study_from_frame(frame, {}, grid=grid, data=data, **keys)
    _warn(overview(study)["warnings"])
    ranking = rank({name: [_fit_replicates(study, name, cores, progress)] for name in study.spec.models})
    _warn([*ranking.reasons, *ranking.cautions])
    return Comparison(ranking, questions_of(study))


def simulate(
    source: Fit | pd.DataFrame,
    model: Mapping[str, Any] | None = None,
    *,
    preset: str | None = None,
    values: Mapping[str, Any] | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    seed: int | None = None,
    **data: Any,
) -> pd.DataFrame:
    """Simulate a table of trials: from a fit, or from a table's design with a `model` and its `values`.

    `values` is a study file's `simulate` section, such as {"mean": {"t0": 0.2, ...}, "sd": 0.2}. `subjects`
    and `trials` (per subject) resize the design. Other keywords are those of the `data` section.
    """
    if isinstance(source, Fit):
        if model is not None or values is not None or data or preset not in (None, source.preset):
            raise InputError(
                "A fit has its own model, preset, values and columns. Give just subjects, trials and seed."
            )
        simulated = simulate_result(source._posterior.results[0], subjects, trials, seed)
    elif values is None:
        raise InputError(
            "Give a fit, or a table with values to simulate from, as in "
            "values={'mean': {'t0': 0.2, ...}, 'sd': 0.2}, with a mean for each of the model's parameters."
        )
    else:
        keys = {"data": data, "simulate": values, **_preset_if_given(preset)}
        template = template_from_frame(source, {"model": model}, **keys)
        simulated = simulate_study(template, "model", None, subjects, trials, seed)
        if left_out := [str(name) for name in template.table if name not in simulated.table]:
            print(f"Left out, as they look like outcomes or ids: {listing(left_out)}.", file=sys.stderr)
    for note in simulated.notes:
        print(note, file=sys.stderr)
    return simulated.table


def _preset_if_given(preset: str | None) -> dict[str, str]:
    return {} if preset is None else {"preset": preset}


def _check_options(sampler: str, cores: int | None) -> None:
    check_choice("sampler", sampler, SAMPLER_NAMES)
    if cores is not None and not (isinstance(cores, int) and 1 <= cores <= 1024):
        raise InputError(f"`cores` is a whole number from 1 to 1,024, but is {cores!r}.")


def _fit_replicates(study: Study, name: str, cores: int | None, progress: bool) -> Posterior:
    results = []
    for replicate in range(1, study.spec.replicates + 1):
        label = name if study.spec.replicates == 1 else f"{name}, replicate {replicate}"
        run = functools.partial(_run_on_thread, study.task(name, None, replicate), label, progress)
        with threadpool_limits(1, "blas"):  # The threads of BLAS would only spin beside ours.
            results.append((label, run_on_threads(cores or min(usable_cores(), MOST_CORES), run)))
    return pool_results(results)


def _run_on_thread(task: Task, label: str, progress: bool, world: World) -> Result:
    return run_task(task, world, Progress(label, shown=progress and world.rank == 0))


def _default_name(model: object) -> str:
    """Name a model by its own words, so that rivals differ: {"B": "~ 0 + condition"} is B_0_condition."""
    if isinstance(model, Mapping) and "family" in model:
        model = {**model, "family": getattr(model["family"], "name", model["family"])}
    return "_".join(re.findall(r"[A-Za-z0-9]+", str(model or "default")))[:64]


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
