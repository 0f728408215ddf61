"""The log evidence of any small `Design`, by annealing in both directions.

Metropolis chains find the posterior, and a reference density is fitted to them. Independent runs then anneal
from the reference to the posterior and back, and Bennett's bridge joins their weights (Crooks, 2000).
In expectation the forward log weights lie below the truth and the backward ones above, whatever the mixing.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from tests.truth import metropolis
from tests.truth.likelihood import log_likelihood
from tests.truth.prior import subject_means


class Annealed(NamedTuple):
    value: float
    se: float
    lower: float  # the mean forward log weight
    upper: float
    mean: np.ndarray  # the posterior mean and SD of each coefficient
    sd: np.ndarray


def annealed_evidence(design, rng, runs=40, sweeps=1600):
    """`runs` go each way, of `sweeps` each. The error falls with the root of their product."""
    model = metropolis.flatten(design)
    draws, directions = _explore(design, model, rng, runs, sweeps // 5)
    reference = _fit_reference(model, draws.reshape(-1, draws.shape[-1]))

    def walk(state, powers):
        return metropolis.walk(model, reference, directions, state, powers.copy(), rng)

    # Further sweeps make the backward runs' starts independent of the draws behind the reference.
    settled = np.array([walk(chain[-1], np.ones(sweeps // 4))[0] for chain in draws])
    starts, inside = _draw_reference(design, model, reference, rng)
    edges = np.sin(np.linspace(0, np.pi / 2, sweeps + 1) ** 1.5 / np.sqrt(np.pi / 2)) ** 2
    steps = np.diff(edges)
    forward = np.array([walk(start, edges[:-1])[1] @ steps for start in starts[:runs]])
    backward = np.array([walk(chain[-1], edges[:0:-1])[1] @ steps[::-1] for chain in settled])
    value, se = _bennett(forward, backward)
    share = inside.mean()
    coefficients = settled[..., -len(model.parameter) - len(model.block) : -len(model.block)]
    return Annealed(
        value + np.log(share),
        np.sqrt(se**2 + (1 - share) / inside.sum()),
        forward.mean() + np.log(share),
        backward.mean() + np.log(share),
        coefficients.mean(axis=(0, 1)),
        coefficients.std(axis=(0, 1)),
    )


def long_run_moments(design, rng, chains=12, sweeps=12_000):
    """The coefficients' means and SDs, and the means' errors, where annealing's own chains are too short."""
    model = metropolis.flatten(design)
    draws, directions = _explore(design, model, rng, chains, 640)
    width, size = draws.shape[-1], len(model.block)
    flat = metropolis.Reference(np.zeros(size), np.zeros(width), np.eye(width))
    walks = [metropolis.walk(model, flat, directions, chain[-1], np.ones(sweeps), rng)[0] for chain in draws]
    kept = np.array(walks)[:, sweeps // 6 :, -len(model.parameter) - size : -size]
    return kept.mean(axis=(0, 1)), kept.std(axis=(0, 1)), kept.mean(axis=1).std(axis=0, ddof=1) / chains**0.5


def _first_states(design, rng, chains):
    """Each chain starts all its subjects at one of the prior draws that fit everyone best."""
    group, size, subjects = design.group, len(design.parameters), len(design.trials.subjects)
    points = rng.normal(group.prior_mean[:size], 1.5 * group.prior_sd[:size], (100 * chains, size))
    fit = sum(log_likelihood(design, j, points) for j in range(subjects))
    best = np.resize([i for i in np.argsort(-fit)[:chains] if np.isfinite(fit[i])], chains)
    effects = np.zeros(len(group.names) - size)
    return np.array([np.r_[np.tile(points[i], subjects + 1), effects, np.full(size, -3.0)] for i in best])


def _explore(design, model, rng, chains, sweeps):
    """Posterior draws (chain, draw, state), and the proposal directions that were adapted to them."""
    states = _first_states(design, rng, chains)
    width = states.shape[1]
    flat = metropolis.Reference(np.zeros(len(model.block)), np.zeros(width), np.eye(width))
    directions = _directions(model, 0.01 * np.eye(width))
    for length in [sweeps // 4] * 6 + [sweeps // 2, sweeps]:
        walks = [metropolis.walk(model, flat, directions, state, np.ones(length), rng) for state in states]
        draws = np.array([chain[length // 3 :] for chain, _ in walks])
        if length < sweeps // 2:  # early on, chains that lag behind restart from the others
            height = [r[-1] + metropolis.log_reference(model, flat, chain[-1]) for chain, r in walks]
            draws = draws[np.resize(np.argsort(height)[chains // 4 :], chains)]
        states = draws[:, -1].copy()
        directions = _directions(model, np.cov(draws.reshape(-1, width).T))
    return draws, directions


def _directions(model, covariance):
    """Steps for each subject given all else, twice over, and for everything along with the group means."""
    subjects, size = len(model.predictors), len(model.block)
    precision = np.linalg.inv(covariance)
    directions = np.zeros((subjects + 1, len(covariance), size))
    for j in range(subjects):
        own = slice(j * size, (j + 1) * size)
        directions[j, own] = np.linalg.cholesky(np.linalg.inv(precision[own, own]))
    means = slice(subjects * size, (subjects + 1) * size)
    directions[-1] = covariance[:, means] @ np.linalg.inv(np.linalg.cholesky(covariance[means, means])).T
    return np.concatenate([directions, directions[:-1]])


def _fit_reference(model, draws):
    u = draws[:, -len(model.block) :]
    log_spread = np.log([metropolis.deviations(model, state).std(axis=0) for state in draws])
    slope = ((u - u.mean(axis=0)) * log_spread).mean(axis=0) / u.var(axis=0)
    points = np.array([metropolis.rescaled(model, slope, state) for state in draws])
    return metropolis.Reference(
        slope, points.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(points.T)))
    )


def _draw_reference(design, model, reference, rng, n=10_000):
    """The reference's draws that have a positive likelihood, and which of the n those were."""
    subjects, size = len(model.predictors), len(model.block)
    states = (
        reference.mean + rng.standard_normal((n, len(reference.mean))) @ np.linalg.inv(reference.whitener).T
    )
    spread = states[:, : subjects * size].reshape(n, subjects, size)
    alpha = spread * np.exp(reference.slope * states[:, None, -size:])
    alpha += subject_means(design.group, states[:, subjects * size : -size])
    states[:, : subjects * size] = alpha.reshape(n, -1)
    fits = [[metropolis.subject_log_likelihood(model, j, own) for j, own in enumerate(a)] for a in alpha]
    inside = np.isfinite(fits).all(axis=1)
    return states[inside], inside


def _bennett(forward, backward):
    def shares(value):
        return expit(forward - value), expit(value - backward)

    both = np.r_[forward, backward]
    value = brentq(lambda x: np.subtract(*[side.mean() for side in shares(x)]), both.min(), both.max())
    return value, np.sqrt(sum(side.var(ddof=1) / side.mean() ** 2 / len(side) for side in shares(value)))
