"""The default prior's numbers for each quantity, in the study's own units of time and of evidence."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hlba_hpc.families.contract import USUAL_RT, Family
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Link, Trials
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec

HEAVY_TAILS = 3.0
"""An effect's t has these degrees of freedom: a threefold effect isn't shrunk, and a variance exists."""


class Widths(NamedTuple):
    """A quantity's default prior, on its sampling scale."""

    mean: float  # `mean` and `sd` give the normal prior on a baseline.
    sd: float
    scale: float  # This is the prior scale of the baseline's SD over subjects.
    effect: float  # This is the prior scale of a difference between conditions, and of its SD over subjects.


@dataclass(frozen=True)
class Units:
    """How a study's scales compare with those for which a family states its usual values."""

    family: Family
    time: float
    evidence: float
    has_correct: bool

    @classmethod
    def of(cls, model: ModelSpec, trials: Trials) -> "Units":
        """Take the time from the median RT, and the unit of evidence from the value that the model fixes."""
        family, rt = model.family, trials.rt[(trials.response != TIMEOUT) & np.isfinite(trials.rt)]
        time = (float(f"{np.median(rt):.2g}") if len(rt) else USUAL_RT) / USUAL_RT
        has_correct = bool((trials.stimulus >= 0).any())
        for name in reversed(family.scaling):
            if values := [value for value in _fixed_sizes(model, name) if value > 0]:
                usual = family.usual(name, "log", "")
                return cls(family, time, max(values) / (usual.value * time**usual.power), has_correct)
        return cls(family, time, 1.0, has_correct)

    def widths(self, name: str, link: Link, level: str) -> Widths:
        """Return the default prior of this quantity, at this level of `match` or at none."""
        usual = self.family.usual(name, "log" if link == "increments" else link, level)
        factor = self.time**usual.power * (self.evidence if name in self.family.scaling else 1.0)
        value, spreads = usual.value * factor, (usual.sd, usual.scale, usual.effect)
        if link == "logit":
            return Widths(round(math.log(value / (1 - value)), 2), *spreads)
        if link != "identity" or usual.is_log:
            return Widths(round(math.log(value), 2), *spreads)
        if self.family.quantity(name).towards == "correct" and not self.has_correct:
            value = 0.0  # The drift then points to the second response, which is no likelier than the first.
        return Widths(*(float(f"{x:.3g}") for x in (value, *(factor * spread for spread in spreads))))


def _fixed_sizes(model: ModelSpec, name: str) -> list[float]:
    """List the values at which a model fixes a quantity, in all of its cells or in some."""
    setting = model.quantities[name]
    if not isinstance(setting, Estimated):
        return [setting]
    own = {label: value for label, value in model.fixed.items() if label.partition("[")[0] == name}
    if setting.parsed.intercept:  # The other parameters are then effects.
        return [own[name]] if name in own else []
    return list(own.values())
