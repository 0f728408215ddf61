"""A fit's progress, on standard error."""

import math
import sys
import time

from hlba_hpc.inference.journal import Journal

BAR_WIDTH = 20
REDRAW_SECONDS = 0.2
LOG_SECONDS = 15.0


def bar(done: float) -> str:
    share = min(max(done, 0.0), 1.0)
    return f"[{'#' * int(share * BAR_WIDTH):<{BAR_WIDTH}}] {int(share * 100 + 1e-9):3d}%"


class Progress(Journal):
    """Redraws one line in a terminal or a notebook. In a log it writes a line now and then.

    Give each rank its own, with `shown` true on rank 0 alone.
    """

    def __init__(self, label: str = "", shown: bool = True) -> None:
        super().__init__()
        self._label = f"{label}: " if label else ""
        self._shown = shown
        self._redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._drawn = -math.inf

    def record(self, phase: str, state: object, done: float) -> None:
        now, finished = time.monotonic(), done >= 1
        due = now - self._drawn >= (REDRAW_SECONDS if self._redraws else LOG_SECONDS)
        if not self._shown or not (due or finished):
            return
        self._drawn = now
        line = f"{self._label}{phase:<14} {bar(done)} {self.seconds.get(phase, 0.0):5.0f} s"
        if self._redraws:
            print(f"\r{line}", end="\n" if finished else "", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)
