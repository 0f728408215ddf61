"""hlba export FILE... --out CSV|NC"""

import argparse
import sys
from pathlib import Path

from hlba_hpc.cli.arguments import add_replicates
from hlba_hpc.results.analysis.export import export
from hlba_hpc.results.analysis.posterior import load_posterior


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_replicates(parser)
    parser.add_argument("--out", type=Path, required=True, help="a .csv file, or a .nc file for ArviZ NetCDF")
    parser.add_argument(
        "--log-likelihood",
        action="store_true",
        help="add each trial's log likelihood at each draw to a .nc file, at 8 bytes apiece",
    )


def main(options: argparse.Namespace) -> None:
    export(load_posterior(options.files), options.out, options.log_likelihood)
    print(f"Wrote {options.out}", file=sys.stderr)
