"""Give the likelihood of each of a design's trials, and simulate them, at given parameters."""

from dataclasses import replace
from functools import cache

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.calling import log_outcomes, simulated
from hlba_hpc.families.contract import NON_DECISION, Compiled, Values
from hlba_hpc.families.loops.inputs import LEAST_KEPT, NO_CEILING
from hlba_hpc.inference.likelihood import chances
from hlba_hpc.inference.likelihood.quantities import family_values, per_trial
from hlba_hpc.inputs.design.cells import combinations, on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design

_REDRAWS = 100  # A trial outside its RT window is drawn again up to this many times.
_AT_ONCE = 30_000  # So many trials × draws hide the cost of a call, and still fit the CPU's cache.

# An RT is known to a millisecond at best, and that millisecond's chance is at most 1. Without this limit, a
# spike on a pile of tied RTs would outweigh calling all the other trials guesses.
_HIGHEST_DENSITY = 1000.0


def draw_log_likelihoods(design: Design, draws: Floats) -> Floats:
    """Return log likelihoods as (draws, trials). Copies of the subjects stand for several draws at once."""
    count, subjects = len(design.cell), design.trials.subjects
    values, most = np.empty((len(draws), count)), max(_AT_ONCE // count, 1)

    @cache
    def with_copies_of_subjects(times: int) -> Design:
        copy, rows = np.divmod(np.arange(times * count), count)
        own = on_rows(design, rows)
        subject = own.trials.subject + len(subjects) * copy
        return replace(own, trials=replace(own.trials, subjects=subjects * times, subject=subject))

    for first in range(0, len(draws), most):
        part = draws[first : first + most]
        own = trial_log_likelihood(with_copies_of_subjects(len(part)), part.reshape(-1, part.shape[-1]))
        values[first : first + most] = own.reshape(-1, count)
    return values


def trial_log_likelihood(design: Design, alpha: Floats) -> Floats:
    """Return each trial's log likelihood, for one row of `alpha` per subject."""
    trials, values = design.trials, family_values(design, alpha)
    own = log_outcomes(design.family, trials.rt, trials.response, values, trials.available)
    factors = list(chances.chances_of(design))
    if design.contaminant_window is None and not factors:
        return own
    share: Floats = np.zeros(len(own))
    if design.contaminant_window is not None:
        share, guess = per_trial(design, "contaminant", alpha)[:, 0], guess_density(design)
        own = with_contaminants(own, share, guess)
        is_capped = (guess > 0) | (not isinstance(design.family, Compiled))  # Kernels cap only guessable RTs.
        np.minimum(own, np.log(density_ceiling(design)), out=own, where=is_capped)
    if trials.withheld is not None:
        own[trials.response == TIMEOUT] = 0.0
    for factor in factors:
        with np.errstate(divide="ignore"):
            own[factor.trial] += factor.power * np.log(_evaluate_chance(design, values, share, factor))
    return np.where(_breaks_limit(design, values), -np.inf, own)


def _evaluate_chance(design: Design, values: Values, share: Floats, factor: chances.Chance) -> Floats:
    """Return a chance for each of its trials, worked out once per subject, cell and set of times."""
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
        begin = np.maximum(t0, since[example[used]])
        for node, weight in zip(*chances.unit_rule(chances.NODES), strict=True) if len(used) else ():
            at, slope = chances.stretched(node, begin, until[example[used]], scale)
            total[used] += weight * slope * density(used, at, response)
    total = (1 - share[trial]) * total + share[trial] * factor.guessed[example]
    return np.clip(total, LEAST_KEPT if factor.power < 0 else 0.0, 1.0)[number]


def with_contaminants(log_density: Floats, share: Floats, guess: Floats) -> Floats:
    """Return the log density of a mixture that has this share of guesses."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-share) + log_density, np.log(share * guess))


def density_ceiling(design: Design) -> float:
    """Return the most that a trial's density counts as, in a model with contaminants."""
    return NO_CEILING if design.preset == "paper" else _HIGHEST_DENSITY


def guess_density(design: Design) -> Floats:
    """Return each trial's density as a guess, or for a time-out a guess's chance of coming later."""
    rt, response = design.trials.rt, design.trials.response
    if design.contaminant_window is None:
        return np.zeros(len(rt))
    low, high = design.contaminant_window
    inside = ((rt >= low) & (rt <= high)) / design.trials.offered()
    return np.where(response == TIMEOUT, high - np.clip(rt, low, high), inside) / (high - low)


def is_valid(design: Design, alpha: Floats) -> Flags:
    """Say for each subject whether they keep the family's limit in all of their trials."""
    breaches = _breaks_limit(design, family_values(design, alpha))
    return np.bincount(design.trials.subject, breaches, len(alpha)) == 0


def simulate_trials(design: Design, alpha: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Simulate a new time and response for each trial, such that the study would keep it.

    Any other is drawn again, many times if need be. One that still fails has time inf and response TIMEOUT.
    """
    rt, response = _simulate_untrimmed(design, alpha, rng)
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
        rt[pending], response[pending] = _simulate_untrimmed(on_rows(design, pending), alpha, rng)
    rt[pending], response[pending] = np.inf, TIMEOUT
    return rt, response


def _simulate_untrimmed(design: Design, alpha: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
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
            offered = available[guess]
            response[guess] = np.where(offered, rng.random(offered.shape), -1).argmax(axis=1)
    if withheld is not None:
        rt[response == withheld] = np.inf
    deadline = design.trials.deadline
    if deadline is None:
        return rt, response
    return np.minimum(rt, deadline), np.where(rt > deadline, TIMEOUT, response)


def _breaks_limit(design: Design, values: dict[str, Floats]) -> Flags:
    if (limit := design.family.limit) is None:
        return np.zeros(len(design.cell), bool)
    return np.asarray((values[limit.upper] < values[limit.lower]).any(axis=1))
