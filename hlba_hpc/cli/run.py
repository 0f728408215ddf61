"""`hlba run`: the whole workflow, through Snakemake."""

import sys
from collections.abc import Callable
from pathlib import Path

from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.run_plan import run_plan
from hlba_hpc.jobs.run_summary import print_run_summary
from hlba_hpc.jobs.site import find_profile, refuse_unsafe_paths, site_of
from hlba_hpc.jobs.verdict import stored_verdict
from hlba_hpc.parallel.threads import usable_cores


def main(
    study_file: Path,
    out: Path,
    cores: int | None,
    profile: str | None,
    verbose: bool,
    planner: Callable[..., Plan] = plan_study,
) -> int:
    """Run whatever is pending, say how it ended, and return the exit status."""
    profile_folder = find_profile(profile, Path.cwd(), study_file.parent)
    site, cores = site_of(profile_folder), cores or usable_cores()
    if site:
        refuse_unsafe_paths(out.resolve())
    plan = planner(study_file, out, cores, site)
    if not plan.outdated:
        print("Every fit and the report are up to date.", file=sys.stderr)
        succeeded = True
    else:
        print(f"{len(plan.pending)} of {len(plan.fits)} fits to run.", file=sys.stderr)
        succeeded = run_plan(plan, bundle.SNAKEFILE, profile_folder, cores, verbose)
        succeeded &= stored_verdict(plan) is not None
    print_run_summary(plan, succeeded)
    return 0 if succeeded else 1
