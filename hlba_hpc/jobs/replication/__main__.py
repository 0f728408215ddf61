"""The workflow's last step: `python -m hlba_hpc.jobs.replication FOLDER`."""

import sys
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.replication.fits import load_fits
from hlba_hpc.jobs.replication.page import write_replication

try:
    folder = Path(sys.argv[1])
    print(f"Wrote {write_replication(load_fits(folder), folder)}")
except InputError as error:
    print(f"hlba: {error}", file=sys.stderr)
    sys.exit(2)
