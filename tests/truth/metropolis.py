"""A plain Metropolis sampler for any `Design`, in scalar numba, with Σ integrated out.

A state is one vector: α by subject, the coefficients, then u = −log a for the Huang–Wand auxiliaries a.
Given a, each block of Σ is inverse Wishart, so the subjects' deviations follow a matrix t distribution.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import erfcx

from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.truth.likelihood import NARROW

LINKS = ("log", "logit", "increments", "identity", "fixed")
NODES = 512  # per unit of z
MILLS = math.sqrt(math.pi / 2) * erfcx(np.arange(40 * NODES + 1) / NODES / math.sqrt(2))
jit = njit(cache=True, error_model="numpy", fastmath={"arcp", "contract"})
inlined = njit(error_model="numpy", fastmath={"arcp", "contract"}, forceinline=True)


class Model(NamedTuple):
    """A design as flat arrays, with the trials sorted by subject, cell, response and time."""

    starts: np.ndarray
    cell: np.ndarray
    rt: np.ndarray
    response: np.ndarray
    guess: np.ndarray  # each trial's likelihood if it is a contaminant
    links: np.ndarray  # for the threshold, A, v, sv, t0 and any contaminant
    rows: np.ndarray  # (cells, quantities, accumulators, parameters)
    offsets: np.ndarray
    gap: bool  # the threshold is b − A
    truncated: bool
    parameter: np.ndarray
    predictors: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    block: np.ndarray
    scale: np.ndarray
    nu: float


class Reference(NamedTuple):
    """A normal density for the state, once deviations in parameter d are divided by exp(slope[d]·u[d])."""

    slope: np.ndarray
    mean: np.ndarray
    whitener: np.ndarray  # the inverse of the covariance's Cholesky factor


def flatten(design):
    trials, group = design.trials, design.group
    order = np.lexsort((trials.rt, trials.response, design.cell, trials.subject))
    rt, response = trials.rt[order], trials.response[order].astype(np.int64)
    names = [name for name in ("b", "B", "A", "v", "sv", "t0", "contaminant") if name in design.quantities]
    quantities = [design.quantities[name] for name in names]
    offsets = np.stack([q.offset[q.index] for q in quantities], axis=1).astype(float)
    rows = np.zeros((*offsets.shape, len(design.parameters)))
    for i, q in enumerate(quantities):
        rows[:, i, :, q.columns] = q.rows[q.index]
    first, last = design.contaminant_window or (0.0, 1.0)
    answered = ((first <= rt) & (rt <= last)) / len(trials.responses)
    return Model(
        np.searchsorted(trials.subject[order], np.arange(len(trials.subjects) + 1)),
        design.cell[order].astype(np.int64),
        rt,
        response,
        np.where(response == TIMEOUT, last - np.clip(rt, first, last), answered) / (last - first),
        np.array([LINKS.index(q.link) for q in quantities]),
        rows,
        np.ascontiguousarray(offsets),
        "B" in names,
        design.truncated,
        group.parameter.astype(np.int64),
        np.array(group.predictors, float, order="C"),
        group.prior_mean.astype(float),
        group.prior_sd.astype(float),
        np.unique(group.block, return_inverse=True)[1],
        group.scale.astype(float),
        float(group.nu),
    )


@inlined
def _normal(z):
    """φ(z), Φ(z) and Φ(−z). The Mills ratio R is a Taylor step from SciPy's table, as R′ = xR − 1."""
    x = abs(z) if abs(z) < 40 else 40.0
    node = int(x * NODES + 0.5)
    at, step = node / NODES, x - node / NODES
    first = at * MILLS[node] - 1
    second = MILLS[node] + at * first
    pdf = math.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))
    tail = pdf * (
        MILLS[node] + step * (first + step * (second / 2 + step * (2 * first + at * second) * (1 / 6)))
    )
    return pdf, (1 - tail if z > 0 else tail), (tail if z > 0 else 1 - tail)


@inlined
def _factor(wins, t, b, A, v, sv, never):
    """One accumulator's factor of a trial's likelihood. `never` is the share of drifts that are redrawn."""
    if t <= 0:
        return 0.0 if wins else 1.0
    low, high = ((b - A) / t - v) / sv, (b / t - v) / sv
    if high - low < NARROW:
        pdf, cdf, _ = _normal((low + high) / 2)
        value = pdf * (b - A / 2) / (sv * t * t) if wins else cdf - never
    else:
        (low_pdf, low_cdf, above_low), (high_pdf, high_cdf, above_high) = _normal(low), _normal(high)
        if wins:
            value = (
                v * (above_low - above_high if low > 0 else high_cdf - low_cdf) + sv * (low_pdf - high_pdf)
            ) / A
        else:
            value = (high * high_cdf + high_pdf - low * low_cdf - low_pdf) / (high - low) - never
    return value / (1 - never) if value > 0 and never < 1 else 0.0


@jit
def _cell_values(model, cell, alpha, values):
    for q, link in enumerate(model.links):
        for k in range(values.shape[1]):
            x = model.offsets[cell, q, k]
            for d in range(len(alpha)):
                x += model.rows[cell, q, k, d] * (math.exp(alpha[d]) if link == 2 else alpha[d])
            values[q, k] = math.exp(x) if link == 0 else 1 / (1 + math.exp(-x)) if link == 1 else x
    for k in range(values.shape[1]):
        values[0, k] += values[1, k] if model.gap else 0.0
        values[6, k] = _normal(-values[2, k] / values[3, k])[1] if model.truncated else 0.0


@jit
def subject_log_likelihood(model, subject, alpha):
    values = np.zeros((7, model.rows.shape[2]))
    b, A, v, sv, t0 = values[0], values[1], values[2], values[3], values[4]
    share, never = values[5], values[6]
    total, cell = 0.0, -1
    for i in range(model.starts[subject], model.starts[subject + 1]):
        if model.cell[i] != cell:
            cell = model.cell[i]
            _cell_values(model, cell, alpha, values)
        likelihood = 1 - share[0]
        for k in range(len(b)):
            if b[k] < A[k]:
                return -np.inf
            likelihood *= _factor(
                k == model.response[i], model.rt[i] - t0[k], b[k], A[k], v[k], sv[k], never[k]
            )
        total += math.log(likelihood + share[0] * model.guess[i])
    return total


@jit
def deviations(model, state):
    """α less each subject's group mean."""
    subjects, size = len(model.predictors), len(model.block)
    result = state[: subjects * size].copy().reshape(subjects, size)
    for j in range(subjects):
        for k, d in enumerate(model.parameter):
            result[j, d] -= model.predictors[j, k] * state[subjects * size + k]
    return result


@jit
def log_prior(model, state):
    spread = deviations(model, state)
    subjects, size = spread.shape
    total = -subjects * size / 2 * math.log(math.pi)
    for k in range(len(model.parameter)):
        z = (state[spread.size + k] - model.prior_mean[k]) / model.prior_sd[k]
        total -= 0.5 * z * z + math.log(math.sqrt(2 * math.pi) * model.prior_sd[k])
    u = state[-size:]
    scatter = np.zeros((size, size))
    for d in range(size):
        scatter[d, d] = 2 * model.nu * math.exp(u[d])
        for e in range(size):
            if model.block[d] == model.block[e]:
                for j in range(subjects):
                    scatter[d, e] += spread[j, d] * spread[j, e]
    for d in range(size):
        # 1/a is Gamma(1/2, rate 1/scale²).
        total += (
            u[d] / 2 - math.exp(u[d]) / model.scale[d] ** 2 - math.log(math.sqrt(math.pi) * model.scale[d])
        )
        members = earlier = 0
        for e in range(size):
            members += model.block[e] == model.block[d]
            earlier += model.block[e] == model.block[d] and e < d
        freedom = model.nu + members - 1
        total += math.lgamma((freedom + subjects - earlier) / 2) - math.lgamma((freedom - earlier) / 2)
        # The pivots of Gaussian elimination multiply to each block's determinant.
        total += freedom / 2 * (math.log(2 * model.nu) + u[d]) - (freedom + subjects) / 2 * math.log(
            scatter[d, d]
        )
        for e in range(d + 1, size):
            for f in range(d + 1, size):
                scatter[e, f] -= scatter[e, d] * scatter[d, f] / scatter[d, d]
    return total


@jit
def rescaled(model, slope, state):
    """The state in the reference's coordinates."""
    spread = deviations(model, state) * np.exp(-slope * state[-len(slope) :])
    return np.concatenate((spread.ravel(), state[spread.size :]))


@jit
def log_reference(model, reference, state):
    z = reference.whitener @ (rescaled(model, reference.slope, state) - reference.mean)
    jacobian = -len(model.predictors) * (reference.slope @ state[-len(reference.slope) :])
    return np.log(np.diag(reference.whitener)).sum() - (z @ z + len(z) * math.log(2 * math.pi)) / 2 + jacobian


@jit
def _propose(model, directions, move, state, rng):
    """A proposal and its log Jacobian: along fitted directions, or in one coordinate, or a stretch."""
    size, step = len(model.block), 0.2 * math.exp(2 * rng.random())
    if move < len(directions):
        return state + step * (directions[move] @ rng.standard_normal(size)), 0.0
    proposal, single = state.copy(), move - len(directions)
    if single < size + len(model.parameter):
        width = 2.0 if single < size else 0.4 * math.exp(-3 * rng.random())
        proposal[-1 - single] += step * width * rng.standard_normal()
        return proposal, 0.0
    d, change = rng.integers(0, size), step * rng.standard_normal()
    spread = deviations(model, state)
    proposal[d : spread.size : size] += spread[:, d] * math.expm1(change)
    proposal[len(state) - size + d] += 2 * change
    return proposal, len(spread) * change


@jit
def walk(model, reference, directions, state, powers, rng):
    """Sweep once at each power p, on reference^(1 − p) · posterior^p.

    Returns the state after each sweep, and its log of likelihood × prior over the reference.
    """
    subjects, size = len(model.predictors), len(model.block)
    moves = len(directions) + len(model.parameter) + size + 1
    states, ratios = np.empty((len(powers), len(state))), np.empty(len(powers))
    fits = np.array([subject_log_likelihood(model, j, state[j * size :][:size]) for j in range(subjects)])
    prior, base = log_prior(model, state), log_reference(model, reference, state)
    for sweep, power in enumerate(powers):
        # Annealing backwards must undo annealing forwards, so the moves then run in the opposite order.
        for turn in range(moves):
            move = turn if powers[0] <= powers[-1] else moves - 1 - turn
            proposal, jacobian = _propose(model, directions, move, state, rng)
            new_fits = fits.copy()
            for j in range(subjects):
                alpha = proposal[j * size : (j + 1) * size]
                if not np.array_equal(alpha, state[j * size : (j + 1) * size]):
                    new_fits[j] = subject_log_likelihood(model, j, alpha)
            new_prior, new_base = log_prior(model, proposal), log_reference(model, reference, proposal)
            gain = power * (new_fits.sum() - fits.sum() + new_prior - prior) + (1 - power) * (new_base - base)
            if math.log(rng.random()) < gain + jacobian:
                state, fits, prior, base = proposal, new_fits, new_prior, new_base
        states[sweep], ratios[sweep] = state, fits.sum() + prior - base
    return states, ratios
