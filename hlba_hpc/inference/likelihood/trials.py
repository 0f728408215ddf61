"""A design's trials one by one, at given parameters: their likelihood and their simulation."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.calling import log_outcomes, simulated
from hlba_hpc.families.contract import NON_DECISION, Values
from hlba_hpc.families.loops.inputs import LEAST_KEPT
from hlba_hpc.inference.likelihood import chances
from hlba_hpc.inference.likelihood.quantities import family_values, per_trial
from hlba_hpc.inputs.design.cells import combinations, on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design

_REDRAWS = 100  # of a trial that falls outside its RT window
_AT_ONCE = 30_000  # trials × draws: enough to hide the cost of a call, and few enough for the cache


def draw_log_likelihoods(design: Design, draws: Floats) -> Floats:
    """As (draws, trials). Copies of the subjects stand for several draws at once."""
    count, subjects = len(design.cell), design.trials.subjects
    values, most = np.empty((len(draws), count)), max(_AT_ONCE // count, 1)
    stacked: dict[int, Design] = {}
    for first in range(0, len(draws), most):
        part = draws[first : first + most]
        if len(part) not in stacked:
            copy, rows = np.divmod(np.arange(len(part) * count), count)
            own = on_rows(design, rows)
            subject = own.trials.subject + len(subjects) * copy
            stacked[len(part)] = replace(
                own, trials=replace(own.trials, subjects=subjects * len(part), subject=subject)
            )
        alpha = part.reshape(-1, part.shape[-1])
        values[first : first + most] = trial_log_likelihood(stacked[len(part)], alpha).reshape(-1, count)
    return values


def trial_log_likelihood(design: Design, alpha: Floats) -> Floats:
    """For one row of `alpha` per subject."""
    trials, values = design.trials, family_values(design, alpha)
    own = log_outcomes(design.family, trials.rt, trials.response, values, trials.available)
    factors = list(chances.chances_of(design))
    if design.contaminant_window is None and not factors:
        return own
    share: Floats = np.zeros(len(own))
    if design.contaminant_window is not None:
        share = per_trial(design, "contaminant", alpha)[:, 0]
        own = with_contaminants(own, share, guess_density(design))
    if trials.withheld is not None:
        own[trials.response == TIMEOUT] = 0.0
    for factor in factors:
        with np.errstate(divide="ignore"):
            own[factor.trial] += factor.power * np.log(_chance(design, values, share, factor))
    return np.where(_breaches(design, values), -np.inf, own)


def _chance(design: Design, values: Values, share: Floats, factor: chances.Chance) -> Floats:
    """Work a chance out, once for each subject, cell and set of times."""
    trials = design.trials
    alike = [column[factor.trial] for column in (trials.subject, design.cell, trials.stimulus + 1)]
    number, example = combinations([*alike, *factor.columns], len(factor.trial))
    trial, total = factor.trial[example], factor.certain[example]

    def density(used: Ints, at: Floats, response: int) -> Floats:
        own = {name: value[trial[used]] for name, value in values.items()}
        available = None if trials.available is None else trials.available[trial[used]]
        return np.exp(log_outcomes(design.family, at, np.full(len(at), response), own, available))

    for times, signs in zip(factor.times[example].T, factor.signs[example].T, strict=True):
        if len(used := np.flatnonzero(signs)):
            total[used] += signs[used] * density(used, times[used], TIMEOUT)
    for response, since, until in factor.integrals:
        used, scale = np.flatnonzero(until[example]), chances.time_scale(trials)
        t0 = values[NON_DECISION][trial[used], response] if NON_DECISION in values else 0.0
        for node, weight in zip(*chances.unit_rule(chances.NODES), strict=True) if len(used) else ():
            at, slope = chances.stretched(
                node, np.maximum(t0, since[example[used]]), until[example[used]], scale
            )
            total[used] += weight * slope * density(used, at, response)
    total = (1 - share[trial]) * total + share[trial] * factor.guessed[example]
    return np.clip(total, LEAST_KEPT if factor.power < 0 else 0.0, 1.0)[number]


def with_contaminants(log_density: Floats, share: Floats, guess: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-share) + log_density, np.log(share * guess))


def guess_density(design: Design) -> Floats:
    """A contaminant's density, or for a time-out its probability of coming after the deadline."""
    rt, response = design.trials.rt, design.trials.response
    if design.contaminant_window is None:
        return np.zeros(len(rt))
    low, high = design.contaminant_window
    inside = ((rt >= low) & (rt <= high)) / design.trials.offered()
    return np.where(response == TIMEOUT, high - np.clip(rt, low, high), inside) / (high - low)


def is_valid(design: Design, alpha: Floats) -> Flags:
    """For each subject, whether they keep the family's limit in all of their trials."""
    breaches = _breaches(design, family_values(design, alpha))
    return np.bincount(design.trials.subject, breaches, len(alpha)) == 0


def simulate_trials(design: Design, alpha: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """New times and responses, of trials that would be kept.

    Any other is drawn again, many times if need be. One that still fails has time inf and response TIMEOUT.
    """
    rt, response = _any_trials(design, alpha, rng)
    if (window := design.trials.window) is None:
        if design.preset == "paper":
            return rt, response
        window = np.broadcast_to([0.0, np.inf], (len(rt), 2))
    pending = np.arange(len(rt))
    for redraws in range(_REDRAWS + 1):
        time, (low, high) = rt[pending], window[pending].T
        is_kept = np.isfinite(time) & ((response[pending] == TIMEOUT) | ((low <= time) & (time <= high)))
        if not len(pending := pending[~is_kept]) or redraws == _REDRAWS:
            break
        rt[pending], response[pending] = _any_trials(on_rows(design, pending), alpha, rng)
    rt[pending], response[pending] = np.inf, TIMEOUT
    return rt, response


def _any_trials(design: Design, alpha: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    available, withheld = design.trials.available, design.trials.withheld
    rt, response = simulated(design.family, family_values(design, alpha), rng, available)
    if design.contaminant_window is not None:
        guess = rng.random(len(rt)) < per_trial(design, "contaminant", alpha)[:, 0]
        low, high = design.contaminant_window
        if np.isinf(high):  # A design has no longest RT, so the simulated one stands in.
            high = rt.max(where=np.isfinite(rt), initial=low)
        rt[guess] = rng.uniform(low, high, guess.sum())
        if available is None:
            response[guess] = rng.integers(len(design.trials.responses), size=guess.sum())
        else:
            response[guess] = np.where(available[guess], rng.random(available[guess].shape), -1).argmax(
                axis=1
            )
    if withheld is not None:
        rt[response == withheld] = np.inf
    deadline = design.trials.deadline
    if deadline is None:
        return rt, response
    return np.minimum(rt, deadline), np.where(rt > deadline, TIMEOUT, response)


def _breaches(design: Design, values: dict[str, Floats]) -> Flags:
    if (limit := design.family.limit) is None:
        return np.zeros(len(design.cell), bool)
    return np.asarray((values[limit.upper] < values[limit.lower]).any(axis=1))
