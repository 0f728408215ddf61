"""`python -m hlba_hpc.jobs.replication FOLDER` writes the replication's page, as the workflow's last step."""

import sys
from pathlib import Path

from hlba_hpc.jobs.replication.fits import load_fits
from hlba_hpc.jobs.replication.page import write_replication
from hlba_hpc.jobs.workflow import exiting_on_bad_input

with exiting_on_bad_input():
    folder = Path(sys.argv[1])
    print(f"Wrote {write_replication(load_fits(folder), folder)}")
