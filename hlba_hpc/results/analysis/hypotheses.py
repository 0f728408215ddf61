"""The Bayes factor for a constraint on the group means, against the same model without it.

For equalities it is the posterior density of the constraint over its prior density (the Savage–Dickey ratio;
Dickey and Lientz 1970). For orders it is the same ratio of probabilities (Klugkist, Kato and Hoijtink 2005).
With both, it is the density times the probability of the orders given the equalities.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, log_ndtr, logsumexp

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.limit_mass import log_normal_between
from hlba_hpc.inputs.design.group_level import constraints_on
from hlba_hpc.inputs.design.model_arrays import PriorTerms
from hlba_hpc.inputs.schema.hypothesis import Constraints
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.limit_correction import log_limit_ratio
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.wording import counted

LEAST_EFFECTIVE = 25  # With fewer effective draws, the error itself can't be trusted.
_RESOLVED = 0.001  # The draws give only a bound on a probability below this.
_LINES = 32  # Each draw's chance of keeping the orders is averaged over this many random lines.
_PRIOR_DRAWS = 6000  # This many λ are drawn, given which each t is a normal.


@dataclass(frozen=True)
class Hypothesis:
    """A constraint on a model's group means, tested against the same model without it."""

    model: str
    test: str
    log_bayes_factor: float
    se: float
    reliable: bool
    note: str  # This says why it isn't reliable.
    # The rest are NaN unless the constraint has only orders.
    prior_probability: float
    posterior_probability: float
    log_bayes_factor_against_opposite: float
    se_against_opposite: float


def weigh_hypothesis(posterior: Posterior, test: str) -> Hypothesis:
    """Find the Bayes factor for a constraint, under the fit's own prior."""
    return weigh_under(posterior.design.group.prior, posterior, GroupMeans(posterior), test)


def weigh_under(stated: PriorTerms, posterior: Posterior, means: GroupMeans, test: str) -> Hypothesis:
    """Find the Bayes factor for a constraint under a prior that may differ from the fit's in its widths."""
    constraints, rng = constraints_on(posterior.design.group, test), np.random.default_rng(0)
    rows = np.r_[constraints.equal, constraints.positive]
    mean, covariance, log_weights = means.under(stated)
    centre, spread = mean @ rows[:, :-1].T + rows[:, -1], rows[:, :-1] @ covariance @ rows[:, :-1].T
    logs = _log_mass(len(constraints.equal), centre, spread, rng)
    prior, prior_se = _log_prior_mass(constraints, stated, rng)
    ratio, ratio_se = log_limit_ratio(posterior.design, stated, constraints)
    prior, prior_se, found = prior + ratio, math.hypot(prior_se, ratio_se), means.average(logs, log_weights)
    factor = found.log - prior
    if found.effective < min(LEAST_EFFECTIVE, means.ess / 2):
        note = (
            f"The constraint lies so far out in the posterior that it rests on only "
            f"{counted(round(found.effective), 'effective draw')}. So the size of its Bayes factor is rough, "
            "and more likely too low than too high. More `replicates` would sharpen it."
        )
    else:
        doubt = "The model's draws are in doubt: see the reasons against its fit."
        note = doubt if posterior.draw_faults else ""
    chances, se = [math.nan] * 4, math.hypot(found.se, prior_se)
    if not len(constraints.equal):
        # Beyond one part in the number of draws, they can't say how improbable the opposite is.
        opposite = max(-math.expm1(min(found.log, 0.0)), 1 / len(logs))
        before = max(-math.expm1(prior), 1e-300)
        against = factor - math.log(opposite) + math.log(before)
        is_bound = opposite <= _RESOLVED
        error = se if is_bound else math.hypot(found.se / opposite, prior_se / before)
        chances = [math.exp(prior), math.exp(found.log), against, error]
    return Hypothesis(posterior.model, test, float(factor), se, not note, note, *chances)


def _log_prior_mass(
    constraints: Constraints, prior: PriorTerms, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the log of the constraints' prior density or probability, and its standard error."""
    rows, means = np.r_[constraints.equal, constraints.positive], prior.means
    loadings = rows[:, :-1] @ means.basis
    centre, loadings = loadings @ prior.centre + rows[:, -1], loadings * means.width[means.term]
    variances = np.ones((_PRIOR_DRAWS, len(prior.dof)))
    levels = (np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS  # Permuted, they make a Latin hypercube.
    for term in np.flatnonzero(np.isfinite(prior.dof) & (means.members @ loadings.any(axis=0))):
        variances[:, term] = rng.permutation(prior.dof[term] / 2 / gammaincinv(prior.dof[term] / 2, levels))
    spread = np.einsum("nt,tk,ck,dk->ncd", variances, means.members, loadings, loadings, optimize=True)
    logs = _log_mass(len(constraints.equal), np.tile(centre, (_PRIOR_DRAWS, 1)), spread, rng)
    log = float(logsumexp(logs)) - math.log(_PRIOR_DRAWS)
    return log, float(np.exp(logs - log).std() / math.sqrt(_PRIOR_DRAWS)) if math.isfinite(log) else math.inf


def _log_mass(equalities: int, centre: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
    """Give each normal's log density at 0 of its first entries, times the chance that the rest exceed 0."""
    log, before = np.zeros(len(centre)), np.diagonal(spread[0])[equalities:]
    for _ in range(equalities):  # Condition the rest on the first's being zero.
        variance, slope = spread[:, 0, 0], spread[:, 1:, 0] / spread[:, :1, 0]
        log -= (centre[:, 0] ** 2 / variance + np.log(2 * math.pi * variance)) / 2
        centre = centre[:, 1:] - slope * centre[:, :1]
        spread = spread[:, 1:, 1:] - slope[:, :, None] * spread[:, None, 0, 1:]
    # An order that the equalities decide is true, or parsing would have refused it.
    free = np.flatnonzero(np.diagonal(spread[0]) > 1e-10 * before)
    if not len(free):
        return log
    centre, spread = centre[:, free], spread[:, free[:, None], free]
    if len(free) == 1:
        return log + log_ndtr(centre[:, 0] / np.sqrt(spread[:, 0, 0]))
    return log + logsumexp(_log_chance_on_lines(centre, spread, _LINES, rng), axis=1) - math.log(_LINES)


def _log_chance_on_lines(centre: Floats, spread: Floats, lines: int, rng: np.random.Generator) -> Floats:
    """Estimate log P(y > 0) as (normals, lines), for y ~ N(centre, spread), which may be singular.

    On a line through a random point, y > 0 holds in an interval, whose probability is known. The lines
    run towards the likeliest point that keeps the orders, so that a tiny probability keeps its digits.
    """
    weights = _towards_the_orders(centre.mean(axis=0), spread.mean(axis=0))
    rate = spread @ weights
    length = np.sqrt(rate @ weights)[:, None]
    rate = rate / length
    values, vectors = np.linalg.eigh(spread - rate[:, :, None] * rate[:, None, :])
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    start = centre[:, :, None] + root @ rng.standard_normal((*centre.shape, lines))
    rate = np.where(rate == 0, 1e-100, rate)[:, :, None]
    low = np.where(rate > 0, -start / rate, -np.inf).max(axis=1)
    high = np.where(rate < 0, -start / rate, np.inf).min(axis=1)
    return log_normal_between(low, high)


def _towards_the_orders(centre: Floats, spread: Floats) -> Floats:
    """Find the Lagrange multipliers of the nearest point with y ≥ 0, by Hildreth's (1957) method."""
    weights = np.zeros(len(centre))
    for _ in range(200):
        for k in range(len(centre)):
            weights[k] = max(weights[k] - (centre[k] + spread[k] @ weights) / spread[k, k], 0)
    if weights @ spread @ weights < 1e-6:  # The centre keeps the orders, so aim at the nearest edge.
        return np.eye(len(centre))[np.argmin(centre / np.sqrt(np.diag(spread)))]
    return weights
