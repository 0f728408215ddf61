"""The prior probability that every subject keeps the family's limit, upper ≥ lower, in all of their cells.

The likelihood is zero elsewhere, so what a sampler finds is this probability times the evidence under the
prior that is conditional on the limit. A fit divides it out, unless its preset is the paper's.

The probability can be tiny, so counting prior draws won't do. Three things make it cheap:

- Only the parameters of those two matter, and their marginal prior is Huang–Wand again, with the same ν.
- Along one direction of the baselines, log(upper/lower) moves linearly in every cell. Given all else, the
  valid part of that line is an interval, whose normal probability is known.
- All else is drawn by importance sampling, from a tilted prior that is fitted by matching weighted moments
  (the cross-entropy method). Some draws come from the prior itself, which bounds the weights.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, gammaln, log_ndtr, logsumexp

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.limit_cells import Side, binding_cells, can_be_breached, sides
from hlba_hpc.inputs.design.cells import of_subject
from hlba_hpc.inputs.design.model_arrays import Design

_BATCH = 1000  # A batch has this many draws.
_ROUNDS = (4, 12)  # The tilt is fitted on the usual number of batches, or at most the second.
_FROM_PRIOR = 0.1  # This share of each batch comes from the prior itself.
_AIM = 0.01  # This is the standard error to reach, in nats.
_BATCHES = (8, 60)  # The estimate takes at least and at most this many batches.
_WORK = 5e7  # Past the fewest batches, at most this many values of parameters or cells are computed.
_CHUNK = 1_000_000  # This many such values are in memory at once.


@dataclass(frozen=True)
class LimitMass:
    """The log of the prior mass that keeps the limit, with its standard error."""

    log_left: float  # It is 0 where no mass is lost.
    se: float


def limit_mass(design: Design) -> LimitMass:
    """Estimate the prior probability of keeping the limit, with the same random numbers every time."""
    if not can_be_breached(design):
        return LimitMass(0.0, 0.0)
    if not design.group.hierarchical:
        each = subject_masses(design)
        return LimitMass(sum(mass.log_left for mass in each), sum(mass.se for mass in each))
    prior, rng = _Prior(design), np.random.default_rng(0)
    tilt = prior.untilted
    for done in range(1, _ROUNDS[1] + 1):
        latent, log_weights = prior.weighted(tilt, rng)
        if np.isfinite(log_weights).any():
            tilt = prior.fitted(latent, _flattened(log_weights))
        if _effective_size(log_weights) > (0.2 if done < _ROUNDS[0] else 0.02) * _BATCH:
            break
    found = np.empty(0)
    for batch in range(1, int(np.clip(_WORK / (_BATCH * prior.work), *_BATCHES)) + 1):
        found = np.r_[found, prior.weighted(tilt, rng)[1]]
        se = math.sqrt(max(1 / _effective_size(found) - 1 / len(found), 0))
        if batch >= _BATCHES[0] and se < _AIM:
            break
    return LimitMass(min(float(logsumexp(found)) - math.log(len(found)), 0.0), se)


def subject_masses(design: Design) -> list[LimitMass]:
    """Estimate each subject's `limit_mass` with no hierarchy, as a group of one that shares everything."""
    common = replace(design, group=replace(design.group, hierarchical=True, shared=design.parameters))
    subject = design.trials.subject
    cells = [np.unique(design.cell[subject == j]).tobytes() for j in range(len(design.trials.subjects))]
    alike = {own: limit_mass(of_subject(common, cells.index(own))) for own in dict.fromkeys(cells)}
    return [alike[own] for own in cells]


@dataclass(frozen=True)
class _Latent:
    """Draws of the group level, in variables that are standard under the prior.

    In the prior's coordinates, β = centre + width·x/√λ, and Σ = S (L Lᵀ)⁻¹ S with S = diag(√ν·scale·z), as in
    Huang and Wand (2013). A term has one z, and one λ, which is 1 unless its tails are heavy. x and z are
    standard normal, and each block of L Lᵀ is Wishart(ν + its size − 1, I).
    """

    x: Floats  # (draws, coefficients)
    z: Floats  # (draws, terms)
    root: Floats  # L, (draws, parameters, parameters)
    stretch: Floats  # (draws, terms): the trace of its part of Σ, over z²
    colour: Floats  # This is C, for which Σ = Cᵀ C.
    width: Floats  # (draws, coefficients): from 0 to 1, rising with the SD of the coefficient's parameter

    @property
    def log_determinant(self) -> Floats:
        return 2 * np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)

    @property
    def trace(self) -> Floats:
        return (self.root**2).sum(axis=(1, 2))


@dataclass(frozen=True)
class _Tilt:
    """The changes to the prior that make an importance proposal of it.

    A wider spread of subjects needs a mean further from the limit, so x's mean is linear in `width`.
    """

    x_base: Floats
    x_slope: Floats
    x_sd: Floats
    narrowing: Floats  # z's precision is 1 + narrowing·stretch, which draws each SD towards 0.
    extra_dof: float = 0.0  # These are added to the Wishart's, whose scale matrix is `scale`·I.
    scale: float = 1.0


class _Prior:
    """The prior on the group level of just the parameters that the limit depends on."""

    def __init__(self, design: Design) -> None:
        group, (upper, lower) = design.group, sides(design)
        own = np.r_[upper.columns, lower.columns].astype(int)
        effects = [k for k in range(len(group.block), len(group.names)) if group.parameter[k] in own]
        chosen = np.r_[own, effects].astype(int)
        self.upper, self.lower = binding_cells(design)
        self.size, self.subjects = len(own), len(group.predictors)
        self.work = self.subjects * max(self.size, self.upper.offset.shape[1])
        means, spreads = group.prior.means, group.prior.spreads
        self.mean, self.sd = group.prior_mean[chosen], means.width[means.term[chosen]]
        self.root = means.basis[np.ix_(chosen, chosen)] * self.sd
        self.term, self.tails = means.term[chosen], group.prior.dof
        self.basis, members = spreads.basis[np.ix_(own, own)], spreads.members[:, own]
        self.members = 1.0 * members[members.any(axis=1)]  # (terms, parameters)
        self.predictors = group.predictors[:, chosen]
        self.owner = (group.parameter[chosen, None] == own).astype(float)  # (coefficients, parameters)
        self.spread = math.sqrt(group.nu) * np.where(group.varying, spreads.width[spreads.term], 1e-9)[own]
        same_block = group.prior.block[own, None] == group.prior.block[own]
        self.below = np.tril(same_block, -1)
        self.dof = group.nu + same_block.sum(axis=1) - 1
        self.diagonal_dof = self.dof - self.below.sum(axis=1)  # These are for Bartlett's decomposition.
        zeros = np.zeros(len(chosen))
        self.untilted = _Tilt(zeros, zeros, np.ones(len(chosen)), np.zeros(len(self.members)))
        of_normals = self.root * np.isinf(self.tails[self.term])
        direction, self.rates = _line(self.upper, self.lower, of_normals[: self.size, : self.size])
        self.direction = np.r_[direction, np.zeros(len(chosen) - self.size)]

    def weighted(self, tilt: _Tilt, rng: np.random.Generator) -> tuple[_Latent, Floats]:
        """Draw a batch, with log weights whose exponentials average to the mass that is left."""
        plain = round(_FROM_PRIOR * _BATCH)
        parts = self._draw(self.untilted, plain, rng), self._draw(tilt, _BATCH - plain, rng)
        latent = _Latent(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        step = max(_CHUNK // self.work, 1)
        valid = [self._log_valid(latent, slice(k, k + step), rng) for k in range(0, _BATCH, step)]
        tilted = math.log(1 - _FROM_PRIOR) + self._log_ratio(tilt, latent)
        return latent, np.concatenate(valid) - np.logaddexp(math.log(_FROM_PRIOR), tilted)

    def fitted(self, latent: _Latent, weights: Floats) -> _Tilt:
        """Fit the tilt of highest weighted likelihood, less the changes to x that noise would explain."""
        x, noise = self._off_line(latent.x), weights @ weights
        centred = latent.width - weights @ latent.width
        variance = weights @ centred**2 + 1e-12
        mean = _shrunk(weights @ x, noise)
        slope = _shrunk(weights @ (x * centred) / variance, noise / variance)
        residual = weights @ (x - mean - slope * centred) ** 2 / np.maximum(1 - self.direction**2, 1e-12)
        x_sd = np.sqrt(np.clip(1 + _shrunk(residual - 1, 2 * noise), 0.4, 2))
        # Under Wishart(k, c·I), E tr = c·Σ k and E log det = Σ ψ(k'/2) + log 2c, over the diagonal's dofs k'.
        extra = np.r_[0, np.geomspace(0.05, 100, 80)][:, None]
        scale = weights @ latent.trace / (self.dof + extra).sum(axis=1)
        expected = digamma((self.diagonal_dof + extra) / 2).sum(axis=1) + self.size * np.log(2 * scale)
        best = np.abs(expected - weights @ latent.log_determinant).argmin()
        tried = np.r_[0, np.geomspace(1e-2, 1e4, 40)][:, None] / (self.members @ self.spread**2)
        likeliest = np.argmax([weights @ _z_ratio(own, latent) for own in tried], axis=0)
        narrowing = tried[likeliest, range(len(self.members))]
        base = mean - slope * (weights @ latent.width)
        return _Tilt(base, slope, x_sd, narrowing, float(extra[best, 0]), float(scale[best]))

    def _off_line(self, x: Floats) -> Floats:
        """Remove from x its part along the line, which is integrated out."""
        return x - np.outer(x @ self.direction, self.direction)

    def _draw(self, tilt: _Tilt, count: int, rng: np.random.Generator) -> _Latent:
        root, steps = rng.standard_normal((count, self.size, self.size)) * self.below, np.arange(self.size)
        root[:, steps, steps] = np.sqrt(rng.chisquare(self.diagonal_dof + tilt.extra_dof, (count, self.size)))
        root *= math.sqrt(tilt.scale)
        unit = np.linalg.inv(root) * self.spread
        stretch = (unit**2).sum(axis=1) @ self.members.T
        z = rng.standard_normal(stretch.shape) / np.sqrt(1 + tilt.narrowing * stretch)
        width = np.tanh(np.sqrt(stretch * z**2) @ self.members @ self.owner.T / self.sd)
        x = tilt.x_base + tilt.x_slope * width + tilt.x_sd * rng.standard_normal(width.shape)
        return _Latent(x, z, root, stretch, unit * (z @ self.members)[:, None] @ self.basis.T, width)

    def _log_ratio(self, tilt: _Tilt, latent: _Latent) -> Floats:
        """Return the log of the tilted density over the prior's."""
        extra = tilt.extra_dof
        constant = np.sum(
            (self.dof + extra) / 2 * math.log(tilt.scale)
            + extra / 2 * math.log(2)
            + gammaln((self.diagonal_dof + extra) / 2)
            - gammaln(self.diagonal_dof / 2)
        )
        wishart = extra / 2 * latent.log_determinant - (1 / tilt.scale - 1) / 2 * latent.trace - constant
        deviation = latent.x - tilt.x_base - tilt.x_slope * latent.width
        own = _log_density_off_line(deviation, tilt.x_sd, self.direction)
        x = own - _log_density_off_line(latent.x, self.untilted.x_sd, self.direction)
        return wishart + x + _z_ratio(tilt.narrowing, latent).sum(axis=1)

    def _log_valid(self, latent: _Latent, part: slice, rng: np.random.Generator) -> Floats:
        """Draw the subjects, and give the log probability of the stretch of the line where all are valid."""
        x, heavy = self._off_line(latent.x[part]), np.isfinite(self.tails)
        mixing = np.ones((len(x), len(heavy)))
        mixing[:, heavy] = rng.gamma(self.tails[heavy] / 2, 2 / self.tails[heavy], (len(x), heavy.sum()))
        beta = (self.mean + x / np.sqrt(mixing[:, self.term]) @ self.root.T).astype(np.float32)
        noise = rng.standard_normal((len(beta), self.subjects, self.size), np.float32)
        alpha = noise @ latent.colour[part].astype(np.float32)
        alpha += beta[:, None, : self.size]
        if len(self.mean) > self.size:
            alpha += self.predictors[:, self.size :] @ (beta[:, self.size :, None] * self.owner[self.size :])
        of_upper, of_lower = np.split(alpha.swapaxes(0, 1), [self.upper.rows.shape[1]], axis=2)
        slack, rates = self.upper.logs(of_upper) - self.lower.logs(of_lower), self.rates[:, None]
        crossing = slack / -np.where(rates == 0, 1, rates).astype(np.float32)
        if (rates > 0).all():
            return log_ndtr(-crossing.max(axis=0).max(axis=1).astype(float))
        low = crossing.max(axis=(0, 2), where=rates > 0, initial=-np.inf).astype(float)
        high = crossing.min(axis=(0, 2), where=rates < 0, initial=np.inf).astype(float)
        valid_off_line = (slack >= 0).all(axis=(0, 2), where=rates == 0)
        return np.where(valid_off_line, log_normal_between(low, high), -np.inf)


def log_normal_between(low: Floats, high: Floats) -> Floats:
    """Return the log probability that a standard normal lies between `low` and `high`."""
    # By symmetry, use the tail in which log Φ keeps its digits.
    near, far = log_ndtr(np.where(low > 0, -low, high)), log_ndtr(np.where(low > 0, -high, low))
    with np.errstate(all="ignore"):
        return np.where((low < high) & (far < near), near + np.log(-np.expm1(far - near)), -np.inf)


def _line(upper: Side, lower: Side, root: Floats) -> tuple[Floats, Floats]:
    """Find a unit direction of the standardised means, and how fast log(upper/lower) rises along it.

    It is the shortest step that comes closest to raising all cells alike. Increments must move together.
    `root` turns a step of x into one of the means, and has zeros for the coordinates that mustn't move.
    """
    steps, slopes = [], []
    selections = np.split(np.eye(len(root)), [upper.rows.shape[1]])
    for side, sign, own in zip((upper, lower), (1, -1), selections, strict=True):
        if side.increments and not (own @ np.diag(root)).all():  # One mustn't move, so none does.
            steps.append(np.zeros((1, len(root))))
            slopes.append(np.zeros((side.offset.size, 1)))
        elif side.increments:
            together = own.sum(axis=0) / np.where(own.any(axis=0), np.diag(root), 1)
            length = np.linalg.norm(together)
            steps.append(together[None] / length)
            slopes.append(np.full((side.offset.size, 1), sign / length))
        else:
            steps.append(own)
            rows = side.rows.swapaxes(1, 2).reshape(side.offset.size, len(own))
            slopes.append(sign * rows @ (own @ root @ own.T))
    slope = np.hstack(slopes, dtype=float)
    amounts = np.linalg.lstsq(slope, np.ones(len(slope)))[0]
    if np.abs(slope @ amounts).max() < 1e-6:  # Any line will do, as with a lone centred covariate.
        amounts = np.eye(len(amounts))[slope.any(axis=0).argmax()] * slope.any()
    amounts /= np.linalg.norm(amounts) or 1.0
    rates = (slope @ amounts).reshape(upper.offset.shape)
    return amounts @ np.vstack(steps), np.where(np.abs(rates) > 1e-12 * np.abs(rates).max(), rates, 0)


def _z_ratio(narrowing: Floats, latent: _Latent) -> Floats:
    """Return the log of each z's tilted density over its prior one."""
    added = narrowing * latent.stretch
    return (np.log1p(added) - added * latent.z**2) / 2


def _log_density_off_line(deviation: Floats, sd: Floats, direction: Floats) -> Floats:
    """Return the log density of independent normals, integrated along `direction`, less a constant."""
    r, step = deviation / sd, direction / sd
    length = step @ step or 1.0  # There is no line where all that the limit depends on has heavy tails.
    squares = (r**2).sum(axis=1) - (r @ step) ** 2 / length
    return -(squares + math.log(length)) / 2 - np.log(sd).sum()


def _shrunk(estimate: Floats, variance: Floats | float) -> Floats:
    """Shrink an estimate towards 0, and all the way if it is within its own error."""
    return estimate * (1 - 1 / np.maximum(estimate**2 / variance, 1))


def _effective_size(log_weights: Floats) -> float:
    """Return Kish's effective number of draws, or 1 if none has weight."""
    if not np.isfinite(log_weights).any():
        return 1.0
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights))


def _flattened(log_weights: Floats) -> Floats:
    """Return normalised weights, raised to a power low enough that a few draws don't decide the tilt."""
    for _ in range(100):
        if _effective_size(log_weights) > 0.15 * _BATCH:
            break
        log_weights = 0.8 * log_weights
    return np.exp(log_weights - logsumexp(log_weights))
