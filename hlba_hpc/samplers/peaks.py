"""The peak of one subject's density, and the normal that fits there, by a damped Newton's method.

Random walks creep along the long curved ridges of these likelihoods. Derivatives by central differences cost
D² + D evaluations a step, which the kernel makes in one call.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints

Height = Callable[[Floats], Floats]
"""From points in columns to their log densities."""

_SPACING = 0.15  # of the differences, in SDs of the normal so far
_DAMPINGS = np.r_[0, np.geomspace(0.01, 1e4, 10)]  # Levenberg's, in units of that normal's precision
_LENGTHS = np.array([2.0, 1.0, 0.4])
_LEAST_CURVATURE = 0.1  # so that no SD more than triples in a step
_LEAST_GAIN, _ROUGH_GAIN, _MOST_STEPS = 0.1, 1.0, 60


@dataclass(frozen=True)
class Peak:
    centre: Floats
    root: Floats  # the covariance is root·rootᵀ
    height: float

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def distance(self, point: Floats) -> float:
        """In SDs."""
        z = self._back @ (point - self.centre)
        return math.sqrt(z @ z)

    @cached_property
    def _back(self) -> Floats:
        return np.linalg.inv(self.root)

    def draws(self, noise: Floats) -> Floats:
        return self.centre[:, None] + self.root @ noise


def climb(
    height_near: Callable[[Floats], Height], start: Peak, rough: bool = False, known: Sequence[Peak] = ()
) -> Peak:
    """From a point of finite height. `height_near` gives the function to climb from a point.

    A `rough` climb only has to come near, as the start of another. One that comes within an SD of a
    `known` peak ends there.
    """
    centre, root, size = start.centre, start.root, len(start.centre)
    rows, columns, stencil = _stencil(size)
    for _ in range(_MOST_STEPS):
        height = height_near(centre)
        values = height(centre[:, None] + root @ stencil)
        best = float(values[0])
        if not np.isfinite(values).all():
            root = root / 3
            continue
        above, below = (values[1:] - best).reshape(2, -1)
        slope, bends = (above - below)[:size] / (2 * _SPACING), -(above + below) / _SPACING**2
        curvature = np.diag(bends[:size])
        curvature[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
        strengths, axes = np.linalg.eigh(curvature)
        strengths = np.maximum(np.abs(strengths), _LEAST_CURVATURE)
        root, slope = root @ axes / np.sqrt(strengths), axes.T @ slope / np.sqrt(strengths)

        shares = (_LENGTHS[:, None] / (1 + _DAMPINGS / strengths[:, None, None])).reshape(size, -1)
        tried = centre[:, None] + root @ (slope[:, None] * shares)
        reached = np.fmax(height(tried), -np.inf)
        gain = reached.max() - best
        if gain > 0:
            centre, best = tried[:, reached.argmax()], float(reached.max())
        if reached_before := [peak for peak in known if peak.height >= best and peak.distance(centre) < 1]:
            return reached_before[0]
        if strengths.min() > 0.3 and (
            gain < _ROUGH_GAIN if rough else gain < _LEAST_GAIN and strengths.max() < 3
        ):
            break
    return Peak(centre, root, best)


@cache
def _stencil(size: int) -> tuple[Ints, Ints, Floats]:
    """The pairs of coordinates, and the steps for central differences: none, then each way."""
    rows, columns = np.triu_indices(size, 1)
    half = _SPACING * np.c_[np.eye(size), np.eye(size)[:, rows] + np.eye(size)[:, columns]]
    return rows, columns, np.c_[np.zeros(size), half, -half]
