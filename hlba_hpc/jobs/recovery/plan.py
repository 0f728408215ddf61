"""A recovery study as a plan of the ordinary workflow, whose fits belong to the data sets' studies."""

from pathlib import Path
from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.plan import Plan, run_lock
from hlba_hpc.jobs.planning import make_plan
from hlba_hpc.jobs.reading import read_study, reading_of
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from hlba_hpc.jobs.site import Site
from hlba_hpc.results.report.files import ReportFiles, figure_stem, patterns_of


def plan_recovery(path: Path, out: Path, cores: int, site: Site | None, **options: Any) -> Plan:
    """Simulate the data sets, and plan a fit of each model to each. The options go to `simulate_datasets`."""
    own = read_study("recovery", path)
    figures = [figure_stem(f"recovery-{model}") for model in own.spec.models]
    report = patterns_of(("recovery", "estimates", "evidence"), figures, "recovery.json")
    ReportFiles(out).check(report)
    has_results = any(out.glob("fits/*/*.h5")) or "summary.json" in ReportFiles(out).outputs.names()
    if has_results:
        raise InputError(f"{out}: this holds other results. Give --out a new folder.")
    out = out.resolve()
    plan = Plan(str(out), site, "recovery", study=str(path.absolute()), reading=reading_of("recovery", own))
    with run_lock(out):  # Another run's jobs may be reading the data sets.
        index = simulate_datasets(path, out, **options)
        studies = ((dataset, load_study(dataset.study_file(out))) for dataset in index.datasets)
        wanted = (
            (dataset.fit_name(model, sampler), dataset.study_file(out), study.task(model, sampler), 1)
            for dataset, study in studies
            for model, sampler in index.samplers.items()
        )
        # There are many fits, so on this machine each gets one core.
        return make_plan(plan, wanted, own.spec.cluster, 1, report, index)
