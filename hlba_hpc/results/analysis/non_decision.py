"""A warning for a non-decision time that is too short to be one."""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.families.contract import NON_DECISION
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.analysis.conditions import conditions_of
from hlba_hpc.results.analysis.natural_scale import spread_of

SHORTEST = 0.05  # Even a saccade needs more seconds than this to sense a stimulus and to begin.


def short_non_decision(design: Design, draws: Draws) -> Iterator[str]:
    """Warn of the condition with the shortest t0, if that is too short. The priors play no part in this."""
    medians = [
        (float(np.median(spread_of(condition, design.group, draws).median)), condition.label)
        for condition in conditions_of(design, by_group=True, only=NON_DECISION)
        if condition.name == NON_DECISION and not condition.is_fixed
    ]
    median, label = min(medians, default=(SHORTEST, ""))
    if median < SHORTEST:
        yield (
            f"The group median of {label} is {median:.3f} s, which is too short for seeing a stimulus and "
            "making a response. The fit is then using t0 to shape the fastest RTs, and the other estimates "
            "make up for it. Look for anticipations, which `data.rt_range` leaves out. Or fix it at a "
            "plausible value, as in `t0: 0.1`, and see whether your conclusions hold."
        )
