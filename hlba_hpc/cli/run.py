"""`hlba run`: the whole workflow, through Snakemake."""

import argparse
import os
import sys
from pathlib import Path

from hlba_hpc.cli.arguments import count
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import make_plan
from hlba_hpc.jobs.site import find_profile, refuse_unsafe_paths
from hlba_hpc.jobs.workflow import PLAN_VARIABLE, print_verdict, site_of
from hlba_hpc.parallel.threads import usable_cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument("--out", type=Path, default="results", metavar="DIR", help="default: results")
    parser.add_argument("--cores", type=count, metavar="N", help="cores to use here (default: all)")
    parser.add_argument("--profile", metavar="FOLDER", help="`slurm` submits each fit to the cluster")


def main(options: argparse.Namespace) -> None:
    profile = options.profile and find_profile(options.profile, Path.cwd(), options.study.parent)
    site = site_of(profile)
    if site:
        refuse_unsafe_paths(options.out.resolve())
    cores = options.cores or usable_cores()
    plan = make_plan(options.study, options.out, cores, site)
    pending = sum(fit.pending for fit in plan.fits.values())
    if not pending and plan.has_report():
        print("Every fit and the report are up to date.", file=sys.stderr)
        print_verdict(plan)
        return
    print(f"{pending} of {len(plan.fits)} fits to run. `hlba status` shows their progress.", file=sys.stderr)
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(bundle.SNAKEFILE)]
    command += ["--keep-going", "--rerun-incomplete", "--nolock", "--scheduler", "greedy"]
    command += ["--profile", str(profile or "none"), *([] if site else ["--cores", str(cores)])]
    # Becoming Snakemake hands it our signals, and frees the memory that the data took.
    os.chdir(plan.out)
    os.execve(
        sys.executable, [*command, "--quiet", "rules", "host"], os.environ | {PLAN_VARIABLE: str(plan.path)}
    )
