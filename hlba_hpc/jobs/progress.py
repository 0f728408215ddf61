"""A fit's progress, on standard error."""

import math
import sys
import time

from hlba_hpc.inference.journal import Journal

BAR_WIDTH = 20
REDRAW_SECONDS = 0.2
LOG_SECONDS = 15.0


class Progress(Journal):
    """Shows each phase as a bar in a terminal or a notebook, and as a line now and then in a log.

    Give each rank its own, with `shown` true on rank 0 alone.
    """

    def __init__(self, label: str, shown: bool) -> None:
        super().__init__()
        self._label, self._shown, self._shown_at = label, shown, -math.inf
        self._has_bar = sys.stderr.isatty() or "ipykernel" in sys.modules

    def record(self, phase: str, state: object, done: float) -> None:
        """Show the phase's progress, if it has finished or was last shown a while ago."""
        now, done = time.monotonic(), min(max(done, 0), 1)
        is_due = now - self._shown_at >= (REDRAW_SECONDS if self._has_bar else LOG_SECONDS)
        if not self._shown or not (is_due or done == 1):
            return
        self._shown_at = now
        name = f"{self._label}: {phase:<14} "
        figures = f" {int(100 * done):3d}% {self.seconds.get(phase, 0.0):5.0f} s"
        if self._has_bar:
            # A fit that writes to a log never pays for these imports.
            from rich.console import Console
            from rich.progress_bar import ProgressBar
            from rich.text import Text

            console = Console(stderr=True, force_jupyter=False, soft_wrap=True)
            console.print(Text(name), ProgressBar(1, done, BAR_WIDTH), Text(figures), end="")
            print(end="\n" if done == 1 else "\r", file=sys.stderr, flush=True)
        else:
            print(name + figures, file=sys.stderr, flush=True)
