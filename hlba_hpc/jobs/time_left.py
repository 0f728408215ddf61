"""How long a run has left, from the phases of its fits and its pace so far."""

import re
from collections.abc import Mapping

# Where each phase begins and ends, as shares of a fit that needs no more than its first effort.
SPANS = {
    "subjects": (0.0, 1.0),
    "peaks": (0.0, 0.05),
    "pilot": (0.05, 0.35),
    "chains": (0.35, 0.45),
    "reverse": (0.45, 0.65),
    "tempering": (0.65, 0.85),
    "catching up": (0.85, 0.85),
    "burn-in": (0.35, 0.4),
    "adaptation": (0.4, 0.5),
    "sampling": (0.5, 0.85),
    "is2": (0.85, 0.92),
    "bridge": (0.92, 0.95),
    "ladder": (0.95, 1.0),
    "draws": (0.92, 1.0),
}
BRACKET = SPANS["tempering"][1] - SPANS["chains"][0]
PROGRESS = re.compile(rf"\b({'|'.join(SPANS)})(?: (\d+))?(?:, run \d+)? (\d+)%")
LEAST_SECONDS, LEAST_SHARE = 5.0, 0.03  # to judge a pace by


class Outlook:
    """`costs` are the fits' expected times, in any unit: only their ratios count."""

    def __init__(self, costs: Mapping[str, float]) -> None:
        self._costs = costs
        self._done = dict.fromkeys(costs, 0.0)
        self._size = dict.fromkeys(costs, 1.0)  # grows by a bracket whenever a fit raises its effort
        self._before = 0.0  # what earlier runs did
        self._started: float | None = None

    def resumes(self, name: str, detail: str) -> None:
        self._advance(name, detail)
        self._before += self._costs[name] * self._done[name]

    def runs(self, name: str, detail: str, now: float) -> None:
        self._started = now if self._started is None else self._started
        self._advance(name, detail)

    def ends(self, name: str, is_finished: bool) -> None:
        self._done[name] = self._size[name] = self._size[name] if is_finished else self._done[name]

    def seconds_left(self, now: float) -> float | None:
        done = sum(cost * self._done[name] for name, cost in self._costs.items()) - self._before
        left = sum(cost * (self._size[name] - self._done[name]) for name, cost in self._costs.items())
        if self._started is None or now - self._started < LEAST_SECONDS or done <= LEAST_SHARE * left:
            return None
        return (now - self._started) * left / done

    def _advance(self, name: str, detail: str) -> None:
        if not (found := PROGRESS.search(detail)):
            return
        start, end = SPANS[found[1]]
        self._size[name] = max(self._size[name], 1 + BRACKET * (int(found[2] or 1) - 1))
        place = self._size[name] - 1 + start + (end - start) * int(found[3]) / 100
        self._done[name] = max(self._done[name], place)


def duration(seconds: float) -> str:
    if seconds < 50:
        return f"{max(5, 5 * round(seconds / 5))} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes / 60:.1f} h"
