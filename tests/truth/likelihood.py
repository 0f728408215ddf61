"""The likelihood of any `Design` in plain SciPy, written from the docstrings of its types."""

import numpy as np
from scipy.special import expit, ndtr

from hlba_hpc.inputs.design.model_arrays import TIMEOUT

NARROW = 1e-5  # below this range of standardised drifts, the midpoint stands in for a difference quotient


def _phi(z):
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _mean_cdf(low, high):
    """The mean of Φ over [low, high]."""
    wide = (high * ndtr(high) + _phi(high) - low * ndtr(low) - _phi(low)) / (high - low)
    return np.where(high - low < NARROW, ndtr((low + high) / 2), wide)


@np.errstate(all="ignore")
def accumulator(t, b, A, v, sv, truncated):
    """The density of finishing at decision time t, and the chance of not having finished."""
    low, high = ((b - A) / t - v) / sv, (b / t - v) / sv
    side = np.where(low > 0, -1, 1)  # Φ is precise in its lower tail
    wide = (v * side * (ndtr(side * high) - ndtr(side * low)) + sv * (_phi(low) - _phi(high))) / A
    density = np.where(high - low < NARROW, _phi((low + high) / 2) * (b - A / 2) / (sv * t * t), wide)
    survivor = _mean_cdf(low, high)
    if truncated:
        kept = ndtr(v / sv)
        density = density / kept
        survivor = np.where(v > 0, survivor - ndtr(-v / sv), kept - _mean_cdf(-high, -low)) / kept
    return np.where(t > 0, np.maximum(density, 0), 0), np.where(t > 0, np.clip(survivor, 0, 1), 1)


def _values(quantity, alpha, cells):
    """A quantity as (..., trials, accumulators)."""
    own = alpha[..., quantity.columns]
    if quantity.link == "increments":
        rows = np.exp(own) @ quantity.rows.T
    else:
        linear = own @ quantity.rows.T + quantity.offset
        rows = {"log": np.exp, "logit": expit}.get(quantity.link, np.asarray)(linear)
    return rows[..., quantity.index[cells]]


@np.errstate(all="ignore")
def trial_log_likelihood(design, subject, alpha):
    """The log likelihood of each of one subject's trials, for `alpha[..., parameters]`."""
    own = design.trials.subject == subject
    rt, response = design.trials.rt[own], design.trials.response[own]
    q = {name: _values(quantity, alpha, design.cell[own]) for name, quantity in design.quantities.items()}
    b = q["b"] if "b" in q else q["B"] + q["A"]
    density, survivor = accumulator(rt[:, None] - q["t0"], b, q["A"], q["v"], q["sv"], design.truncated)
    responses = len(design.trials.responses)
    likelihood = np.where(response[:, None] == np.arange(responses), density, survivor).prod(axis=-1)
    if "contaminant" in q:
        first, last = design.contaminant_window
        guess = ((first <= rt) & (rt <= last)) / ((last - first) * responses)
        too_late = np.clip((last - rt) / (last - first), 0, 1)
        share = q["contaminant"][..., 0]
        likelihood = (1 - share) * likelihood + share * np.where(response == TIMEOUT, too_late, guess)
    return np.where((b >= q["A"]).all(axis=(-2, -1))[..., None], np.log(likelihood), -np.inf)


def log_likelihood(design, subject, alpha):
    """One subject's log likelihood at each of `alpha[..., parameters]`."""
    points = alpha.reshape(-1, alpha.shape[-1])
    pieces = (
        1 + len(points) * np.count_nonzero(design.trials.subject == subject) // 20_000
    )  # to fit the cache
    sums = [
        trial_log_likelihood(design, subject, part).sum(axis=-1) for part in np.array_split(points, pieces)
    ]
    return np.concatenate(sums).reshape(alpha.shape[:-1])
