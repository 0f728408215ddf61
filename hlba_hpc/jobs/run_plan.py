"""Running a plan through Snakemake, in this process, with Snakemake's own lines kept in a log."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from hlba_hpc.jobs import workflow
from hlba_hpc.jobs.live_view import showing_run
from hlba_hpc.jobs.plan import RECORDS, Plan


def run_plan(plan: Plan, snakefile: Path, profile: Path | None, cores: int, verbose: bool = False) -> bool:
    """Run the plan under the live view, and return whether it succeeded. Call it once, in the main thread."""
    workflow.claim_run(plan)
    os.environ[workflow.PLAN_VARIABLE] = str(plan.path)
    _ensure_writable_cache(plan)
    arguments = ["--snakefile", str(snakefile), "--profile", str(profile or "none")]
    arguments += ["--keep-going", "--rerun-incomplete", "--nolock", "--scheduler", "greedy"]
    arguments += [] if plan.site else ["--cores", str(cores)]
    output = contextlib.nullcontext(sys.stderr) if verbose else _output_sent_to(plan.log("snakemake"))
    with output as terminal, showing_run(plan, terminal, plain=verbose), contextlib.chdir(plan.out):
        from snakemake.cli import main

        try:
            main([*arguments, "--quiet", "host"])
        except SystemExit as exit:
            return not exit.code
    return True


def _ensure_writable_cache(plan: Plan) -> None:
    """Move Snakemake's cache into the results if the home folder is read-only, or it couldn't start."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snakemake")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(plan.out, RECORDS, "cache"))


@contextlib.contextmanager
def _output_sent_to(log: Path) -> Iterator[TextIO]:
    """Send all output to the log, that of child processes too, and yield standard error as it was."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    with (
        log.open("a") as file,
        open(os.dup(1), "w") as stdout,
        open(os.dup(2), "w", errors="replace") as stderr,
    ):
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
        try:
            yield stderr
        finally:
            sys.stdout.flush()
            os.dup2(stdout.fileno(), 1)
            os.dup2(stderr.fileno(), 2)
