"""`hlba summary`: the pooled replicates of one model."""

from pathlib import Path

from hlba_hpc.results.analysis.posterior import load_posterior
from hlba_hpc.results.analysis.summary import summarise, to_json


def main(files: list[Path], as_json: bool) -> None:
    posterior = load_posterior(files)
    if as_json:
        print(to_json(summarise(posterior)))
    else:
        from hlba_hpc.results.report.terminal import posterior_text  # It needs pandas, and JSON doesn't.

        print(posterior_text(posterior))
