"""Signals as requests, which a fit answers between two steps. This module runs before numpy is loaded."""

import math
import signal
import time
from types import FrameType

CARRY_ON, SAVE, STOP = range(3)
CHECKPOINT_SECONDS = 60.0  # A fit stores its work this often, unasked.


class Requests:
    """Collects signals: SIGUSR1 asks for a checkpoint, and SIGTERM or Ctrl-C for one and then an exit."""

    def __init__(self) -> None:
        self._request = CARRY_ON
        self._interrupted_at = math.inf

    def listen(self, *numbers: signal.Signals) -> None:
        for number in numbers:
            signal.signal(number, self._on_signal)

    def take(self) -> int:
        """Return the strongest request since the last call. A request to stop stays in force."""
        request = self._request
        if request == SAVE:
            self._request = CARRY_ON
        return request

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._request = max(self._request, SAVE if number == signal.SIGUSR1 else STOP)
        if number == signal.SIGINT:
            # A second Ctrl-C doesn't wait. But the first may come twice: from the terminal and the launcher.
            self._interrupted_at = min(self._interrupted_at, time.monotonic())
            if time.monotonic() - self._interrupted_at > 1:
                raise KeyboardInterrupt
