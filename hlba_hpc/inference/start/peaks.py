"""The peak of one subject's density, and the normal that fits there, by a damped Newton's method.

Random walks creep along the long curved ridges of these likelihoods. Derivatives by central differences cost
D² + D evaluations a step, which the kernel makes in one call.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.contract import LogDensity
from hlba_hpc.inference.start import newton

_LEAST_GAIN = 0.1  # A step that gains fewer nats is within the posterior's own spread of the peak.
MOST_STEPS = 60  # Where a climb or EM still creeps after so many, the pilot's chains take over.
_THINNEST = 1e-5  # A normal that is thinner in some direction, against its margins, can't be inverted.


@dataclass(frozen=True)
class Peak:
    """A point, its log density, and the normal that fits around it."""

    centre: Floats
    root: Floats  # The covariance is root·rootᵀ.
    height: float

    @property
    def log_mass(self) -> float:
        """The log of the mass around the peak, by Laplace's approximation and up to a constant."""
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def distance(self, point: Floats) -> float:
        """Give a point's distance from the peak, in SDs."""
        z = self._inverse_root @ (point - self.centre)
        return math.sqrt(z @ z)

    @cached_property
    def _inverse_root(self) -> Floats:
        return np.linalg.inv(self.root)

    def draws(self, noise: Floats) -> Floats:
        """Turn standard normal noise, in columns, into draws of the normal."""
        return self.centre[:, None] + self.root @ noise


def climb(height_near: Callable[[Floats], LogDensity], start: Peak, known: Sequence[Peak] = ()) -> Peak:
    """Climb from a point of finite height to a peak, or to within an SD of one that is `known`.

    `height_near` gives the function to climb from a point, which has barriers at the limits nearest to it.
    """
    centre, root, size = start.centre, start.root, len(start.centre)
    slope, curvature, steps = np.empty(size), np.zeros((size, size)), np.empty((size, newton.TRIES))
    for _ in range(MOST_STEPS):
        height = height_near(centre)
        values = height(centre[:, None] + root @ newton.stencil(size))
        best = float(values[0])
        if not newton.differentiate(values, slope, curvature):
            root = root / 3
            continue
        strengths, axes = np.linalg.eigh(curvature)
        newton.damped_steps(strengths, axes, slope, steps)
        root = root @ axes
        tried = centre[:, None] + root @ steps
        reached = np.fmax(height(tried), -np.inf)
        highest = reached.argmax()
        if (gain := float(reached[highest]) - best) > 0:
            centre, best = tried[:, highest], float(reached[highest])
        if reached_before := [peak for peak in known if peak.height >= best and peak.distance(centre) < 1]:
            return reached_before[0]
        # The normal has settled once its curvature changes by less than threefold.
        if gain < _LEAST_GAIN and strengths.min() > 1 / 3 and strengths.max() < 3:
            break
    return Peak(centre, _invertible(root) if np.isfinite(root).all() else start.root, best)


def _invertible(root: Floats) -> Floats:
    """Widen a normal until it can be inverted. On a cliff or a spike, differences make it too thin."""
    spread = np.linalg.norm(root, axis=1, keepdims=True) + 1e-100
    axes, lengths, _ = np.linalg.svd(root / spread)
    return root if lengths[-1] > _THINNEST else spread * axes * np.maximum(lengths, _THINNEST)
