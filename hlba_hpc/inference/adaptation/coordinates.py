"""The coordinates ψ of a subject's proposals: α with its walls moved away, and then its ridges unbent.

`unfolding` and `bend` explain and fit the two maps. Here they are applied.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.adaptation.bend import Bend
from hlba_hpc.inference.adaptation.unfolding import ROUNDING, Unfolding
from hlba_hpc.inference.likelihood.support import Walls
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import kernel, subroutine
from hlba_hpc.numerics.vector_maths import at_least, exp, horner, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, if_above, load, sqrt, store, widen

_SMALL = 0.003  # below this, five terms of a series are exact to rounding, and the plain forms cancel


class Maps(NamedTuple):
    """The fields of an Unfolding and a Bend, as kernels take them."""

    normal: Floats
    offset: Floats
    direction: Floats
    softness: Floats
    base: Floats
    gain: Floats
    lead: Ints
    shape: Floats
    amount: Floats


@dataclass(frozen=True)
class Coordinates:
    unfolding: Unfolding
    bend: Bend

    @classmethod
    def fit(cls, walls: Walls, alpha: Floats, slight: bool = False) -> "Coordinates":
        """For one subject's draws. Slight ones stretch no direction, so the group's normal suits them."""
        unbent = cls(Unfolding.fit(walls, alpha, slight), Bend.none(len(alpha)))
        return cls(unbent.unfolding, Bend.fit(unbent.forward(alpha[None])[0][0], skewed=not slight))

    @cached_property
    def maps(self) -> Maps:
        return Maps(
            **{k: np.ascontiguousarray(v) for k, v in (vars(self.unfolding) | vars(self.bend)).items()}
        )

    @property
    def is_bent(self) -> bool:
        return bool((self.bend.lead >= 0).any())

    def unbent(self) -> "Coordinates":
        return Coordinates(self.unfolding, self.bend.flattened())

    def flattened(self) -> "Coordinates":
        """The identity."""
        return Coordinates(self.unfolding.flattened(), self.bend.flattened())

    def forward(self, alpha: Floats) -> tuple[Floats, Floats]:
        """From (subjects, parameters, particles): ψ, and log |∂ψ/∂α|, which is −inf outside the walls."""
        return self._mapped(alpha, False)

    def backward(self, psi: Floats) -> Floats:
        return self._mapped(psi, True)[0]

    def _mapped(self, x: Floats, undo: bool) -> tuple[Floats, Floats]:
        subjects, size, count = x.shape
        image = np.empty((subjects, size + 1, count + -count % WIDTH))
        image[:, :size, :count], image[:, :size, count:] = x, 0
        _map(self.maps, undo, image, np.empty(size * WIDTH))
        return image[:, :size, :count], image[:, size, :count]


@kernel
def _map(maps: Maps, undo: bool, x: Floats, tile: Floats) -> None:
    """In place. A subject's last row gets the log Jacobians."""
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
def forward(maps: Maps, j: int, x: Floats) -> Vector:
    """Turn subject j's tile from α into ψ, and return log |∂ψ/∂α|. Each step's own slope multiplies that."""
    slope = widen(1.0)
    for wall in range(maps.normal.shape[1]):
        softness, gain = maps.softness[j, wall], maps.gain[j, wall]
        slack = tiles.dot(maps.normal[j, wall], x, 0, maps.offset[j, wall])
        s = at_least(slack, ROUNDING) * (1 / softness)
        series = s * horner(1 / 120, (1.0, -1 / 2, 1 / 6, -1 / 24), s)
        rest = if_above(s, _SMALL, 1.0 - exp(-s), series)
        slope = slope * if_above(slack, -ROUNDING, (gain / softness) / rest, 0.0)
        tiles.add_along(maps.direction[j, wall], fma(gain, s + log(rest), maps.base[j, wall]) - slack, x)
    for m in range(maps.lead.shape[1]):
        lead = maps.lead[j, m]
        if lead >= 0:
            inverse = 1 / maps.shape[j, m, 1]
            u = (load(x, lead * WIDTH) - maps.shape[j, m, 0]) * inverse
            root = sqrt(fma(u, u, 1.0))
            slope = slope * fma(maps.amount[j, m, lead] * inverse, u / root, 1.0)
            tiles.add_along(maps.amount[j, m], root - maps.shape[j, m, 2], x)
    return if_above(slope, 0.0, log(slope), -math.inf)


@subroutine
def backward(maps: Maps, j: int, x: Floats) -> None:
    for m in range(maps.lead.shape[1] - 1, -1, -1):
        lead = maps.lead[j, m]
        if lead >= 0:  # y = u + skew·√(1 + u²) is a quadratic in the root
            inverse, level = 1 / maps.shape[j, m, 1], maps.shape[j, m, 2]
            skew = maps.amount[j, m, lead] * inverse
            y, rest = fma(load(x, lead * WIDTH) - maps.shape[j, m, 0], inverse, skew * level), 1 - skew * skew
            tiles.add_along(maps.amount[j, m], level - (sqrt(fma(y, y, rest)) - skew * y) * (1 / rest), x)
    for wall in range(maps.normal.shape[1] - 1, -1, -1):
        unfolded = tiles.dot(maps.normal[j, wall], x, 0, maps.offset[j, wall])
        value = (unfolded - maps.base[j, wall]) * (1 / maps.gain[j, wall])
        e = exp(if_above(value, 0.0, -value, value))
        log1p = if_above(e, _SMALL, log(1.0 + e), e * horner(1 / 5, (1.0, -1 / 2, 1 / 3, -1 / 4), e))
        slack = maps.softness[j, wall] * (at_least(value, 0.0) + log1p)
        tiles.add_along(maps.direction[j, wall], slack - unfolded, x)
