"""A recovery study as a plan of the ordinary workflow, whose fits belong to the data sets' studies."""

import sys
import uuid
from dataclasses import replace
from pathlib import Path

from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import Fit, Plan
from hlba_hpc.jobs.recovery.datasets import Index
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import needs
from hlba_hpc.results.storage.hdf5 import stored_fingerprint
from hlba_hpc.version import __version__

SNAKEFILE = bundle.SNAKEFILE.with_name("recover.smk")


class RecoveryPlan(Plan):
    @property
    def report_files(self) -> list[Path]:
        return [Path("report.html"), Path("recovery.json"), self.verdict]

    def report_command(self) -> list[str]:
        return [sys.executable, "-m", "hlba_hpc.jobs.recovery", str(self.path)]


def make_plan(index: Index, out: Path, site: Site | None) -> RecoveryPlan:
    """`out` is absolute. On this machine each fit is one process, since there are many."""
    first, launcher = str(index.datasets[0].study(out)), site.launcher if site else []
    plan = RecoveryPlan(first, str(out), {}, "", launcher, site, uuid.uuid4().hex)
    for dataset in index.datasets:
        study = load_study(dataset.study(out))
        for model, sampler in index.samplers.items():
            task, name = study.task(model, sampler), dataset.fit(model, sampler)
            need = needs(task, study.spec.cluster, site.ranks if site else 1).within(
                site.limits.cores if site else 1
            )
            pending = stored_fingerprint(plan.result(name)) != task.fingerprint()
            plan.fits[name] = Fit(model, sampler, 1, task.fingerprint(), pending, need, str(study.path))
    contents = digest([(name, fit.fingerprint) for name, fit in plan.fits.items()], index, __version__)
    plan = replace(plan, contents=contents[:16], packs=plan.with_packs().packs)
    plan.save()
    return plan
