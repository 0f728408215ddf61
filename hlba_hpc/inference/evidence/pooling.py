"""From replicates' estimates to one log evidence, with a verdict on whether to trust it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hlba_hpc.inference.evidence.bidirectional import NEGLIGIBLE, sigmas_apart
from hlba_hpc.inference.evidence.estimate import Estimate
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
_UNBIASED = ("smc", "is2")  # for the evidence itself, so their replicates average on that scale
_BY_IMPORTANCE = ("is2", "bridge")
_SIGMAS = 3.5  # a sound fit is this far out about once in a thousand
_MORE_MASS_SIGMAS = 3.0  # the same, on one side
_REMEDY = "Remove any sampler settings from the study, and ask for a smaller `precision`."


@dataclass(frozen=True)
class Pooled:
    estimate: float
    se: float
    method: str
    reliable: bool
    reasons: tuple[str, ...]  # why not, each with its remedy
    estimators: dict[str, Estimate]
    # The least and the most that the log evidence may be, by every estimate that can bound it.
    # An end is infinite where nothing does.
    bracket: tuple[float, float] = (-math.inf, math.inf)


def pool(replicates: Sequence[Mapping[str, Estimate]]) -> Pooled | None:
    """None if no estimator ran."""
    runs = {name: [r[name] for r in replicates if name in r] for name in NAMES}
    estimators = {name: _pool_one(name, own) for name, own in runs.items() if own}
    if not estimators:
        return None
    bracketed = "bidirectional" in estimators
    # The two directions and TI are parts of the bidirectional estimate, and no opinions of their own.
    names = ("bidirectional", *_BY_IMPORTANCE) if bracketed else ("smc", *_BY_IMPORTANCE)
    opinions = {name: estimators[name] for name in names if name in estimators}
    if "smc" not in estimators and "ti2" in estimators:  # a ladder has chains of its own
        opinions["ti2"] = estimators["ti2"]
    sound = {name: estimate for name, estimate in opinions.items() if not estimate.fault}
    # TI's error from the width of its steps is only estimated, so it never leads while another can.
    leading = {name: estimate for name, estimate in sound.items() if name != "ti2"} or sound
    # Degenerate importance weights understate their own error, so with nothing sound, tempering leads.
    method = min(leading, key=lambda name: leading[name].se) if leading else next(iter(opinions))
    best = _widened(opinions[method], [estimate for name, estimate in sound.items() if name != method])

    if bracketed:
        reasons = [opinions["bidirectional"].fault, *_open_bracket(replicates), *_more_mass(opinions, method)]
    else:
        reasons = [estimate.fault for estimate in opinions.values()] + _unchecked(estimators)
    reasons = [reason for reason in dict.fromkeys(reasons + _disagreements(sound)) if reason]
    limits = _limits(best, estimators, bool(reasons))
    return Pooled(best.value, best.se, method, not reasons, tuple(reasons), estimators, limits)


def sigmas_above(other: Estimate, estimate: Estimate) -> float:
    """The standard errors by which `other` has found more mass."""
    return (other.value - estimate.value - NEGLIGIBLE) / (math.hypot(other.se, estimate.se) + 1e-300)


def _pool_one(name: str, runs: Sequence[Estimate]) -> Estimate:
    """Faulted replicates count too: leaving out those that met a large weight would bias the mean."""
    values, count = np.array([run.value for run in runs]), len(runs)
    claimed = math.sqrt(np.mean([run.se**2 for run in runs]))
    seen = float(values.std(ddof=1)) if count > 1 else 0.0
    faults = [run.fault for run in runs if run.fault]
    fault = faults[0] if 2 * len(faults) > count else ""
    if not fault and count > 1 and seen > claimed * _spread_limit(count - 1) + NEGLIGIBLE:
        family = "TI" if name.startswith("ti") else NAMES[name]
        fault = (
            f"The replicates of {family} differ by more than their own errors allow. The posterior may have "
            "several modes. Run more replicates, with a smaller `precision`."
        )
    value, se = float(values.mean()), max(claimed, seen) / math.sqrt(count)
    if name in _UNBIASED:
        weights = Weights(values)
        value = weights.log_mean
        if fault:  # one replicate may hold nearly all of the mean, and then its error is the mean's
            se = max(se, float(np.linalg.norm(weights.normalised * [run.se for run in runs])))
    keys = runs[0].diagnostics
    diagnostics = {key: float(np.median([run.diagnostics.get(key, np.nan) for run in runs])) for key in keys}
    return Estimate(value, se, fault, diagnostics)


def _spread_limit(dof: int) -> float:
    """The upper limit of a sample's SD over the true one, by Wilson and Hilferty's approximation of χ²."""
    return (1 - 2 / (9 * dof) + _SIGMAS * math.sqrt(2 / (9 * dof))) ** 1.5


def _widened(best: Estimate, others: Sequence[Estimate]) -> Estimate:
    """Estimators err low more often than high, so the error reaches to within 2 SEs of any that is higher."""
    needed = [
        (other.value - best.value) ** 2 / 4 - other.se**2 for other in others if other.value > best.value
    ]
    return replace(best, se=math.sqrt(max([best.se**2, *needed])))


def _open_bracket(replicates: Sequence[Mapping[str, Estimate]]) -> list[str]:
    """In the replicates' mean, where a small gap that all of them share shows, or in any one of them."""
    pairs = [(r["smc"], r["reverse"]) for r in replicates if "reverse" in r]
    forward, reverse = (
        Estimate(
            float(np.mean([run.value for run in runs])), math.hypot(*(run.se for run in runs)) / len(runs)
        )
        for runs in zip(*pairs, strict=True)
    )
    if sigmas_apart(forward, reverse, len(pairs)) <= _SIGMAS:
        forward, reverse = max(pairs, key=lambda pair: sigmas_apart(*pair))
        if sigmas_apart(forward, reverse) <= _SIGMAS + 1:
            return []
    return [
        f"The forward and reverse runs don't meet: they give {forward.value:.2f} and {reverse.value:.2f}, "
        f"each ± {max(forward.se, reverse.se):.2f}. One of them misses part of the posterior. Remove any "
        "`smc` settings from the study. If there are none, narrow the priors or simplify the model."
    ]


def _more_mass(opinions: Mapping[str, Estimate], method: str) -> list[str]:
    """Degenerate weights err low as a rule, so even they are heard when they come out high."""
    return [
        f"{NAMES[name]} finds {opinions[name].value - opinions[method].value:.2f} nats more than "
        f"{NAMES[method]} does, which may have missed part of the posterior. {_REMEDY}"
        for name in _BY_IMPORTANCE
        if name in opinions
        and opinions[name].fault
        and sigmas_above(opinions[name], opinions[method]) > _MORE_MASS_SIGMAS
    ]


def _unchecked(estimators: Mapping[str, Estimate]) -> list[str]:
    if set(_BY_IMPORTANCE) & set(estimators):
        return []
    return [
        "Nothing independent checked the tempering estimate, which can be biased while its replicates "
        "agree. Remove any sampler settings from the study, and fit again."
    ]


def _disagreements(sound: Mapping[str, Estimate]) -> list[str]:
    return [
        f"{NAMES[a]} and {NAMES[b]} disagree by {gap:.2f} nats, with a standard error of {error:.2f}. "
        + _REMEDY
        for a, b in combinations(sound, 2)
        if (gap := abs(sound[a].value - sound[b].value))
        > _SIGMAS * (error := math.hypot(sound[a].se, sound[b].se)) + NEGLIGIBLE
    ]


def _limits(best: Estimate, estimators: Mapping[str, Estimate], doubtful: bool) -> tuple[float, float]:
    """Three errors beyond the headline and each direction. Without a reverse run, a doubt has no ceiling."""
    ends = [best, *(estimators[name] for name in ("smc", "reverse") if name in estimators)]
    low, high = min(end.value - 3 * end.se for end in ends), max(end.value + 3 * end.se for end in ends)
    high = max([high, *(estimators[name].value for name in _BY_IMPORTANCE if name in estimators)])
    return low, math.inf if doubtful and "reverse" not in estimators else high
