"""`hlba report`: the report, from the fits that have finished."""

import sys
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.status import latest_plan
from hlba_hpc.results.analysis.comparison import short_list
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import report_text
from hlba_hpc.results.storage.hdf5 import is_damaged


def main(folder: Path, study: Path | None) -> int:
    """Write the report and print its answer. The exit status is 1 if a damaged fit had to be left out."""
    expected = [] if study else _fits_of_latest_run(folder)
    analysis = analyse_folder(folder, load_study(study) if study else None, expected)
    print("Checking the models' fit and drawing the report ...", file=sys.stderr)
    page = write_report(analysis, folder)
    for fit in analysis.missing:
        print(f"Missing: {folder / fit.fit}. {fit.reason} Its log is {folder / fit.log}.")
    print(report_text(analysis))
    asked = {model for model, _, _ in expected}
    if asked and (others := [model for model in analysis.ranking.models if model not in asked]):
        print(
            f"This report includes {short_list(others)}, which the latest run's study doesn't have. "
            "To report just a study's models, add `--study STUDY`."
        )
    print(f"The report is {page}")
    return int(any(is_damaged(folder / fit.fit) for fit in analysis.missing))


def _fits_of_latest_run(folder: Path) -> list[tuple[str, str, int]]:
    """List the model, sampler and replicate of each fit that the folder's latest run asked for."""
    try:
        plan = latest_plan(folder)
    except InputError:  # Fits may be gathered in a folder by hand.
        return []
    return [(fit.model, fit.sampler, fit.replicate) for fit in plan.fits.values() if plan.kind == "study"]
