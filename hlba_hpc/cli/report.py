"""hlba report DIR [--study STUDY]"""

import argparse
import sys
from pathlib import Path

from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import report_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder that holds fits/")
    parser.add_argument(
        "--study",
        type=Path,
        help="use just the fits that this study file asks for, and list the missing ones",
    )


def main(options: argparse.Namespace) -> None:
    analysis = analyse_folder(options.folder, load_study(options.study) if options.study else None)
    print("Checking the models' fit and drawing the report ...", file=sys.stderr)
    page = write_report(analysis, options.folder)
    for fit in analysis.missing:
        print(f"Missing: {options.folder / fit.fit}. {fit.reason} Its log is {options.folder / fit.log}.")
    print(report_text(analysis))
    print(f"The report is {page}")
