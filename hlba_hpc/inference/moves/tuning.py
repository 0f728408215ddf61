"""The sizes of the moves' steps, and how they follow the rates of acceptance."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.moves.long_steps import STEP_SHARE
from hlba_hpc.inputs.schema.settings import SmcSettings

LOCAL, CANDIDATES = "local step", "candidates"
_ACCEPTANCE = 0.35  # Random walks in a few dimensions mix best near this rate.


@dataclass(frozen=True)
class Tuning:
    """How a sweep is made."""

    local_sizes: Floats  # A subject's plain step replaces this share of their standard coordinates by noise.
    joint_sizes: dict[str, float] = field(default_factory=dict)
    candidates: int = 2  # This is the paper's R, which counts the current value.
    fitted_share: float = SmcSettings.mixture  # The other candidates come from the group's normal.

    @classmethod
    def initial(cls, subjects: int) -> "Tuning":
        """Begin with steps that are about as long as the proposals are wide."""
        return cls(np.full(subjects, 0.7))

    def joint_size(self, name: str) -> float:
        """Give the size of a joint move's step, which begins at 1."""
        return self.joint_sizes.get(name, 1.0)

    def adapted(self, rates: dict[str, Floats]) -> "Tuning":
        """Lengthen the steps that were accepted too often, and shorten the others."""
        joint = {
            name: self.joint_size(name) * math.exp(rate.item() - _ACCEPTANCE)
            for name, rate in rates.items()
            if name not in (LOCAL, CANDIDATES)
        }
        local = np.minimum(self.local_sizes * np.exp(rates[LOCAL] / STEP_SHARE - _ACCEPTANCE), 1.0)
        return replace(self, local_sizes=local, joint_sizes=self.joint_sizes | joint)
