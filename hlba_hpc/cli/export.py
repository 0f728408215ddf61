"""`hlba export`: the draws of one model, as CSV or ArviZ NetCDF."""

import sys
from pathlib import Path

from hlba_hpc.results.analysis.export import export
from hlba_hpc.results.analysis.posterior import load_posterior


def main(files: list[Path], out: Path, log_likelihood: bool) -> None:
    export(load_posterior(files), out, log_likelihood)
    print(f"Wrote {out}", file=sys.stderr)
