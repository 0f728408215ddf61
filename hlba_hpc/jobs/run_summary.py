"""What a run prints at its end: the answer, or what is missing and why."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.queue_record import QueueRecord
from hlba_hpc.jobs.reading import CHANGED, has_changed
from hlba_hpc.jobs.status import FitState, fit_states
from hlba_hpc.jobs.verdict import has_current_report, stored_verdict
from hlba_hpc.results.report.files import PAGE, ReportFiles

MAX_NAMED = 3  # No more fits than this are named for one cause of failure.


def print_run_summary(plan: Plan, succeeded: bool) -> None:
    """Print the report's verdict. After a failure, report the fits that finished, and explain the rest."""
    if succeeded:
        if verdict := stored_verdict(plan):  # The run may have had another target.
            print(f"{verdict}\nThe report is {Path(plan.out, PAGE)}", flush=True)
        return
    missing = [state for state in fit_states(plan) if state.state != "finished"]
    if not missing and has_current_report(plan):
        return  # A rule of the user's own failed.
    ReportFiles(Path(plan.out)).withdraw()  # An earlier study's report must not pass for this one's.
    if has_changed(plan):
        remedy = "Run the same command again. The fits that it still asks for are kept."
        print(f"hlba: {CHANGED}, so there is no report of {plan.study}. {remedy}", file=sys.stderr)
        return
    if 0 < len(missing) < len(plan.fits):
        subprocess.run(plan.report_command(), check=False)
    print(*(_explain_fits(plan, missing) if missing else _explain_report(plan)), sep="\n", file=sys.stderr)


def _explain_fits(plan: Plan, missing: list[FitState]) -> Iterator[str]:
    """Yield the lines that say why these fits did not finish, cause by cause."""
    yield f"hlba: {len(missing)} of {len(plan.fits)} fits did not finish."
    causes: dict[str, list[str]] = {}
    for state in missing:
        causes.setdefault(state.detail or state.state, []).append(state.fit)
    for cause, names in causes.items():
        more = f" and {len(names) - MAX_NAMED} more" * (len(names) > MAX_NAMED)
        yield f"  {', '.join(names[:MAX_NAMED])}{more}: {cause}"
        if log := _first_written_log(plan, names[0], "prepare", "snakemake"):
            yield f"    log: {log}"
    yield "Run the same command again to carry on from here."


def _explain_report(plan: Plan) -> Iterator[str]:
    """Yield the lines that say why there is no report."""
    yield "hlba: the fits are done, but the report failed or was interrupted."
    if entry := QueueRecord(plan).entries.get("aggregate_report"):
        yield f"  {entry.detail}"
    if log := _first_written_log(plan, "report", "snakemake"):
        lines = log.read_text(errors="replace").splitlines()
        yield from (f"  {line.removeprefix('hlba: ')}" for line in lines if line.startswith("hlba: "))
        yield f"  log: {log}"


def _first_written_log(plan: Plan, *names: str) -> Path | None:
    """Return the first of these logs in which this run has written something."""
    logs, began = filter(Path.exists, map(plan.log, names)), plan.path.stat().st_mtime
    return next((log for log in logs if log.stat().st_size and log.stat().st_mtime >= began), None)
