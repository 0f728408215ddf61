"""`python -m hlba_hpc.jobs.reporting PLAN` writes a run's report, and fails unless that is current."""

import sys
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.plan import Plan, load_plan
from hlba_hpc.jobs.reading import CHANGED, has_changed
from hlba_hpc.jobs.recovery.page import write_recovery
from hlba_hpc.jobs.verdict import fit_checksums, save_verdict
from hlba_hpc.jobs.workflow import exiting_on_bad_input
from hlba_hpc.results.report.files import PAGE
from hlba_hpc.results.report.folder import analyse_folder
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import report_text


def report(plan: Plan) -> bool:
    """Write the report of the fits that have finished, and return whether it has them all."""
    out = Path(plan.out)
    fits = fit_checksums(plan) if all(map(plan.is_finished, plan.fits)) else None
    if plan.kind == "recovery":
        text = write_recovery(plan)
    else:
        analysis = analyse_folder(out, load_study(plan.study))
        write_report(analysis, out)
        text = report_text(analysis)
        fits = None if analysis.missing else fits
    if has_changed(plan):
        raise InputError(f"{CHANGED}.")
    print(f"{text}\nThe report is {out / PAGE}")
    if fits is None or fits != fit_checksums(plan):
        return False
    save_verdict(plan, fits, text)
    return True


if __name__ == "__main__":
    with exiting_on_bad_input():
        sys.exit(0 if report(load_plan(Path(sys.argv[1]))) else 1)
