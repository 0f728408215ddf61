"""Bidirectional Monte Carlo (Grosse, Ghahramani and Adams, 2015): an estimate from each end of the path.

A forward run is unbiased for Z, so its log errs low when particles miss some mass or lag behind. A reverse
run from posterior draws is unbiased for 1/Z, so it errs high. To second order each is off by half its
variance, and their mean is not. For equal variances that mean is also uncorrelated with their gap, so
repeating a run whose gap was wide doesn't bias the one that is kept.
"""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.inference.estimate import Estimate, mean_of

NEGLIGIBLE = 0.1  # A difference of so few nats changes no conclusion.
_LARGEST_SE = 1.5  # Past this, a run's estimate is so skewed that its error bar means little.


def sigmas_apart(forward: Estimate, reverse: Estimate, runs: int = 1) -> float:
    """Give the standard errors by which the gap exceeds its expectation, for means of `runs` logs."""
    variance = forward.se**2 + reverse.se**2
    gap = reverse.value - forward.value
    return (max(gap - runs * variance / 2, -gap) - NEGLIGIBLE) / math.sqrt(variance + 1e-300)


def combine(forward: Estimate, reverse: Estimate) -> Estimate:
    """Average the two directions, equally, since a run that misses mass also understates its error."""
    fault = forward.fault or reverse.fault
    if not fault and max(forward.se, reverse.se) > _LARGEST_SE:
        fault = (
            "An SMC run is too imprecise to judge its own error. Remove any `smc` settings from the study, "
            "or ask for a smaller `precision`."
        )
    return Estimate(*mean_of([forward, reverse]), fault, {"gap": reverse.value - forward.value})


def merge(runs: Sequence[Estimate], particles: Sequence[int]) -> Estimate:
    """Treat independent runs as one with all their particles. It has the last one's diagnostics."""
    shares = np.array(particles) / sum(particles)
    value = float(shares @ [run.value for run in runs])
    se = float(np.linalg.norm(shares * [run.se for run in runs]))
    fault = next((run.fault for run in runs if run.fault), "")
    return Estimate(value, se, fault, runs[-1].diagnostics | {"runs": float(len(runs))})
