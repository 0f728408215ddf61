"""Work around two faults of gforker, MPICH's launcher for one machine."""

import io
import os
import sys
from functools import cache


@cache
def work_around_faults() -> None:
    """Protect this rank from gforker's faults, if that launched it. Call it before MPI starts."""
    if "MPI_APPNUM" not in os.environ:  # gforker sets this.
        return
    # It closes a rank's output at the first byte that isn't ASCII, which would end the fit.
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="ascii", errors="backslashreplace")
    # It spins for up to 2 s if the ranks' output closes before it hears that they have ended. So a child
    # holds the output open a moment longer. It waits on a pipe that closes with this process.
    reading, _ = os.pipe()
    holder = ["/bin/sh", "-c", "read _; sleep 0.02"]
    os.posix_spawn(holder[0], holder, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, reading, 0)])
    os.close(reading)
