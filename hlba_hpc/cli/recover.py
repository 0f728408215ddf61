"""`hlba recover`: simulate from each model, refit them all, and say what was recovered."""

import argparse
from pathlib import Path

from hlba_hpc.cli.arguments import count
from hlba_hpc.cli.launching import add_workflow_options, carry_out
from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import RECORDS
from hlba_hpc.jobs.recovery.datasets import INDEX, simulate_datasets
from hlba_hpc.jobs.recovery.plan import SNAKEFILE, make_plan
from hlba_hpc.jobs.site import find_profile, refuse_unsafe_paths
from hlba_hpc.jobs.workflow import site_of
from hlba_hpc.parallel.threads import usable_cores
from hlba_hpc.results.storage.lock import locked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a folder of its own")
    parser.add_argument(
        "--from", dest="results", type=Path, metavar="RESULTS", help="fits to simulate from, not `simulate:`"
    )
    parser.add_argument(
        "--datasets", type=count, default=10, metavar="N", help="for each model (default: 10)"
    )
    parser.add_argument("--subjects", type=count, metavar="S", help="default: as in the study")
    parser.add_argument(
        "--trials", type=count, metavar="N", help="for each subject (default: as in the study)"
    )
    add_workflow_options(parser)


def main(options: argparse.Namespace) -> int:
    profile = options.profile and find_profile(options.profile, Path.cwd(), options.study.parent)
    site, out = site_of(profile), options.out.resolve()
    if site:
        refuse_unsafe_paths(out)
    if out.is_file() or (
        not (out / INDEX).exists() and any((out / n).exists() for n in ("fits", "report.html"))
    ):
        raise InputError(f"{options.out}: this holds other results. Give --out a new folder.")
    busy = f"{out}: another run is working in this folder. Wait for it, or choose another folder."
    with locked(out / RECORDS / "lock", busy):  # its jobs read the data sets
        sizes = options.datasets, options.subjects, options.trials
        index = simulate_datasets(options.study, out, options.results, *sizes)
        plan = make_plan(index, out, site)
    return carry_out(plan, SNAKEFILE, profile, options.cores or usable_cores(), options.verbose)
