"""Compress a likelihood with a covariate, so that a few weighted trials stand in for all of a subject's.

Where every trial has a density of its own, no Gauss rule applies. But over the posterior, the trials' log
densities span few dimensions. So some of them, with positive weights, can add up to nearly the same function.
That is a Hilbert coreset (Campbell and Broderick, 2019), found here by greedy least squares on draws.

Far from those draws it can have false peaks. The fastest trials keep t0 from going there, unless they may be
contaminants. So the fastest that are no guesses in any draw count as next to impossible to guess.
"""

import contextlib
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.contract import NON_DECISION
from hlba_hpc.families.loops.inputs import ABSENT, Nodes, Runs
from hlba_hpc.families.loops.regression import row_values
from hlba_hpc.inference.likelihood.summed import Likelihood

_MOST_DRAWS, _DRAWS_PER_TERM = 768, 4
_FASTEST = 3  # This many of the fastest trials are always kept, since the density is steepest there.
_NEGLIGIBLE = 0.05  # A trial is no guess if guessing adds less than this to its log density.
_UNGUESSABLE = 1e-25  # This factor on a guess's density all but rules it out.
_CHUNK = 128  # This many terms are evaluated at once.


def run_weights(likelihood: Likelihood, alpha: Floats, limit: float) -> Floats:
    """Weigh a subject's runs, so that the error's variance over α (parameters, draws) is about `limit`.

    Each run gets the times that it counts, and a factor on its contaminants' density. All are 1 where a
    coreset would save little. A trial and its chance of being kept make one term, since weights that didn't
    match could make a false peak.
    """
    runs, alpha = likelihood.runs, alpha[:, :: -(-alpha.shape[1] // _MOST_DRAWS)]
    ends = np.flatnonzero(runs.until == 0) + 1  # An integral and the survivors after it make one term.
    own, weights = runs.repeats[ends - 1] >= 0, np.ones((len(ends), 2))
    if own.sum() < 20 + 8 * len(alpha):
        return np.ones((len(runs.until), 2))
    terms, kept = _log_terms(likelihood, ends, alpha), _nearest_to_limits(likelihood, alpha)[ends - 1]
    decided = _fastest_decisions(likelihood, ends, alpha, terms)
    kept[decided] = True
    kept, terms = kept[own], terms[:, np.isfinite(terms).all(axis=0)]
    divisor, share = _divisors(likelihood, ends - 1)
    divisor, share = divisor[own], share[own]
    terms = terms[own] + share[:, None] * terms[divisor]
    terms -= terms.mean(axis=1, keepdims=True)
    most = min(terms.shape[1] // _DRAWS_PER_TERM, 2 * len(terms) // 3)
    with contextlib.suppress(np.linalg.LinAlgError):  # Draws that haven't moved can't tell the terms apart.
        if (found := _sparse_fit(terms, terms[~kept].sum(axis=0), limit, most)) is not None:
            weights[:, 0] = np.bincount(divisor, share * (found + kept), len(ends))
            weights[own, 0], weights[decided, 1] = found + kept, _UNGUESSABLE
    return np.repeat(weights, np.diff(np.r_[0, ends]), axis=0)


def _log_terms(likelihood: Likelihood, ends: Ints, alpha: Floats) -> Floats:
    """Give the log likelihood of the runs up to each of these ends, as (terms, draws)."""
    each = replace(likelihood, runs=likelihood.runs._replace(first=np.r_[0, ends]))
    copies = np.repeat(alpha[None], _CHUNK, axis=0)
    return np.concatenate([each(copies[: len(ends) - k], k) for k in range(0, len(ends), _CHUNK)])


def _fastest_decisions(likelihood: Likelihood, ends: Ints, alpha: Floats, terms: Floats) -> Ints:
    """Find the fastest terms to which contaminants add next to nothing in any draw."""
    nodes = likelihood.nodes
    if not nodes.guess.any():
        return np.empty(0, int)
    plain = _log_terms(
        replace(likelihood, nodes=nodes._replace(guess=_UNGUESSABLE * nodes.guess)), ends, alpha
    )
    sure = np.flatnonzero(
        (likelihood.runs.response[ends - 1] >= 0) & (terms - plain < _NEGLIGIBLE).all(axis=1)
    )
    return sure[np.argsort(nodes.rt[nodes.first[ends[sure] - 1]], kind="stable")[:_FASTEST]]


def _divisors(likelihood: Likelihood, last: Ints) -> tuple[Ints, Floats]:
    """For the terms that end at these runs, find the term that divides each, and its share of that."""
    runs, nodes = likelihood.runs, likelihood.nodes
    assert likelihood.divisors is not None
    step, trials = likelihood.divisors[last], np.add.reduceat(nodes.weight, nodes.first[:-1])[last]
    trials = np.where(runs.repeats[last] > 0, runs.repeats[last], trials)
    share = np.divide(trials, -runs.repeats[last + step], out=np.zeros(len(last)), where=step > 0)
    return np.searchsorted(last, last + step), share


def reweighted(likelihood: Likelihood, weights: Floats) -> Likelihood:
    """Return the likelihood with the weights from `run_weights`, and without the runs that have none."""
    runs, nodes, (counts, guesses) = likelihood.runs, likelihood.nodes, weights.T
    kept = counts > 0
    sizes, is_chance = np.diff(nodes.first), (runs.until > 0) | (runs.repeats != 0)
    runs = runs._replace(repeats=runs.repeats * counts)
    nodes = nodes._replace(
        weight=nodes.weight * np.repeat(np.where(is_chance, 1.0, counts), sizes),
        guess=nodes.guess * np.repeat(guesses, sizes),
    )
    return replace(
        likelihood,
        divisors=None,
        runs=Runs._make([np.r_[0, np.cumsum(kept)][runs.first], *(part[kept] for part in runs[1:])]),
        nodes=Nodes(np.r_[0, np.cumsum(sizes[kept])], *(part[np.repeat(kept, sizes)] for part in nodes[1:])),
    )


def _nearest_to_limits(likelihood: Likelihood, alpha: Floats) -> Flags:
    """Flag the runs that come nearest to a limit in some draw. Without them the support is too wide."""
    runs, family = likelihood.runs, likelihood.family
    place, kept = {q.name: k for k, q in enumerate(family.quantities)}, np.zeros(len(runs.until), bool)

    def values(rows: Ints) -> Floats:
        distinct, inverse = np.unique(rows, return_inverse=True)
        return row_values(likelihood.rows, distinct, alpha)[inverse]

    if len(timed := np.flatnonzero((runs.response >= 0) & (runs.until == 0))):
        fastest = likelihood.nodes.rt[likelihood.nodes.first[timed]]
        kept[timed[np.argsort(fastest, kind="stable")[:_FASTEST]]] = True
        if NON_DECISION in place:
            t0 = values(runs.race[timed, runs.response[timed], place[NON_DECISION]])
            kept[timed[np.argmax(t0 / fastest[:, None], axis=0)]] = True
    if limit := family.limit:
        run, racer = np.nonzero((runs.race[..., 0] != ABSENT) & (runs.repeats >= 0)[:, None])
        upper, lower = (values(runs.race[run, racer, place[name]]) for name in (limit.upper, limit.lower))
        kept[run[np.argmax(lower / upper, axis=0)]] = True
    return kept


def _sparse_fit(terms: Floats, target: Floats, limit: float, most: int) -> Floats | None:
    """Find positive weights on at most `most` rows of `terms` that add up to about `target`, or None.

    Each step adds the row that lowers the error most, and drops any whose weight turns negative. The error
    on new draws is estimated by generalised cross-validation.
    """
    draws, squares, pull = len(target), (terms**2).sum(axis=1), terms @ target
    chosen, weights, products = np.zeros(0, int), np.zeros(0), np.zeros((len(terms), 0))
    for _ in range(3 * most):
        left = squares
        if len(chosen):
            root = np.linalg.cholesky(products[chosen] + np.diag(1e-10 * squares[chosen]))
            left = squares - ((products @ np.linalg.inv(root).T) ** 2).sum(axis=1)
        gains = np.where(left > 1e-7 * squares, pull - products @ weights, 0) / np.sqrt(np.abs(left) + 1e-300)
        if len(chosen) >= most or gains.max() <= 0:
            break
        chosen, products = np.r_[chosen, gains.argmax()], np.c_[products, terms @ terms[gains.argmax()]]
        while (weights := np.linalg.solve(products[chosen], pull[chosen])).min() <= 0:
            chosen, products = np.delete(chosen, weights.argmin()), np.delete(products, weights.argmin(), 1)
        error = np.mean((target - weights @ terms[chosen]) ** 2) / (1 - 2 * len(chosen) / draws) ** 2
        if error < limit:
            return np.bincount(chosen, weights, len(terms)).astype(float)
    return None
