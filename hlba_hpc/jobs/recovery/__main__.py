"""`python -m hlba_hpc.jobs.recovery PLAN` writes the report of a recovery study."""

import sys
from pathlib import Path

from hlba_hpc.jobs.plan import load_plan
from hlba_hpc.jobs.recovery.page import write_recovery
from hlba_hpc.jobs.workflow import exiting_on_bad_input

if __name__ == "__main__":
    with exiting_on_bad_input():
        print(write_recovery(load_plan(Path(sys.argv[1]))))
