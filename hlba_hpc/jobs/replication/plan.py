"""The replication as a plan of the ordinary workflow, whose fits belong to several studies.

The simulated data don't exist when the plan is made, so fits have no fingerprint, and Snakemake reruns by
file times. A study file is therefore written only when its text changes.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.study_spec import ClusterSpec
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.plan import RECORDS, Plan
from hlba_hpc.jobs.planning import Wanted, make_plan
from hlba_hpc.jobs.replication.settings import EXAMPLES, REAL, Settings, example_study, load_settings
from hlba_hpc.jobs.workflow import Invocation
from hlba_hpc.results.report.files import ReportFiles, patterns_of
from hlba_hpc.results.simulation.files import checked_outputs
from hlba_hpc.results.simulation.resizing import resized
from hlba_hpc.results.storage.ownership import Outputs

SETTINGS = "settings.yaml"  # This is the name of their copy in the output folder.
REPORT = patterns_of(
    [*(f"table{n}_*" for n in range(1, 8)), "pmwg_evidence", "pmwg_against_demcmc", "recovery", "coverage"],
    [*(f"figure{n}-*" for n in range(1, 7)), "pmwg-against-demcmc"],
)


def plan_replication(asked: Invocation) -> Plan:
    """Write the replication's study files, and plan their fits."""
    if asked.config.keys() - {"out", "data"} or asked.files[1:]:
        raise InputError("give at most one --configfile, and only `out` and `data` in --config.")
    path = asked.files[0] if asked.files else EXAMPLES / "paper" / "full.yaml"
    settings, out = load_settings(path), asked.out_folder("replication").resolve()
    real = example_study()["data"]
    if local_copy := asked.config.get("data"):
        real["path"] = str(Path(local_copy).expanduser().resolve())
    ReportFiles(out).check(REPORT)
    for name in settings.simulated:
        checked_outputs(out / f"data/{name}.csv")
    files = {SETTINGS: path.read_bytes()}
    for part in settings.parts:
        data = real if part.data == REAL else {"path": f"../data/{part.data}.csv", "recode": real["recode"]}
        text = yaml.safe_dump(settings.study_keys(part, data), sort_keys=False)
        files[study_file(part.name)] = text.encode()
    has_run = any((out / RECORDS).glob("replication-*.json"))
    is_recorded = bool(Outputs(out, "replicate").names())
    Outputs(out, "replicate", lambda _: has_run and not is_recorded).write(files)
    wanted = () if asked.linting else _wanted_fits(settings, out)  # Linting needs the rules, and no data.
    plan = Plan(str(out), asked.site, "replication")
    return make_plan(plan, wanted, ClusterSpec.model_validate({}), 1, REPORT, logs=list(settings.simulated))


def study_file(name: str) -> str:
    """Return the study file of a part of the replication, or of one of its fits."""
    return f"studies/{name.partition('/')[0]}.yaml"


def input_files(fit: str) -> list[str]:
    data = fit.partition("-")[0]
    return [study_file(fit), *([] if data == REAL else [f"data/{data}.csv"])]


def _wanted_fits(settings: Settings, out: Path) -> Iterator[Wanted]:
    for part in settings.parts:
        # A simulated data set copies the real one's design, which is enough to size its jobs.
        study = load_study(out / study_file(replace(part, data=REAL).name))
        for model in part.models:
            task = study.task(model)
            if part.data != REAL:
                design = resized(task.design, settings.simulated[part.data], settings.trials).design
                task = replace(task, design=design)
            for number, name in enumerate(part.fit_names(model), 1):
                yield name, out / study_file(name), task, number
