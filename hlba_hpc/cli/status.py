"""`hlba status`: every fit's state and progress."""

import argparse
import json
from collections import Counter
from pathlib import Path

from hlba_hpc.jobs.queue_record import Notes
from hlba_hpc.jobs.status import fit_states, latest_plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "out",
        nargs="?",
        type=Path,
        default="results",
        metavar="DIR",
        help="a run's folder (default: results)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else")


def main(options: argparse.Namespace) -> None:
    plan = latest_plan(options.out)
    states = fit_states(plan)
    if options.json:
        print(json.dumps({"fits": [vars(state) for state in states]}, indent=2))
        return
    width = max(len(state.fit) for state in states)
    for state in states:
        log = f" (log: {state.log})" if state.log and state.state == "failed" else ""
        print(f"{state.fit:<{width}}  {state.state:<8}  {state.detail}{log}".rstrip())
    counts = Counter(state.state for state in states)
    print(", ".join(f"{count} {state}" for state, count in counts.items()))
    if trouble := Notes(plan).trouble:
        print(trouble)
