"""One subject under a fixed normal prior: its posterior's peaks, draws around them, and its compression."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.evidence.weights import Weights, next_step
from hlba_hpc.inference.likelihood.compression import EXACT
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.likelihood.support import Support, Walls
from hlba_hpc.inference.likelihood.surrogate import Surrogates
from hlba_hpc.inference.start.newton import BARRIER, add_prior
from hlba_hpc.inference.start.peaks import Height, Peak, climb
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.numerics import algebra

MOST_PEAKS = 3
_FLATTENING = 2.0  # divides rival peaks' log masses, which are rough, so that chains start at both
_LEAST_SHARE = 0.1
_MOVES, _MOST_STAGES = 3, 200


@dataclass(frozen=True)
class SubjectFit:
    design: Design
    surrogates: Surrogates
    support: Support
    subject: int
    level: int  # of compression
    mean: Floats
    precision: Floats
    shared: Floats  # the values of the shared parameters, on which all else is conditional

    def first_peaks(self, rng: np.random.Generator) -> list[Peak]:
        peaks = self.starts(rng)
        if not peaks:
            limit = f"{self.design.family.limit}, and " if self.design.family.limit else ""
            raise SamplingError(
                f"No parameters were found under which subject {self.design.trials.subjects[self.subject]} "
                f"has a likelihood above zero. Check that the model's fixed values allow {limit}a t0 "
                "below this subject's fastest RT."
            )
        return self.climbed(peaks)

    def starts(self, rng: np.random.Generator) -> list[Peak]:
        """Near the prior's mean, and at the peaks where t0 is held near 0 and near each leading edge.

        A model that misfits can have a peak at each, and the second is too narrow to find from afar.
        """
        centre, spread, narrow = (
            x[: len(self.mean)] for x in (*self.support.guess, self.support.pressed[0][1])
        )
        pressed = [place[: len(self.mean)] for place, _ in self.support.pressed]
        starts, hold = self._start(self.mean, 0.3 * spread, rng), np.where(narrow != spread, narrow**-2.0, 0)
        for place in (*pressed, centre + 4 * (centre - pressed[-1])) if hold.any() else ():
            precision = self.precision + np.diag(hold)
            mean = np.linalg.solve(precision, self.precision @ self.mean + hold * place)
            held = replace(self, mean=mean, precision=precision)
            starts += [climb(held.near, start, rough=True) for start in held._start(mean, 0.5 * narrow, rng)]
        return starts

    def climbed(self, starts: list[Peak]) -> list[Peak]:
        """The most massive first, without any within two SDs of an earlier one."""
        found: list[Peak] = []
        for start in starts:
            found.append(climb(self.near, start, known=found))
        kept: list[Peak] = []
        for peak in sorted(found, key=lambda peak: -peak.log_mass):
            if all(own.distance(peak.centre) > 2 for own in kept):
                kept.append(peak)
        return kept[:MOST_PEAKS]

    def pressing(self, peak: Peak) -> Floats | None:
        """The normal of a wall that is so near that its barrier holds the peak off, if there is one."""
        alpha = self.completed(peak.centre[:, None])[:, 0]
        walls = self.support.walls(alpha)
        slacks = walls.normal @ alpha + walls.offset
        return walls.normal[slacks.argmin()] if slacks.min() < 3 * BARRIER else None

    def draws(self, peaks: list[Peak], count: int, rng: np.random.Generator) -> Floats:
        """(parameters, count), in a random order. They overstate minor peaks, for the chains to judge."""
        height, shares = self._height(self._likelihood), _shares(peaks, count)
        clouds = [_anneal(height, peak, n, rng) for peak, n in zip(peaks, shares, strict=True) if n]
        return np.concatenate(clouds, axis=1)[:, rng.permutation(count)]

    def coarsest_level(self, alpha: Floats, limit: float, spread: Callable[[Floats], float]) -> int:
        """At which the `spread` of compression's errors is within the limit."""

        def at(level: int) -> Floats:
            return self.surrogates.of(self.subject, level)(self.completed(alpha)[None])[0]

        exact = at(EXACT)
        inside = np.isfinite(exact)
        return next((level for level in range(EXACT) if spread((at(level) - exact)[inside]) < limit), EXACT)

    def completed(self, x: Floats) -> Floats:
        """α, from points in columns that may lack the shared parameters."""
        return (
            x
            if len(x) == len(self.mean) + len(self.shared)
            else np.r_[x, algebra.spread(self.shared, x.shape[1])]
        )

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.surrogates.of(self.subject, self.level)

    def _height(self, likelihood: Likelihood, walls: Walls | None = None) -> Height:
        normal, offset = (walls.normal, walls.offset) if walls else (np.empty((0, 0)), np.empty(0))
        mean, precision = np.ascontiguousarray(self.mean), np.ascontiguousarray(self.precision)

        def height(x: Floats) -> Floats:
            alpha, out = np.ascontiguousarray(self.completed(x)), np.empty((2, 1, 1, x.shape[1]))
            likelihood.evaluate(alpha[None, None], 0, out[0])
            add_prior(alpha, mean, precision, normal, offset, out[0, 0, 0], out[1, 0, 0])
            return out[0, 0, 0]

        return height

    def near(self, point: Floats) -> Height:
        """With barriers at the walls that are nearest to this point."""
        return self._height(self._likelihood, self.support.walls(self.completed(point[:, None])[:, 0]))

    def _start(self, centre: Floats, spread: Floats, rng: np.random.Generator) -> list[Peak]:
        """The best of some draws, or none. If all are outside the support, the soft likelihood leads in."""
        height = self._height(self._likelihood)
        points: Floats = centre[:, None] + spread[:, None] * rng.standard_normal((len(centre), 64))
        if not np.isfinite(heights := height(points)).any():
            points = _anneal(
                self._height(self._likelihood.softened()), Peak(centre, np.diag(spread), 0), 128, rng
            )
            heights = height(points)
        best = np.argmax(heights)
        return [Peak(points[:, best], 0.01 * np.diag(spread), 0.0)] if np.isfinite(heights[best]) else []


def _shares(peaks: list[Peak], count: int) -> Ints:
    weights = Weights(np.array([peak.log_mass for peak in peaks]) / _FLATTENING).normalised
    weights = np.where(weights < _LEAST_SHARE, 0, weights)
    return np.diff(np.round(count * np.cumsum(np.r_[0, weights]) / weights.sum()).astype(int))


def _anneal(height: Height, peak: Peak, count: int, rng: np.random.Generator) -> Floats:
    """Rough draws in columns, by a short SMC run from the peak's normal, with Crank–Nicolson moves."""

    def potential(z: Floats) -> Floats:
        return np.fmax(height(peak.draws(z)) + 0.5 * (z * z).sum(axis=0), -np.inf)

    z = rng.standard_normal((len(peak.centre), count))
    while not np.isfinite(values := potential(z)).any() and z.any():  # the peak is inside the support
        z /= 4
    temperature, size = 0.0, 0.5
    for _ in range(_MOST_STAGES):
        step = next_step(values, 1 - temperature, 0.5)
        ancestors = Weights(step * values).resample(count, rng.random())
        z, values, temperature = z[:, ancestors], values[ancestors], temperature + step
        for _ in range(_MOVES):
            proposed = math.sqrt(1 - size**2) * z + size * rng.standard_normal(z.shape)
            new = potential(proposed)
            moved = -rng.standard_exponential(count) < temperature * (new - values)
            z, values = np.where(moved, proposed, z), np.where(moved, new, values)
            size = min(size * math.exp(2 * (moved.mean() - 0.4)), 0.95)
        if temperature >= 1 - 1e-12:
            break
    return peak.draws(z)
