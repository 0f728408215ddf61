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
from hlba_hpc.inference.start import newton

Height = Callable[[Floats], Floats]
"""From points in columns to their log densities."""

_LEAST_GAIN, _ROUGH_GAIN, _MOST_STEPS = 0.1, 1.0, 60
_THINNEST = 1e-5  # an SD in any direction, as a share of the parameters' own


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
    slope, curvature, steps = np.empty(size), np.zeros((size, size)), np.empty((size, newton.TRIES))
    for _ in range(_MOST_STEPS):
        height = height_near(centre)
        values = height(centre[:, None] + root @ newton.stencil(size))
        best = float(values[0])
        if not newton.differentiate(values, slope, curvature):
            root = root / 3
            continue
        strengths, axes = np.linalg.eigh(curvature)
        newton.damp(strengths, axes, slope, steps)
        root = root @ axes
        tried = centre[:, None] + root @ steps
        reached = np.fmax(height(tried), -np.inf)
        highest = reached.argmax()
        if (gain := float(reached[highest]) - best) > 0:
            centre, best = tried[:, highest], float(reached[highest])
        if reached_before := [peak for peak in known if peak.height >= best and peak.distance(centre) < 1]:
            return reached_before[0]
        is_near = gain < _ROUGH_GAIN if rough else gain < _LEAST_GAIN and strengths.max() < 3
        if is_near and strengths.min() > 0.3:
            break
    return Peak(centre, _sound(root) if np.isfinite(root).all() else start.root, best)


def _sound(root: Floats) -> Floats:
    """Widen a normal until it can be inverted. On a cliff or a spike, differences make it too thin."""
    spread = np.linalg.norm(root, axis=1, keepdims=True) + 1e-100
    axes, lengths, _ = np.linalg.svd(root / spread)
    return root if lengths[-1] > _THINNEST else spread * axes * np.maximum(lengths, _THINNEST)
