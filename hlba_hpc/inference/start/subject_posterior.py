"""One subject's posterior under a fixed normal prior: its peaks, and draws around them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.evidence.weights import Weights
from hlba_hpc.inference.likelihood.contract import LinearLimits, LogDensity, SubjectLikelihood
from hlba_hpc.inference.start.newton import BARRIER, add_prior
from hlba_hpc.inference.start.peaks import Peak, climb
from hlba_hpc.numerics import algebra

MOST_PEAKS = 3  # A subject's t0 may lie near 0, at their fastest RT, or past their fast guesses.
_FLATTENING = 2.0  # Peaks' log masses are rough, so they are divided by this before chains are shared out.
ROUGH_DRAWS = 32  # So many draws give a climb its start, or tell a mean or a variance to within a fifth.


@dataclass(frozen=True)
class SubjectPosterior:
    """A subject's likelihood at one level of surrogate, times a normal, at given shared parameters."""

    likelihood: SubjectLikelihood
    subject: int
    level: int
    mean: Floats
    precision: Floats
    shared: Floats

    def search(self, rng: np.random.Generator) -> list[Peak]:
        """Climb from near the prior's mean, and from each place where the likelihood says a peak may lie."""
        support, size = self.likelihood.support(self.subject), len(self.mean)
        spread = support.guess.spread[:size]
        starts = self._start(self.mean, spread / 3, rng)
        for centre, narrow in ((guess.centre[:size], guess.spread[:size]) for guess in support.rival_guesses):
            hold = np.where(narrow < spread, narrow**-2.0, 0)
            precision = self.precision + np.diag(hold)
            mean = np.linalg.solve(precision, self.precision @ self.mean + hold * centre)
            held = replace(self, mean=mean, precision=precision)
            starts += [climb(held.near, start) for start in held._start(mean, narrow / 2, rng) if hold.any()]
        return starts

    def climbed(self, starts: list[Peak]) -> list[Peak]:
        """Climb from each start, and give the distinct peaks, the most massive first."""
        if not starts:
            raise SamplingError(
                f"No parameters were found under which subject {self.likelihood.subjects[self.subject]} "
                f"has a likelihood above zero. {self.likelihood.advice}"
            )
        found: list[Peak] = []
        for start in starts:
            found.append(climb(self.near, start, known=found))
        kept: list[Peak] = []
        for peak in sorted(found, key=lambda peak: -peak.log_mass):
            if all(own.distance(peak.centre) > 2 for own in kept):
                kept.append(peak)
        return kept[:MOST_PEAKS]

    def is_pressed(self, peak: Peak) -> bool:
        """Say whether a peak is so near a limit that only the barrier holds it off."""
        slacks = self._limits(peak.centre).slacks(self.completed(peak.centre[:, None]))
        return bool((slacks < 3 * BARRIER).any())

    def draws(self, peaks: list[Peak], count: int, rng: np.random.Generator) -> Floats:
        """Draw rough values around the peaks, as (parameters, count).

        A draw is pulled in towards its peak while it is far lower than the peak's normal expects.
        """
        height = self._height()  # A rival peak may have left the support, following the shared parameters.
        peaks = peaks[:1] + [peak for peak in peaks[1:] if height(peak.centre[:, None]) > -np.inf]
        shares = Weights(np.array([peak.log_mass for peak in peaks]) / _FLATTENING)
        chosen, points = rng.permutation(shares.resample(count, 0.5)), np.empty((len(self.mean), count))
        for number in np.unique(chosen):
            peak, z = peaks[number], rng.standard_normal((len(self.mean), np.count_nonzero(chosen == number)))
            least = height(peak.centre[:, None]) - 2
            for _ in range(40):  # By then a draw is at the peak, but for a millionth of its distance.
                if not (is_low := ~(height(peak.draws(z)) > least - (z * z).sum(axis=0))).any():
                    break
                z[:, is_low] *= 0.7
            points[:, chosen == number] = peak.draws(z)
        return points

    def coarsest_level(self, points: Floats, limit: float, size_of: Callable[[Floats], float]) -> int:
        """Find the coarsest surrogate whose errors at these points have a size within the limit."""
        likelihood, alpha = self.likelihood, self.completed(points)
        exact = likelihood.of_subject(self.subject, likelihood.exact_level)(alpha)
        for level in range(likelihood.exact_level):
            if (
                size_of((likelihood.of_subject(self.subject, level)(alpha) - exact)[np.isfinite(exact)])
                < limit
            ):
                return level
        return likelihood.exact_level

    def completed(self, x: Floats) -> Floats:
        """Add the shared parameters to points in columns, unless they have them."""
        lacks_shared = len(x) < len(self.mean) + len(self.shared)
        return np.r_[x, algebra.spread(self.shared, x.shape[1])] if lacks_shared else x

    def near(self, point: Floats) -> LogDensity:
        """Give the log posterior, with barriers at the limits that are nearest to this point."""
        return self._height(self._limits(point))

    def _limits(self, point: Floats) -> LinearLimits:
        whole = self.completed(point[:, None])[:, 0]
        return self.likelihood.support(self.subject).limits(whole, len(self.mean))

    def _height(self, limits: LinearLimits | None = None, soft: bool = False) -> LogDensity:
        """Give the log posterior, with barriers at any limits."""
        normal, offset = (limits.normal, limits.offset) if limits else (np.empty((0, 0)), np.empty(0))
        mean, precision = np.ascontiguousarray(self.mean), np.ascontiguousarray(self.precision)
        log_likelihood = self.likelihood.of_subject(self.subject, self.level, soft)

        def height(x: Floats) -> Floats:
            alpha = np.ascontiguousarray(self.completed(x))
            out = log_likelihood(alpha)
            add_prior(alpha, mean, precision, normal, offset, out, np.empty(len(out)))
            return out

        return height

    def _start(self, centre: Floats, spread: Floats, rng: np.random.Generator) -> list[Peak]:
        """Give the best of some random points, if any is inside the support. The soft likelihood leads in."""
        around, noise = Peak(centre, np.diag(spread), 0.0), rng.standard_normal((len(centre), ROUGH_DRAWS))
        if not np.isfinite(self._height()(around.draws(noise))).any():
            inside = climb(lambda _: self._height(soft=True), replace(around, root=around.root / 100)).centre
            around, noise = replace(around, centre=inside), noise * np.geomspace(1e-3, 1, ROUGH_DRAWS)
        heights = np.fmax(self._height()(points := around.draws(noise)), -np.inf)
        return [Peak(points[:, heights.argmax()], around.root / 100, 0.0)] if heights.max() > -np.inf else []
