"""`hlba recover`: simulate from each model, refit them all, and say what was recovered."""

from functools import partial
from pathlib import Path
from typing import Any

from hlba_hpc.cli import run
from hlba_hpc.jobs.recovery.plan import plan_recovery


def main(results: Path | None, count: int, subjects: int | None, trials: int | None, **options: Any) -> int:
    """Run the workflow of `hlba run` on the plan of a recovery study."""
    planner = partial(plan_recovery, results=results, count=count, subjects=subjects, trials=trials)
    return run.main(**options, planner=planner)
