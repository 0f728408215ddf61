"""`python -m hlba_hpc` is `hlba`."""

import sys

from hlba_hpc.cli import main

sys.exit(main())
