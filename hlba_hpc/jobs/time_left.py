"""How much of a fit is done, and how long a run has left."""

import re
from collections.abc import Mapping

# These are the long phases' shares of a fit that needs no more than its first effort.
PHASE_SHARES = {"subjects": 1.0, "pilot": 0.3, "reverse": 0.2, "tempering": 0.2, "sampling": 0.35}
SHORT_PHASE_SHARE = 0.07
# A run's pace is judged only after this much time and work.
MIN_SECONDS, MIN_SHARE = 5.0, 0.03


def work_done_and_left(phases: Mapping[str, float]) -> tuple[float, float]:
    """Return a fit's work so far and to come, given the share that is done of each phase so far.

    The two add up to 1 in a usual fit, and to more once it repeats phases, such as "pilot 2".
    """
    shares = {phase: PHASE_SHARES.get(re.split("[ ,]", phase)[0], SHORT_PHASE_SHARE) for phase in phases}
    done = sum(share * phases[phase] for phase, share in shares.items())
    return done, max(1.0, sum(shares.values()) + SHORT_PHASE_SHARE) - done


def time_left(done: float, left: float, seconds: float) -> str:
    """Say how long the work `left` will take, if `done` took `seconds`. It is "" while that is unknown."""
    if seconds < MIN_SECONDS or done <= MIN_SHARE * left:
        return ""
    seconds *= left / done
    if seconds < 50:
        return f"{max(5, 5 * round(seconds / 5))} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes / 60:.1f} h"
