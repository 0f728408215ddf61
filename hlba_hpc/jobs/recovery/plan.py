"""A recovery study as a plan of the ordinary workflow, whose fits belong to the data sets' studies."""

from pathlib import Path
from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study, read_spec
from hlba_hpc.jobs.plan import Plan, run_lock
from hlba_hpc.jobs.planning import make_plan
from hlba_hpc.jobs.recovery.datasets import INDEX, simulate_datasets
from hlba_hpc.jobs.site import Site


def plan_recovery(path: Path, out: Path, cores: int, site: Site | None, **options: Any) -> Plan:
    """Simulate the data sets, and plan a fit of each model to each. The options go to `simulate_datasets`."""
    has_results = any((out / name).exists() for name in ("fits", "report.html"))
    if out.is_file() or (has_results and not (out / INDEX).exists()):
        raise InputError(f"{out}: this holds other results. Give --out a new folder.")
    out = out.resolve()
    with run_lock(out):  # Another run's jobs may be reading the data sets.
        index = simulate_datasets(path, out, **options)
        studies = ((dataset, load_study(dataset.study_file(out))) for dataset in index.datasets)
        wanted = (
            (dataset.fit_name(model, sampler), dataset.study_file(out), study.task(model, sampler), 1)
            for dataset, study in studies
            for model, sampler in index.samplers.items()
        )
        # There are many fits, so on this machine each gets one core.
        return make_plan("recovery", wanted, read_spec(path)[0].cluster, out, 1, site, index)
