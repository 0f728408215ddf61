"""Call a family's methods, and hold a user's own to the contract on the way."""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import NON_DECISION, Compiled, Family, Values


def log_outcomes(
    family: Family, rt: Floats, response: Ints, values: Values, available: Flags | None = None
) -> Floats:
    """Return each trial's log density or, where its response is negative, the log chance of none by then."""
    if available is not None:
        result = np.empty(len(rt))
        for trials, racers, own in _by_responses_on_offer(values, available):
            places = np.where(response[trials] < 0, -1, np.searchsorted(racers, response[trials]))
            result[trials] = log_outcomes(family, rt[trials], places, own)
        return result
    late = response < 0
    if not late.any():
        return _checked_log_density(family, rt, response, values)
    result = np.zeros(len(rt))
    result[~late] = _checked_log_density(family, rt[~late], response[~late], _select_trials(values, ~late))
    if not (late := late & (rt != 0)).any():  # Nothing has finished at the time 0.
        return result
    with np.errstate(all="ignore"):
        survivor = family.log_survivor(rt[late], _select_trials(values, late))
    survivor = _one_value_per_trial(family, "log_survivor", survivor, int(late.sum()))
    if NON_DECISION in values:
        survivor[rt[late] <= values[NON_DECISION][late].min(axis=1)] = 0.0
    result[late] = np.where(np.isnan(survivor), -np.inf, survivor)
    return result


def simulated(
    family: Family, values: Values, rng: np.random.Generator, available: Flags | None = None
) -> tuple[Floats, Ints]:
    """Simulate each trial's time and response, among those `available`. No response is −1."""
    if available is not None:
        times, winners = np.empty(len(available)), np.empty(len(available), np.int64)
        for chosen, racers, own in _by_responses_on_offer(values, available):
            times[chosen], places = simulated(family, own, rng)
            winners[chosen] = np.append(racers, -1)[places]
        return times, winners
    trials, responses = next(iter(values.values())).shape
    rt, response = (
        _one_value_per_trial(family, "simulate", part, trials) for part in family.simulate(values, rng)
    )
    if not np.isin(response, np.arange(-1, responses)).all():
        raise InputError(
            f"the family {family.name}: `simulate` must give times and then responses from 0 to "
            f"{responses - 1}, or -1 for none."
        )
    return rt, np.where(np.isfinite(rt), response, -1).astype(np.int64)


def _by_responses_on_offer(values: Values, available: Flags) -> Iterator[tuple[Ints, Ints, Values]]:
    """Yield each set of responses on offer as its trials, its responses, and the values of just those."""
    order = np.lexsort(np.packbits(available, axis=1).T)
    starts = np.flatnonzero(np.diff(available[order], axis=0).any(axis=1)) + 1
    for trials in np.split(order, starts) if len(order) else ():
        racers = np.flatnonzero(available[trials[0]])
        yield trials, racers, {name: value[np.ix_(trials, racers)] for name, value in values.items()}


def _checked_log_density(family: Family, rt: Floats, response: Ints, values: Values) -> Floats:
    """Call `log_density`. A user's counts as zero where it is NaN or infinite, or at or before t0."""
    if isinstance(family, Compiled):
        return family.log_density(rt, response, values)
    with np.errstate(all="ignore"):
        result = _one_value_per_trial(
            family, "log_density", family.log_density(rt, response, values), len(rt)
        )
    if NON_DECISION in values:
        result[rt <= values[NON_DECISION][np.arange(len(rt)), response]] = -np.inf
    return np.where(result < np.inf, result, -np.inf)


def _select_trials(values: Values, chosen: np.ndarray) -> Values:
    return {name: value[chosen] for name, value in values.items()}


def _one_value_per_trial(family: Family, method: str, result: object, trials: int) -> Floats:
    """Return a method's result as an array, or raise an InputError unless it has a value for each trial."""
    array = np.array(result, float)
    if array.shape != (trials,):
        raise InputError(
            f"the family {family.name}: `{method}` must give one value for each of its {trials:,} trials, "
            f"but gave the shape {array.shape}. Its `values` have a column for each response."
        )
    return array
