"""`hlba status`: every fit's state and progress."""

import json
from collections import Counter
from pathlib import Path

from hlba_hpc.jobs.queue_record import QueueRecord
from hlba_hpc.jobs.status import fit_states, latest_plan
from hlba_hpc.text_table import aligned_lines


def main(out: Path, as_json: bool) -> None:
    plan = latest_plan(out)
    states = fit_states(plan)
    logs = {name: str(plan.log(name)) for name in plan.fits if plan.log(name).exists()}
    if as_json:
        fits = [{"fit": s.fit, "state": s.state, "detail": s.detail, "log": logs.get(s.fit)} for s in states]
        print(json.dumps({"fits": fits}, indent=2))
        return
    hints = {s.fit: f" (log: {logs[s.fit]})" for s in states if s.state == "failed" and s.fit in logs}
    print(*aligned_lines((s.fit, s.state, s.detail + hints.get(s.fit, "")) for s in states), sep="\n")
    print(", ".join(f"{count} {state}" for state, count in Counter(s.state for s in states).items()))
    if trouble := QueueRecord(plan).trouble:
        print(trouble)
