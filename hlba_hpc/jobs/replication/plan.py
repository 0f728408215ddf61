"""The replication as a plan of the ordinary workflow, whose fits belong to several studies.

The simulated data don't exist when the plan is made, so fits have no fingerprint, and Snakemake reruns by
file times. A study file is therefore written only when its text changes.
"""

import json
import os
import uuid
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.plan import RECORDS, Fit, Plan
from hlba_hpc.jobs.replication.settings import EXAMPLES, REAL, SAMPLERS, example_study, load_settings
from hlba_hpc.jobs.site import Site, refuse_unsafe_paths
from hlba_hpc.jobs.sizing import needs
from hlba_hpc.jobs.workflow import PLAN_VARIABLE, as_message, invocation_of
from hlba_hpc.results.simulation.resizing import resized
from hlba_hpc.results.storage.atomic import write_atomically

SETTINGS = "settings.yaml"  # a copy, in the output folder


def plan_replication(workflow: Any) -> None:
    """Leave a plan for `find_plan`, unless this is a job of a run that has one."""
    if PLAN_VARIABLE in os.environ:
        return
    with as_message():
        plan = _from_arguments(workflow)
        path = Path(plan.out, RECORDS, f"replication-{plan.name}.json")
        write_atomically(path, json.dumps(asdict(plan)).encode())
    os.environ[PLAN_VARIABLE] = str(path)


def make_plan(settings_path: Path, out: Path, local_copy: Path | None, site: Site | None) -> Plan:
    settings, out = load_settings(settings_path), out.resolve()
    real = example_study()["data"] | ({"path": str(local_copy.resolve())} if local_copy else {})
    fits = {}
    for part in settings.parts:
        data = real if part.data == REAL else {"path": f"../data/{part.data}.csv", "recode": real["recode"]}
        text = yaml.safe_dump(settings.study(part, data), sort_keys=False)
        _write_if_changed(out / study_file(part.name), text.encode())
    for part in settings.parts:
        # A simulated data set copies the real one's design, which is enough to size its jobs.
        study = load_study(out / study_file(replace(part, data=REAL).name))
        for model in part.models:
            task = study.task(model)
            if part.data != REAL:
                design = resized(task.design, settings.simulated[part.data], settings.trials).design
                task = replace(task, design=design)
            need = needs(task, study.spec.cluster, site.ranks if site else 1)
            for number, name in enumerate(part.fits(model), 1):
                fits[name] = Fit(model, SAMPLERS[part.section], number, "", True, need)
    _write_if_changed(out / SETTINGS, settings_path.read_bytes())
    return Plan("", str(out), fits, "", site.launcher if site else [], site, uuid.uuid4().hex)


def study_file(name: str) -> str:
    """Of a part, or of one of its fits."""
    return f"studies/{name.partition('/')[0]}.yaml"


def inputs_of(fit: str) -> list[str]:
    data = fit.partition("-")[0]
    return [study_file(fit), *([] if data == REAL else [f"data/{data}.csv"])]


def command_of(plan: Plan, fit: str) -> str:
    return replace(plan, study=str(Path(plan.out, study_file(fit)))).fit_command(fit)


def _from_arguments(workflow: Any) -> Plan:
    asked = invocation_of(workflow)
    given, site = dict(asked.config), asked.site
    out, data = Path(given.pop("out", "replication")), given.pop("data", None)
    path, *others = asked.files or [EXAMPLES / "paper" / "full.yaml"]
    if given or others:
        raise InputError("give at most one --configfile, and only `out` and `data` in --config.")
    if asked.linting:  # which needs the rules, and no data
        _write_if_changed(out / SETTINGS, path.read_bytes())
        return Plan("", str(out.resolve()), {}, "", [], None, "lint")
    if site:
        refuse_unsafe_paths(path.resolve(), out.resolve())
    return make_plan(path, out, Path(data).expanduser() if data else None, site)


def _write_if_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, content)
