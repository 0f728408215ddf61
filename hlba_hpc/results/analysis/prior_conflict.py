"""A warning for a posterior that sits far out in its prior, with a `priors` entry that makes room for it."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Design, Group
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.results.analysis.thinning import thinned

FAR = 3.0  # prior SDs
SD_QUANTILE = 0.99  # An SD over subjects is too wide beyond this quantile of its half-t prior.
_MOST_NAMED = 3
_DRAWS = 500  # These are enough to say where the subjects and their SDs lie.


def prior_conflict(design: Design, draws: Draws, but: Collection[str] = ()) -> Iterator[str]:
    """Warn of normal priors and of scales that are too narrow, `but` not of those of these quantities.

    A t has room for any effect.
    """
    group, prior = design.group, design.group.prior
    means, spreads = prior.means, prior.spreads
    posterior_mean = np.linalg.inv(means.basis) @ draws.coefficients.mean(axis=0)
    draws = thinned(draws, _DRAWS)
    place, far = _locate_in_prior(group, posterior_mean, draws)
    counts = np.array([quantity not in but for quantity, _ in owners(design)])
    far &= counts[group.parameter]
    distance, sd = np.abs(place - prior.centre), means.width[means.term]
    back = np.linalg.inv(spreads.basis)
    variances = np.diagonal(back @ draws.covariance @ back.T, axis1=1, axis2=2)
    spread, scale = np.sqrt(np.abs(np.median(variances, axis=0))), spreads.width[spreads.term]
    wide = counts & group.has_variance & (spread > scale * stdtrit(group.nu, (1 + SD_QUANTILE) / 2))
    if group.terms is not None:  # Effects share the heavy tails of their scales, like those of their means.
        wide &= [not spreads.effects[term] for term in spreads.term]

    found, entries = [], dict[str, dict[str, float]]()
    for k in np.argsort(-distance / sd):
        term = means.term[k]
        if far[k] and np.isinf(prior.dof[term]) and (name := means.names[term]) not in entries:
            held = f" (and its subjects' average {place[k]:.3f})" * bool(place[k] != posterior_mean[k])
            value = f"{_in_words(group, k)} is {posterior_mean[k]:.3f}{held}"
            found.append(f"{value} against N({prior.centre[k]:.3g}, {sd[k]:.3g}²)")
            entries[name] = {"sd": _rounded_up(distance[k] / means.per_unit[term])}
            if not means.effects[term]:
                entries[name] = {"mean": prior.centre[k]} | entries[name]
    for d in np.flatnonzero(wide):
        name = spreads.names[spreads.term[d]]
        found.append(f"the SD of {name} over subjects is {spread[d]:.2g} against a scale of {scale[d]:g}")
        entries.setdefault(name, {})["scale"] = _rounded_up(spread[d])
    if found:
        more = len(found) - _MOST_NAMED
        yield (
            "The posterior sits far out in its prior: on the sampling scale, "
            f"{', '.join(found[:_MOST_NAMED])}{f', and {more} more' * (more > 0)}. The prior then "
            "distorts the estimates, those of other parameters too, and the evidence. If the data are right, "
            f"give the model `priors: {inline_yaml(entries)}` in place of its entries for these, and treat "
            "its rivals alike."
        )


def _in_words(group: Group, coordinate: int) -> str:
    """Name one of the prior's coordinates: as the table of group means does, if it is a row of that."""
    means = group.prior.means
    weights, term = np.linalg.inv(means.basis)[coordinate], means.term[coordinate]
    if np.allclose(weights, np.arange(len(weights)) == weights.argmax()):
        return group.names[weights.argmax()]
    kind = "a contrast within" if means.effects[term] else "the average over conditions of"
    return f"{kind} {means.names[term]}"


def _locate_in_prior(group: Group, place: Floats, draws: Draws) -> tuple[Floats, Flags]:
    """Find where the data put each of the prior's coordinates, and whether that is far out.

    A narrow prior can hold a group mean in place while Σ swells to reach the subjects. So beside `place`,
    the posterior mean, the subjects' own least-squares coefficients count too, with Student's allowance for
    how few subjects there are.
    """
    prior, subjects = group.prior, len(group.predictors)
    back, reach = np.linalg.inv(prior.means.basis), FAR * prior.means.width[prior.means.term]
    far = np.abs(place - prior.centre) > reach
    if (dof := subjects - np.bincount(group.parameter).max()) < 1:
        return place, far
    fitted, pulls = np.empty(draws.coefficients.shape), np.empty((len(draws.alpha), subjects, len(place)))
    for d in range(len(group.block)):
        own = np.flatnonzero(group.parameter == d)
        solver, alpha = np.linalg.pinv(group.predictors[:, own]), draws.alpha[:, :, d]
        fitted[:, own] = alpha @ solver.T
        pulls[..., own] = (alpha - fitted[:, own] @ group.predictors[:, own].T)[..., None] * solver.T
    error = np.sqrt(((pulls @ back.T) ** 2).sum(axis=1).mean(axis=0) * subjects / dof)
    average = back @ fitted.mean(axis=0)
    outside = np.abs(average - prior.centre) > np.hypot(reach, stdtrit(dof, ndtr(FAR)) * error)
    return np.where(outside, average, place), far | outside


def _rounded_up(value: float) -> float:
    """Round up to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit


def inline_yaml(entries: Mapping[str, Any]) -> str:
    """Write entries of `priors` as one line of YAML."""
    parts = (
        f"{name if name.isalnum() else json.dumps(name, ensure_ascii=False)}: "
        + (inline_yaml(entry) if isinstance(entry, Mapping) else f"{entry:g}")
        for name, entry in entries.items()
    )
    return f"{{{', '.join(parts)}}}"
