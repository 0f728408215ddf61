"""Bidirectional Monte Carlo (Grosse, Ghahramani and Adams, 2015): an estimate from each end of the path.

A forward run is unbiased for Z, so its log errs low when particles miss some mass or lag behind. A reverse
run from posterior draws is unbiased for 1/Z, so it errs high. To second order each is off by half its
variance, and their mean is not. For equal variances that mean is also uncorrelated with their gap, so
repeating a run whose gap was wide doesn't bias the one that is kept.
"""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.inference.evidence.estimate import Estimate

NEGLIGIBLE = 0.1  # nats; a difference this small changes no conclusion
_LARGEST_SE = 1.5  # past this a run's estimate is so skewed that its error bar means little
_LOPSIDED = 2.5  # a ratio of errors that only runs on different paths have


def sigmas_apart(forward: Estimate, reverse: Estimate, runs: int = 1) -> float:
    """The standard errors by which the gap exceeds what is expected. Each is a mean of `runs` runs' logs."""
    variance = forward.se**2 + reverse.se**2
    gap = reverse.value - forward.value
    return (max(gap - runs * variance / 2, -gap) - NEGLIGIBLE) / math.sqrt(variance + 1e-300)


def sampling_error(forward: Estimate, reverse: Estimate) -> float:
    """Of the combined estimate, by the runs' own errors alone."""
    share = _forward_share(forward, reverse)
    return math.hypot(share * forward.se, (1 - share) * reverse.se)


def combine(forward: Estimate, reverse: Estimate) -> Estimate:
    """A gap wider than the runs' errors widens the error in proportion, to reach from one to the other."""
    share, gap = _forward_share(forward, reverse), reverse.value - forward.value
    se = sampling_error(forward, reverse) * max(1.0, abs(gap) / (math.hypot(forward.se, reverse.se) + 1e-300))
    fault = forward.fault or reverse.fault
    if not fault and max(forward.se, reverse.se) > _LARGEST_SE:
        fault = (
            "An SMC run is too imprecise to judge its own error. Remove any `smc` settings from the study, "
            "or ask for a smaller `precision`."
        )
    return Estimate(reverse.value - share * gap, se, fault, {"gap": gap})


def merge(runs: Sequence[Estimate], particles: Sequence[int]) -> Estimate:
    """Independent runs of one path, in proportion to their particles. It has the last one's diagnostics."""
    shares = np.array(particles) / sum(particles)
    value = float(shares @ [run.value for run in runs])
    se = float(np.linalg.norm(shares * [run.se for run in runs]))
    fault = next((run.fault for run in runs if run.fault), "")
    return Estimate(value, se, fault, runs[-1].diagnostics | {"runs": float(len(runs))})


def _forward_share(forward: Estimate, reverse: Estimate) -> float:
    """Half, since a run that misses mass also understates its error, and mustn't gain weight by that."""
    if forward.se > _LOPSIDED * reverse.se:
        return (_LOPSIDED * reverse.se) ** 2 / (forward.se**2 + (_LOPSIDED * reverse.se) ** 2)
    return 0.5
