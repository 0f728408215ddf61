"""What one run of one estimator gives, and the standard error of a mean of such runs."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Floats

FEWEST_DRAWS = 100  # With fewer particles or effective draws, a run can't measure its own error.


@dataclass(frozen=True)
class Estimate:
    """A log evidence in nats, with the standard error that the run itself can vouch for."""

    value: float
    se: float
    fault: str = ""  # It says in plain words which check failed, and is empty if none did.
    diagnostics: dict[str, float] = field(default_factory=dict)
    # IS² keeps its weights for their Pareto k. Subjects that are fitted alone have an array each.
    log_weights: tuple[Floats, ...] = field(default=(), compare=False, repr=False)


def mean_of(runs: Sequence[Estimate]) -> tuple[float, float]:
    """Give the mean of independent runs, and its standard error.

    This is the one definition of that error. A run's SD is what the runs claim, or what their scatter shows
    if that is larger.
    """
    sd = max(claimed_sd(runs), scatter(runs))
    return statistics.fmean(run.value for run in runs), sd / math.sqrt(len(runs))


def claimed_sd(runs: Sequence[Estimate]) -> float:
    """Give the root mean square of the runs' own standard errors."""
    return math.sqrt(statistics.fmean(run.se**2 for run in runs))


def scatter(runs: Sequence[Estimate]) -> float:
    """Give the SD of the runs' values, or 0 for a single run."""
    return float(np.std([run.value for run in runs], ddof=1)) if len(runs) > 1 else 0.0
