"""Making sure, before a run starts, that nothing of the user's is where its files will go."""

import sys
from collections.abc import Iterable
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import RECORDS, Plan
from hlba_hpc.results.report.files import ReportFiles
from hlba_hpc.results.storage.hdf5 import TooNew, examine
from hlba_hpc.results.storage.ownership import FIT, KEPT, LOG, Outputs, head_of, is_zeroed, notice_of_keeping

STEPS = ("snakemake", "prepare", "report")  # Each has a log, as each fit does.


def reserve_files(plan: Plan, report: list[str], steps: Iterable[str]) -> None:
    """Refuse the run, or record the pending fits and the logs as its own.

    Snakemake deletes a job's outputs and log before it starts. `report` has globs for the report's files.
    """
    out = Path(plan.out)
    doubtful = ReportFiles(out).check(report)
    for name in plan.pending:
        _refuse_later_format(plan.result(name))
    logs = {f"logs/{name}.log": LOG for name in (*plan.pending, *STEPS, *steps)}
    _run_outputs(out).reserve({f"fits/{name}.h5": FIT for name in plan.pending} | logs)
    if doubtful:  # The report's own notice goes only to its log.
        print(notice_of_keeping(doubtful, out / KEPT), file=sys.stderr)


def _run_outputs(out: Path) -> Outputs:
    """Return a run's fits and logs. Where there is no record of them, its other traces vouch for them."""

    def recognises(path: Path) -> bool:
        name = Path(*path.relative_to(out).parts[1:]).with_suffix("")
        if path.suffix == ".h5":
            return (out / f"logs/{name}.log").is_file() or is_zeroed(head_of(path, 1024))
        return (out / f"fits/{name}.h5").is_file() or (_has_run(out) and not outputs.names())

    outputs = Outputs(out, "run", recognises)
    return outputs


def _refuse_later_format(path: Path) -> None:
    try:
        examine(path)
    except InputError as error:
        if isinstance(error, TooNew):
            raise


def _has_run(out: Path) -> bool:
    return any((out / RECORDS).glob("*-*.json")) or ((out / "fits").is_dir() and any(out.glob("logs/*/*")))
