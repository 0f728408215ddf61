"""Making a run's plan: which fits are left to do, on how many ranks, and in which jobs."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.inputs.schema.study_spec import ClusterSpec
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.jobs.plan import PREPARED, VERDICT, Fit, Plan
from hlba_hpc.jobs.preset_change import change_preset
from hlba_hpc.jobs.probe import local_launcher, probe
from hlba_hpc.jobs.reading import reading_of
from hlba_hpc.jobs.run_files import reserve_files
from hlba_hpc.jobs.shared_jobs import share_jobs
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import needs_of_fit
from hlba_hpc.jobs.verdict import has_current_report
from hlba_hpc.results.report.files import ReportFiles, study_patterns
from hlba_hpc.results.storage.hdf5 import is_damaged, stored_fingerprint
from hlba_hpc.version import __version__

# A wanted fit is its name, its study file, its task and its replicate's number.
Wanted = tuple[str, Path, Task, int]


def make_plan(
    plan: Plan,
    wanted: Iterable[Wanted],
    cluster: ClusterSpec,
    cores: int,
    report: list[str],
    *shown: object,
    logs: Iterable[str] = (),
) -> Plan:
    """Fill in a plan: find what is left to do, make sure of its files, size the jobs, and store it.

    `cores` matters only without a site. `report` has globs for the report's files, and `shown` is whatever
    it shows besides the fits and the plan's reading of the study. `logs` names any further steps.
    """
    kind, site = plan.kind, plan.site
    for name, study, task, replicate in wanted:
        # A replication's simulated data don't exist yet, so its fits can have no fingerprint.
        accepted = ("",) if kind == "replication" else task.fingerprints()
        stored = stored_fingerprint(plan.result(name))
        fingerprint = stored if stored in accepted else accepted[0]
        most_cores = site.limits.cores if site else None
        needs = needs_of_fit(task, cluster, site.ranks if site else cores, most_cores)
        pending = stored != fingerprint
        plan.fits[name] = Fit(task.model, task.sampler, replicate, fingerprint, pending, needs, str(study))
    fingerprints = [(name, fit.fingerprint) for name, fit in plan.fits.items()]
    plan = replace(plan, contents=digest(fingerprints, plan.reading, *shown, __version__)[:16])
    damaged = [name for name in plan.pending if is_damaged(plan.result(name))]
    plan = replace(plan, outdated=_outdated_files(plan, damaged))
    if plan.outdated or plan.pending:
        reserve_files(plan, report, logs)
    for name in damaged:
        print(f"{plan.result(name)} is damaged, so it is fitted again.", file=sys.stderr)
    if site is None:
        plan = _limit_local_ranks(plan, cores, cluster.ranks)
    else:
        # A replication's fits wait for each other's output, so they can't share jobs.
        free = {name: plan.fits[name].needs for name in plan.pending if kind != "replication"}
        plan = replace(plan, launcher=site.launcher, shared_jobs=share_jobs(free, site.limits, site.ranks))
    plan.save()
    return plan


def plan_study(path: Path, out: Path, cores: int, site: Site | None) -> Plan:
    """Check a whole study, and plan every fit that it asks for."""
    study = load_study(path)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Name a folder for the results.")
    for warning in study.trials.warnings:  # The fits and their logs have only those that may be shared.
        print(f"warning: {warning}", file=sys.stderr)
    wanted = [
        (f"{model}/{sampler}-{k}", path.absolute(), study.task(model, sampler, k), k)
        for model, sampler, k in study.fits()
    ]
    change_preset(out, study.spec.preset, {name: task.fingerprints() for name, _, task, _ in wanted})
    plan = Plan(str(out.resolve()), site, study=str(path.absolute()), reading=reading_of("study", study))
    shown = wanted[0][2].study  # All the fits record the same text of the study.
    return make_plan(plan, wanted, study.spec.cluster, cores, study_patterns(study.spec.models), shown)


def _outdated_files(plan: Plan, damaged: list[str]) -> list[str]:
    """List the files that must be made again. Snakemake finds a replication's others by their times."""
    if plan.kind == "replication":
        fits, is_current = damaged, ReportFiles(Path(plan.out)).outputs.is_whole()
    else:
        fits, is_current = plan.pending, not plan.pending and has_current_report(plan)
    steps = [*[PREPARED] * bool(fits), *[VERDICT] * (not is_current)]
    return [*(f"fits/{name}.h5" for name in fits), *map(str, steps)]


def _limit_local_ranks(plan: Plan, cores: int, stated_ranks: int | None) -> Plan:
    """Limit each fit's ranks to this machine's spare cores, and find a launcher if any fit needs one.

    Fits side by side waste less than ranks do, so they come first unless the study states its ranks.
    """
    most = min(cores, stated_ranks or max(cores // len(plan.pending), 1)) if plan.pending else 1
    launcher: list[str] = []
    if most > 1:
        try:
            probe(launcher := local_launcher(), 2)
        except InputError:
            notice = "hlba: MPI isn't usable here (see `hlba doctor`), so each fit is one process"
            print(notice, file=sys.stderr)
            most = 1
    fits = {name: replace(fit, needs=fit.needs.within(most)) for name, fit in plan.fits.items()}
    return replace(plan, fits=fits, launcher=launcher)
