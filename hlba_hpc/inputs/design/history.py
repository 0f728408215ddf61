"""Predictors that come from the order of trials: what the previous one was, and each one's number."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Factor, Trials
from hlba_hpc.inputs.schema.task_spec import TRIAL


def predecessors(subject: Ints, block: Ints) -> Ints:
    """Return the subject's row before each row, or −1 where a subject or a block begins."""
    order = np.argsort(subject, kind="stable")
    follows = (np.diff(subject[order]) == 0) & (np.diff(block[order]) == 0)
    before = np.full(len(order), -1)
    before[order[1:][follows]] = order[:-1][follows]
    return before


def number_within(subject: Ints) -> Ints:
    """Number each row among its subject's rows, from 1."""
    order = np.argsort(subject, kind="stable")
    number = np.empty(len(order), int)
    number[order] = np.arange(len(order)) - np.searchsorted(subject[order], subject[order]) + 1
    return number


def previous_factor(of: str, names: tuple[str, ...], response: Ints, stimulus: Ints, before: Ints) -> Factor:
    """Make the factor of the outcome in each row's predecessor, which is the row at `before`.

    `names` are those of the responses. The last level is for a first trial, and for one after a time-out.
    """
    levels, codes = names, response if of == "response" else stimulus
    if of == "accuracy":
        levels = MATCH_LEVELS
        codes = np.where((response == TIMEOUT) | (stimulus < 0), -1, response != stimulus)
    levels = (*levels, "(none)" if "none" in levels else "none")
    return Factor(levels, np.where(before < 0, -1, codes[before]) % len(levels))


def without_unused_levels(factor: Factor) -> Factor:
    present, codes = np.unique(factor.codes, return_inverse=True)
    return Factor(tuple(factor.levels[k] for k in present), codes.astype(np.int32))


def after(trials: Trials, response: Ints, keep_levels: bool = True) -> Trials:
    """Recompute the previous-trial factors and the trials' numbers, as if these had been the responses.

    With `keep_levels`, a level that the factor lacks counts as its first.
    """
    factors, covariates = dict(trials.factors), dict(trials.covariates)
    for name, history in trials.history.items():
        before = predecessors(trials.subject, history.block)
        new = previous_factor(history.of, trials.responses, trials.choices(response), trials.stimulus, before)
        known = factors[name].levels
        places = np.array([known.index(level) if level in known else 0 for level in new.levels], np.int32)
        factors[name] = Factor(known, places[new.codes]) if keep_levels else without_unused_levels(new)
    if TRIAL in covariates:
        covariates[TRIAL] = number_within(trials.subject).astype(float)
    return replace(trials, factors=factors, covariates=covariates)
