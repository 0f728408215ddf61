"""Jumps of a subject between the peaks of its posterior, which no local move would cross.

The peaks make a mixture of normals. A jump picks the peak that the point belongs to, by its share of the
density there, and any peak to go to, by its weight. The point's standard coordinates take a Crank–Nicolson
step on the way. That is reversible for the mixture, and also moves a point within its own peak, which a
proposal that spans all of them does badly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints

_LEAST_WEIGHT = 0.1  # so that a peak that the pilot has left is still tried
_OLD_DRAWS = 8  # for each parameter: how many draws a peak's earlier shape is worth


class Mixtures(NamedTuple):
    """The normals as kernels take them, with leading axes (subjects that jump, peaks)."""

    weight: Floats
    centre: Floats
    root: Floats
    back: Floats  # the root's inverse
    log_height: Floats  # of the weighted density at the centre, but for a constant


@dataclass(frozen=True)
class Jumps:
    """For the subjects that have rival peaks. The other arrays have leading axes (those subjects, peaks)."""

    subjects: Ints
    weight: Floats  # 0 where a subject has fewer peaks
    centre: Floats
    root: Floats  # the lower Cholesky factor of each peak's covariance

    @classmethod
    def none(cls, size: int) -> "Jumps":
        return cls(np.zeros(0, int), np.zeros((0, 1)), np.zeros((0, 1, size)), np.zeros((0, 1, size, size)))

    @cached_property
    def mixtures(self) -> Mixtures:
        log_height = np.log(np.maximum(self.weight, 1e-300)) - np.linalg.slogdet(self.root)[1]
        parts = (self.weight, self.centre, self.root, np.linalg.inv(self.root), log_height)
        return Mixtures._make(map(np.ascontiguousarray, parts))

    def refitted(self, draws: Floats) -> "Jumps":
        """Move each peak towards the draws that belong to it, given as (subjects, parameters, draws)."""
        mixtures, worth = self.mixtures, _OLD_DRAWS * draws.shape[1]
        z = mixtures.back @ (draws[:, None] - self.centre[..., None])
        nearest = np.argmax(mixtures.log_height[..., None] - 0.5 * (z * z).sum(axis=2), axis=1)
        weight, centre, root = self.weight.copy(), self.centre.copy(), self.root.copy()
        for j, peak in zip(*np.nonzero(self.weight), strict=True):
            own = draws[j][:, nearest[j] == peak]
            count = own.shape[1] + worth
            weight[j, peak] = max(own.shape[1] / draws.shape[2], _LEAST_WEIGHT)
            centre[j, peak] = (own.sum(axis=1) + worth * centre[j, peak]) / count
            spread = np.c_[own - centre[j, peak, :, None], np.sqrt(worth) * root[j, peak]]
            root[j, peak] = lower_root(spread / np.sqrt(count))
        return Jumps(self.subjects, weight / weight.sum(axis=1, keepdims=True), centre, root)


def lower_root(root: Floats) -> Floats:
    """Find the Cholesky factor of root·rootᵀ without forming that, which would lose half of the digits."""
    triangle = np.asarray(np.linalg.qr(root.mT, "r")).mT
    return triangle * np.sign(np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]
