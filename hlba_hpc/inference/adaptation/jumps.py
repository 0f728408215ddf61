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

from hlba_hpc.arrays import Flags, Floats, Ints

_OLD_DRAWS = 8  # A peak counts so many old draws for each parameter, so that one that is left is still tried.


class Mixtures(NamedTuple):
    """The normals at each subject's peaks, for kernels. The leading axes are (subjects that jump, peaks)."""

    place: Ints  # It is each subject's place among those that jump, or −1.
    weight: Floats
    centre: Floats
    root: Floats
    inverse_root: Floats
    log_height: Floats  # It is the weighted log density at the centre, but for a constant.


@dataclass(frozen=True)
class Jumps:
    """The rival peaks of the subjects who have any, in arrays with the leading axes (those, peaks)."""

    has_rivals: Flags  # (all subjects,)
    weight: Floats  # It is 0 where a subject has fewer peaks.
    centre: Floats
    root: Floats  # It is the lower Cholesky factor of each peak's covariance.

    @cached_property
    def mixtures(self) -> Mixtures:
        """The peaks as kernels take them."""
        place = np.where(self.has_rivals, np.cumsum(self.has_rivals) - 1, -1)
        log_height = np.log(np.maximum(self.weight, 1e-300)) - np.linalg.slogdet(self.root)[1]
        parts = (place, self.weight, self.centre, self.root, np.linalg.inv(self.root), log_height)
        return Mixtures._make(map(np.ascontiguousarray, parts))

    def refitted(self, draws: Floats) -> "Jumps":
        """Move each peak towards the draws that belong to it, given as (subjects, parameters, draws)."""
        mixtures, worth = self.mixtures, _OLD_DRAWS * draws.shape[1]
        z = mixtures.inverse_root @ (draws[:, None] - self.centre[..., None])
        nearest = np.argmax(mixtures.log_height[..., None] - 0.5 * (z * z).sum(axis=2), axis=1)
        weight, centre, root = self.weight.copy(), self.centre.copy(), self.root.copy()
        for j, peak in zip(*np.nonzero(self.weight), strict=True):
            own = draws[j][:, nearest[j] == peak]
            count = own.shape[1] + worth
            weight[j, peak] = count
            centre[j, peak] = (own.sum(axis=1) + worth * centre[j, peak]) / count
            spread = np.c_[own - centre[j, peak, :, None], np.sqrt(worth) * root[j, peak]]
            root[j, peak] = lower_root(spread / np.sqrt(count))
        return Jumps(self.has_rivals, weight / weight.sum(axis=1, keepdims=True), centre, root)


def lower_root(root: Floats) -> Floats:
    """Find the Cholesky factor of root·rootᵀ without forming that, which would lose half of the digits."""
    triangle = np.asarray(np.linalg.qr(root.mT, "r")).mT
    return triangle * np.sign(np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]
