"""The coordinates ψ of a subject's proposals: α with its limits moved away, and then its ridges straightened.

`limit_map` and `straightening` explain and fit the two maps. Here they are applied.
"""

import math
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.limit_map import ROUNDING, LimitMap
from hlba_hpc.inference.adaptation.straightening import Straightening
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import kernel, subroutine
from hlba_hpc.numerics.vector_maths import at_least, exp, horner, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store, widen

_SERIES_BELOW = 0.003  # Below this, five terms of a series are exact to rounding, and the plain forms cancel.


class Coordinates(NamedTuple):
    """The maps from α to ψ: one for the limits, one for the ridges. Subjects lie along the first axis."""

    limits: LimitMap
    bends: Straightening

    @classmethod
    def of_one(cls, limits: LimitMap, bends: Straightening) -> "Coordinates":
        """Make the coordinates of a single subject."""
        return cls(
            LimitMap._make(part[None] for part in limits), Straightening._make(part[None] for part in bends)
        )

    def identity(self) -> "Coordinates":
        """Give coordinates of the same subjects in which ψ is α."""
        limits = LimitMap._make(part[:, :0].copy() for part in self.limits)
        return Coordinates(limits, Straightening._make(part[:, :0].copy() for part in self.bends))

    def to_psi(self, alpha: Floats) -> tuple[Floats, Floats]:
        """Map (subjects, parameters, draws) to ψ, with log |∂ψ/∂α|, which is −inf outside the limits."""
        return self._mapped(alpha, False)

    def to_alpha(self, psi: Floats) -> Floats:
        """Map ψ back to α."""
        return self._mapped(psi, True)[0]

    def _mapped(self, x: Floats, undo: bool) -> tuple[Floats, Floats]:
        """Apply the maps in either direction, on a copy that is padded to whole vectors."""
        subjects, size, count = x.shape
        image = np.empty((subjects, size + 1, count + -count % WIDTH))
        image[:, :size, :count], image[:, :size, count:] = x, 0
        _map_in_place(self, undo, image, np.empty(size * WIDTH))
        return image[:, :size, :count], image[:, size, :count]


@kernel
def _map_in_place(maps: Coordinates, undo: bool, x: Floats, tile: Floats) -> None:
    """Map every subject's points. Going forward, a subject's last row gets the log Jacobians."""
    size = x.shape[1] - 1
    for j in range(len(x)):
        for i in range(0, x.shape[2], WIDTH):
            for r in range(size):
                store(tile, r * WIDTH, load(x[j, r], i))
            if undo:
                backward(maps, j, tile)
            else:
                store(x[j, size], i, forward(maps, j, tile))
            for r in range(size):
                store(x[j, r], i, load(tile, r * WIDTH))


@subroutine
def forward(maps: Coordinates, j: int, x: Floats) -> Vector:
    """Turn subject j's tile from α into ψ, and return log |∂ψ/∂α|, from the product of each map's slope."""
    limits, bends, slope = maps.limits, maps.bends, widen(1.0)
    for k in range(limits.offset.shape[1]):
        softness, gain = limits.softness[j, k], limits.gain[j, k]
        slack = tiles.dot(limits.normal[j, k], x, 0, limits.offset[j, k])
        s = at_least(slack, ROUNDING) * (1 / softness)
        series = s * horner(1 / 120, (1.0, -1 / 2, 1 / 6, -1 / 24), s)
        rest = if_above(s, _SERIES_BELOW, 1.0 - exp(-s), series)
        slope = slope * if_above(slack, -ROUNDING, (gain / softness) / rest, 0.0)
        tiles.add_along(limits.direction[j, k], fma(gain, s + log(rest), limits.base[j, k]) - slack, x)
    for m in range(bends.lead.shape[1]):
        lead, inverse = bends.lead[j, m], 1 / bends.width[j, m]
        if lead >= 0:
            u = (load(x, lead * WIDTH) - bends.centre[j, m]) * inverse
            root = sqrt(fma(u, u, 1.0))
            slope = slope * fma(bends.amount[j, m, lead] * inverse, u / root, 1.0)
            tiles.add_along(bends.amount[j, m], root - bends.level[j, m], x)
    return if_above(slope, 0.0, log(slope), -math.inf)


@subroutine
def backward(maps: Coordinates, j: int, x: Floats) -> None:
    """Turn subject j's tile from ψ into α."""
    limits, bends = maps.limits, maps.bends
    for m in range(bends.lead.shape[1] - 1, -1, -1):
        lead, inverse, level = bends.lead[j, m], 1 / bends.width[j, m], bends.level[j, m]
        if lead >= 0:  # The equation y = u + skew·√(1 + u²) is a quadratic in that root.
            skew = bends.amount[j, m, lead] * inverse
            y, rest = fma(load(x, lead * WIDTH) - bends.centre[j, m], inverse, skew * level), 1 - skew * skew
            tiles.add_along(bends.amount[j, m], level - (sqrt(fma(y, y, rest)) - skew * y) * (1 / rest), x)
    for k in range(limits.offset.shape[1] - 1, -1, -1):
        mapped = tiles.dot(limits.normal[j, k], x, 0, limits.offset[j, k])
        value = (mapped - limits.base[j, k]) * (1 / limits.gain[j, k])
        e = exp(if_above(value, 0.0, -value, value))
        log1p = if_above(e, _SERIES_BELOW, log(1.0 + e), e * horner(1 / 5, (1.0, -1 / 2, 1 / 3, -1 / 4), e))
        slack = limits.softness[j, k] * (at_least(value, 0.0) + log1p)
        tiles.add_along(limits.direction[j, k], slack - mapped, x)
