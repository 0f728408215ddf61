"""Running a plan through Snakemake, in this process, with Snakemake's own lines kept in a log."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from hlba_hpc.jobs import workflow
from hlba_hpc.jobs.live_view import watching
from hlba_hpc.jobs.plan import RECORDS, Plan


def run_plan(plan: Plan, snakefile: Path, profile: Path | None, cores: int, verbose: bool = False) -> bool:
    """Show the fits as they run, and say whether all went well. Call it once, from the main thread."""
    workflow.claim(plan)
    with contextlib.ExitStack() as stack:
        terminal = sys.stderr if verbose else stack.enter_context(_diverted(plan.log("snakemake")))
        stack.enter_context(watching(plan, terminal, plain=verbose))
        return _snakemake(plan, snakefile, profile, cores)


def _snakemake(plan: Plan, snakefile: Path, profile: Path | None, cores: int) -> bool:
    os.environ[workflow.PLAN_VARIABLE] = str(plan.path)
    _find_a_cache(plan)
    arguments = ["--snakefile", str(snakefile), "--profile", str(profile or "none")]
    arguments += ["--keep-going", "--rerun-incomplete", "--nolock", "--scheduler", "greedy"]
    arguments += [] if plan.site else ["--cores", str(cores)]
    with contextlib.chdir(plan.out):
        from snakemake.cli import main

        try:
            main([*arguments, "--quiet", "host"])
        except SystemExit as exit:
            return not exit.code
    return True


def _find_a_cache(plan: Plan) -> None:
    """Snakemake can't start without a cache, which it keeps in the home folder. That may be read-only."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snakemake")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(plan.out, RECORDS, "cache"))


@contextlib.contextmanager
def _diverted(log: Path) -> Iterator[TextIO]:
    """All output goes to the log, that of child processes too. Yields standard error as it was."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    kept = {number: os.dup(number) for number in (1, 2)}
    with log.open("a") as file, open(kept[2], "w", errors="replace", closefd=False) as terminal:
        for number in kept:
            os.dup2(file.fileno(), number)
        try:
            yield terminal
        finally:
            sys.stdout.flush()
            for number, original in kept.items():
                os.dup2(original, number)
    for original in kept.values():
        os.close(original)
