"""A run's last words: the answer, or what is missing and why."""

import contextlib
import subprocess
import sys
from pathlib import Path

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.queue_record import Notes
from hlba_hpc.jobs.status import FitState, fit_states

MOST_NAMED = 3  # of the fits that share one cause


def conclude(plan: Plan, is_well: bool) -> None:
    if is_well:
        with contextlib.suppress(FileNotFoundError):  # the run may have had another target
            print(Path(plan.out, plan.verdict).read_text(), end="", flush=True)
    else:
        _report_what_finished(plan)


def _report_what_finished(plan: Plan) -> None:
    missing = [state for state in fit_states(plan) if state.state != "finished"]
    if not missing and plan.has_report():
        return  # some other rule failed
    for path in plan.report_files:  # an earlier study's must not pass for this one's
        Path(plan.out, path).unlink(missing_ok=True)
    if not missing:
        note = Notes(plan).by_name.get("aggregate_report")
        _say(
            "hlba: the fits are done, but the report failed or was interrupted.",
            *([f"  {note.detail}"] if note else []),
        )
        _say(*(f"  log: {log}" for log in _written(plan, "report", "snakemake")[:1]))
        return
    if len(missing) < len(plan.fits):
        subprocess.run(plan.report_command(), check=False)
    _say(f"hlba: {len(missing)} of {len(plan.fits)} fits did not finish.")
    causes: dict[str, list[FitState]] = {}
    for state in missing:
        causes.setdefault(state.detail or state.state, []).append(state)
    for cause, states in causes.items():
        more = f" and {len(states) - MOST_NAMED} more" * (len(states) > MOST_NAMED)
        _say(f"  {', '.join(state.fit for state in states[:MOST_NAMED])}{more}: {cause}")
        _say(*(f"    log: {log}" for log in _written(plan, states[0].fit, "prepare", "snakemake")[:1]))
    _say("Run the same command again to carry on from here.")


def _written(plan: Plan, *names: str) -> list[Path]:
    """Those of the logs in which this run has said something."""
    logs, began = [plan.log(name) for name in names if plan.log(name).exists()], plan.path.stat().st_mtime
    return [log for log in logs if log.stat().st_size and log.stat().st_mtime >= began]


def _say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)
