"""`hlba export`: the draws of one model, as CSV or ArviZ NetCDF."""

import sys
from pathlib import Path

from hlba_hpc.inputs.design.task_words import convention_of
from hlba_hpc.results.analysis.export import export
from hlba_hpc.results.analysis.posterior import load_posterior


def main(files: list[Path], out: Path, log_likelihood: bool) -> None:
    posterior = load_posterior(files)
    export(posterior, out, log_likelihood)
    if posterior.design.upper_boundary is not None:  # A table of draws has no place for this.
        print(f"{convention_of(posterior.design)}.", file=sys.stderr)
    print(f"Wrote {out}", file=sys.stderr)
