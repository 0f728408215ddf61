"""`hlba report`: the report, from the fits that have finished."""

import sys
from pathlib import Path

from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import report_text


def main(folder: Path, study: Path | None) -> None:
    analysis = analyse_folder(folder, load_study(study) if study else None)
    print("Checking the models' fit and drawing the report ...", file=sys.stderr)
    page = write_report(analysis, folder)
    for fit in analysis.missing:
        print(f"Missing: {folder / fit.fit}. {fit.reason} Its log is {folder / fit.log}.")
    print(report_text(analysis))
    print(f"The report is {page}")
