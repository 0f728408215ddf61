"""What a prior that is conditional on a family's limit, such as b ≥ A, adds to a hypothesis's Bayes factor.

The constraint's prior density, or probability, is then its unconditional one times P(limit | constraint) /
P(limit). Both are counted on the same draws from the prior, so that most of their errors cancel.
"""

import math

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.group.limit_cells import binding_cells, can_be_breached, sides
from hlba_hpc.inference.group.mean_prior import MeanPrior
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.group.stated import means_of
from hlba_hpc.inputs.design.model_arrays import Design, PriorTerms
from hlba_hpc.inputs.schema.hypothesis import Constraints

_BATCHES, _DRAWS = 10, 500


def log_limit_ratio(design: Design, prior: PriorTerms, constraints: Constraints) -> tuple[float, float]:
    """Return the log of P(limit | constraint) / P(limit) under the prior, and its standard error."""
    if design.preset == "paper" or not can_be_breached(design):
        return 0.0, 0.0
    group, rng = design.group.under(prior), np.random.default_rng(0)
    own = np.isin(group.parameter, np.r_[tuple(side.columns for side in sides(design))])
    if not np.r_[constraints.equal, constraints.positive][:, :-1][:, own].any():
        return 0.0, 0.0
    hierarchy, cells, batches = group_prior(group), binding_cells(design), []

    def keeps_limit(alpha: Floats) -> Flags:
        upper, lower = (
            c.logs(alpha[..., q.columns].swapaxes(0, 1)) for c, q in zip(cells, sides(design), strict=True)
        )
        return np.asarray((upper >= lower).all(axis=(0, 2)))

    for _ in range(_BATCHES):
        free, covariance = hierarchy.sample_prior(rng, _DRAWS)
        strengths, axes = np.linalg.eigh(covariance)
        noise = rng.standard_normal((_DRAWS, *means_of(group, free[:1]).shape[1:]))
        deviations = (noise * np.sqrt(np.abs(strengths))[:, None]) @ axes.mT
        held, weights = _constrained(free, MeanPrior.of(prior), constraints, rng)
        batches.append([weights, *(keeps_limit(means_of(group, beta) + deviations) for beta in (held, free))])
    weights, given, overall = np.concatenate(batches, axis=1)
    if not (weights @ given and overall.any()):
        return 0.0, math.inf
    both, ratio = weights * given, (weights @ given / weights.sum()) / overall.mean()
    influence = both / both.mean() - weights / weights.mean() - overall / overall.mean()
    return math.log(ratio), float(influence.std() / math.sqrt(len(weights)))


def _constrained(
    free: Floats, prior: MeanPrior, constraints: Constraints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Move draws of β onto the equalities, and weigh them to follow the prior given all constraints."""
    rows, constant, weights = constraints.equal[:, :-1], constraints.equal[:, -1], np.ones(len(free))
    if len(rows):
        along = np.linalg.solve(prior.precision(prior.draw_mixing(free.T.copy(), rng)), rows.T)
        back, miss = np.linalg.inv(rows @ along), rows @ prior.centre + constant
        free = free - (along @ back @ (free @ rows.T + constant)[..., None])[..., 0]
        logs = (np.linalg.slogdet(back)[1] - miss @ back @ miss) / 2
        weights = np.exp(np.clip(logs, -300, 300))
    keeps_orders = (free @ constraints.positive[:, :-1].T + constraints.positive[:, -1] > 0).all(axis=1)
    return free, weights * keeps_orders
