"""Predictors that come from the order of trials: what the previous one was, and each one's number."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Factor, Trials
from hlba_hpc.inputs.schema.task_spec import TRIAL


def predecessors(subject: Ints, block: Ints) -> Ints:
    """For each row, the subject's row before it, or −1 where a subject or a block begins."""
    order = np.argsort(subject, kind="stable")
    follows = (np.diff(subject[order]) == 0) & (np.diff(block[order]) == 0)
    before = np.full(len(order), -1)
    before[order[1:][follows]] = order[:-1][follows]
    return before


def counted_within(subject: Ints) -> Ints:
    """Each row's number among its subject's, from 1."""
    order = np.argsort(subject, kind="stable")
    number = np.empty(len(order), int)
    number[order] = np.arange(len(order)) - np.searchsorted(subject[order], subject[order]) + 1
    return number


def outcome_codes(of: str, response: Ints, stimulus: Ints) -> Ints:
    """Into `outcome_levels`, with −1 for none. A withheld response comes under its own code."""
    if of == "accuracy":
        return np.where((response == TIMEOUT) | (stimulus < 0), -1, response != stimulus)
    return response if of == "response" else stimulus


def outcome_levels(of: str, responses: tuple[str, ...]) -> tuple[str, ...]:
    """The last is for a first trial, and for one after a time-out."""
    levels = MATCH_LEVELS if of == "accuracy" else responses
    return (*levels, "(none)" if "none" in levels else "none")


def occurring(levels: tuple[str, ...], codes: Ints) -> Factor:
    present, own = np.unique(codes % len(levels), return_inverse=True)
    return Factor(tuple(levels[k] for k in present), own.astype(np.int32))


def after(trials: Trials, response: Ints, keep_levels: bool = True) -> Trials:
    """With those predictors as these responses would make them, were these all the trials there are.

    With `keep_levels`, a level that the factor lacks counts as its first.
    """
    factors, covariates = dict(trials.factors), dict(trials.covariates)
    for name, history in trials.history.items():
        before, levels = (
            predecessors(trials.subject, history.block),
            outcome_levels(history.of, trials.responses),
        )
        codes = np.where(
            before < 0, -1, outcome_codes(history.of, trials.choices(response), trials.stimulus)[before]
        )
        known = factors[name].levels
        places = np.array([known.index(level) if level in known else 0 for level in levels], np.int32)
        factors[name] = Factor(known, places[codes]) if keep_levels else occurring(levels, codes)
    if TRIAL in covariates:
        covariates[TRIAL] = counted_within(trials.subject).astype(float)
    return replace(trials, factors=factors, covariates=covariates)
