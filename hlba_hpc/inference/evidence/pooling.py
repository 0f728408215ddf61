"""From replicates' estimates to one log evidence, with a verdict on whether to trust it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hlba_hpc.inference.estimate import Estimate, claimed_sd, mean_of, scatter
from hlba_hpc.inference.evidence.bidirectional import NEGLIGIBLE, sigmas_apart
from hlba_hpc.inference.evidence.weights import Weights

NAMES = {
    "bidirectional": "SMC in both directions",
    "smc": "SMC",
    "reverse": "reverse SMC",
    "is2": "IS²",
    "bridge": "bridge sampling",
    "ti2": "TI2",
    "ti1": "TI1",
}
_UNBIASED = ("smc", "is2")  # These are unbiased for the evidence itself, so they average on that scale.
_BY_IMPORTANCE = ("is2", "bridge")
SIGMAS = 3.5  # A sound fit is so many standard errors out about once in a thousand.
_REMEDY = "Remove any sampler settings from the study, and ask for a smaller `precision`."


@dataclass(frozen=True)
class Pooled:
    """A model's log evidence, from all its replicates and estimators."""

    estimate: float
    se: float
    method: str
    reliable: bool
    reasons: tuple[str, ...]  # They say why it isn't reliable, each with its remedy.
    estimators: dict[str, Estimate]
    # It is the range of the estimates with their errors. An end is infinite where nothing bounds it.
    bracket: tuple[float, float] = (-math.inf, math.inf)


def pool(replicates: Sequence[Mapping[str, Estimate]]) -> Pooled | None:
    """Pool replicates' estimates, choose the headline, and check it. Give None if no estimator ran."""
    runs = {name: [r[name] for r in replicates if name in r] for name in NAMES}
    estimators = {name: _pool_one(name, own) for name, own in runs.items() if own}
    if not estimators:
        return None
    if both_ways := "bidirectional" in estimators:
        se = mean_of([*runs["smc"], *runs["reverse"]])[1]
        estimators["bidirectional"] = replace(estimators["bidirectional"], se=se)
    # The two directions and TI are parts of the bidirectional estimate, and no opinions of their own.
    names = ("bidirectional", *_BY_IMPORTANCE) if both_ways else ("smc", *_BY_IMPORTANCE)
    opinions = {name: estimators[name] for name in names if name in estimators}
    if "smc" not in estimators and "ti2" in estimators:  # A ladder has chains of its own.
        opinions["ti2"] = estimators["ti2"]
    sound = {name: estimate for name, estimate in opinions.items() if not estimate.fault}
    # TI's error from the width of its steps is only estimated, so it never leads while another can.
    leading = {name: estimate for name, estimate in sound.items() if name != "ti2"} or sound
    # Degenerate importance weights understate their own error, so with nothing sound, tempering leads.
    method = min(leading, key=lambda name: leading[name].se) if leading else next(iter(opinions))
    best = opinions[method]

    if both_ways:
        reasons = [
            opinions["bidirectional"].fault,
            *_unmet_directions(replicates),
            *_more_mass(opinions, method),
        ]
    else:
        reasons = [estimate.fault for estimate in opinions.values()] + _lack_of_cross_check(estimators)
    reasons = [reason for reason in dict.fromkeys(reasons + _disagreements(sound)) if reason]
    limits = _bracket(best, estimators, bool(reasons))
    return Pooled(best.value, best.se, method, not reasons, tuple(reasons), estimators, limits)


def _pool_one(name: str, runs: Sequence[Estimate]) -> Estimate:
    """Pool one estimator's replicates. Failed ones count too, as leaving them out would bias the mean."""
    (value, se), count = mean_of(runs), len(runs)
    faults = [run.fault for run in runs if run.fault]
    fault = faults[0] if 2 * len(faults) > count else ""
    if not fault and count > 1 and scatter(runs) > claimed_sd(runs) * _scatter_limit(count - 1) + NEGLIGIBLE:
        family = "TI" if name.startswith("ti") else NAMES[name]
        fault = (
            f"The replicates of {family} differ by more than their own errors allow. The posterior may have "
            "several modes. Run more replicates, with a smaller `precision`."
        )
    if name in _UNBIASED:
        value = Weights(np.array([run.value for run in runs])).log_mean
    keys = runs[0].diagnostics
    diagnostics = {key: float(np.median([run.diagnostics.get(key, np.nan) for run in runs])) for key in keys}
    return Estimate(value, se, fault, diagnostics)


def _scatter_limit(dof: int) -> float:
    """Give the most that a sample's SD may be over the true one, by Wilson and Hilferty's form of χ²."""
    return (1 - 2 / (9 * dof) + SIGMAS * math.sqrt(2 / (9 * dof))) ** 1.5


def _unmet_directions(replicates: Sequence[Mapping[str, Estimate]]) -> list[str]:
    """Report forward and reverse runs that don't meet, in the replicates' mean or in any one replicate."""
    pairs = [(r["smc"], r["reverse"]) for r in replicates if "reverse" in r]
    forward, reverse = (
        Estimate(
            float(np.mean([run.value for run in runs])), math.hypot(*(run.se for run in runs)) / len(runs)
        )
        for runs in zip(*pairs, strict=True)
    )
    if sigmas_apart(forward, reverse, len(pairs)) <= SIGMAS:
        forward, reverse = max(pairs, key=lambda pair: sigmas_apart(*pair))
        if sigmas_apart(forward, reverse) <= SIGMAS + 1:
            return []
    return [
        f"The forward and reverse runs don't meet: they give {forward.value:.2f} and {reverse.value:.2f}, "
        f"each ± {max(forward.se, reverse.se):.2f}. One of them misses part of the posterior. Remove any "
        "`smc` settings from the study. If there are none, narrow the priors or simplify the model."
    ]


def _more_mass(opinions: Mapping[str, Estimate], method: str) -> list[str]:
    """Report a failed importance sampler that beats the headline. Degenerate weights err low as a rule."""
    return [
        f"{NAMES[name]} finds {opinions[name].value - opinions[method].value:.2f} nats more than "
        f"{NAMES[method]} does, which may have missed part of the posterior. {_REMEDY}"
        for name in _BY_IMPORTANCE
        if name in opinions and opinions[name].fault and _exceeds(opinions[name], opinions[method])
    ]


def _lack_of_cross_check(estimators: Mapping[str, Estimate]) -> list[str]:
    """Report an evidence that nothing but a forward run estimated."""
    if set(_BY_IMPORTANCE) & set(estimators):
        return []
    return [
        "Nothing independent checked the tempering estimate, which can be biased while its replicates "
        "agree. Remove any sampler settings from the study, and fit again."
    ]


def _disagreements(sound: Mapping[str, Estimate]) -> list[str]:
    """Name each pair of sound estimators that differ by more than their errors allow."""
    return [
        f"{NAMES[a]} and {NAMES[b]} disagree by {abs(one.value - other.value):.2f} nats, with a standard "
        f"error of {math.hypot(one.se, other.se):.2f}. {_REMEDY}"
        for (a, one), (b, other) in combinations(sound.items(), 2)
        if _exceeds(one, other) or _exceeds(other, one)
    ]


def _exceeds(one: Estimate, other: Estimate) -> bool:
    """Say whether one estimate is higher than another by more than chance, and by enough to matter."""
    return one.value - other.value > SIGMAS * math.hypot(one.se, other.se) + NEGLIGIBLE


def _bracket(best: Estimate, estimators: Mapping[str, Estimate], doubtful: bool) -> tuple[float, float]:
    """Give the range of the headline and both directions, three errors wider. It may have no ceiling."""
    ends = [best, *(estimators[name] for name in ("smc", "reverse") if name in estimators)]
    low, high = min(end.value - 3 * end.se for end in ends), max(end.value + 3 * end.se for end in ends)
    high = max([high, *(estimators[name].value for name in _BY_IMPORTANCE if name in estimators)])
    return low, math.inf if doubtful and "reverse" not in estimators else high
