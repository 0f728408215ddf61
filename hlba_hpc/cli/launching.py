"""What the commands that run a workflow share."""

import argparse
import sys
from pathlib import Path

from hlba_hpc.cli.arguments import count
from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.run_plan import run_plan
from hlba_hpc.jobs.run_summary import conclude


def add_workflow_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cores", type=count, metavar="N", help="cores to use here (default: all)")
    parser.add_argument("--profile", metavar="FOLDER", help="`slurm` submits the fits to the cluster")
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's own lines too")


def carry_out(plan: Plan, snakefile: Path, profile: Path | None, cores: int, verbose: bool) -> int:
    """Run what is pending, say how it ended, and return the exit status."""
    pending = sum(fit.pending for fit in plan.fits.values())
    if not pending and plan.has_report():
        print("Every fit and the report are up to date.", file=sys.stderr)
        is_well = True
    else:
        print(f"{pending} of {len(plan.fits)} fits to run.", file=sys.stderr)
        is_well = run_plan(plan, snakefile, profile, cores, verbose)
    conclude(plan, is_well)
    return 0 if is_well else 1
