"""Coordinates that straighten a subject's curved ridges, and draw in its long tails.

A likelihood is smooth in t0 itself down to 0, and thresholds trade off linearly against it. In log t0 that
is a ridge that is steep at one end and flat at the other, with a long tail along the flat end. A → 0 and
v → 0 look the same. A hyperbola has that shape, so with u one standardised coordinate, a bend is

    x ↦ x + amount·(√(1 + u²) − level)

Its amount in u's own coordinate removes skew, and those in the others remove the curve. It keeps the mean,
is the identity to first order there, and grows only linearly, so it can be trusted beyond the draws.
"""

from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints

_SKEWS = np.linspace(-0.6, 0.6, 13)  # the map is one to one while these are within ±1
_WIDTH = 1.5  # of a hyperbola's turn, in posterior SDs
_LEAST_GAIN = 0.02  # nats for each draw
_DRAWS_PER_EFFECTIVE = 4


@dataclass(frozen=True)
class Bend:
    """Every array has leading axes (subjects, bends)."""

    lead: Ints  # the coordinate that u stands for, or −1 for no bend
    shape: Floats  # u's centre and width, and the level
    amount: Floats  # (..., parameters)

    @classmethod
    def fit(cls, x: Floats, skewed: bool) -> "Bend":
        """For one subject's draws (parameters, draws): in turn, the bend that makes them most normal."""
        size, count = x.shape
        bends = min(size, 2 + size // 4)
        lead, shape, amount = np.full(bends, -1), np.ones((bends, 3)), np.zeros((bends, size))
        least = _LEAST_GAIN + size * _DRAWS_PER_EFFECTIVE / count  # twice what fitting noise would gain
        for turn in range(bends):
            centre, width = x.mean(axis=1), _WIDTH * x.std(axis=1) + 1e-12
            u = (x - centre[:, None]) / width[:, None]
            root = np.sqrt(1 + u * u)
            height = root - root.mean(axis=1, keepdims=True)
            gains, amounts = _best_bends(u, height, u / root, _SKEWS if skewed else np.zeros(1))
            best = int(np.argmax(gains))
            if not gains[best] > least:
                break
            lead[turn], amount[turn] = best, amounts[best] * width
            shape[turn] = centre[best], width[best], root[best].mean()
            x = x + amount[turn, :, None] * height[best]
        return cls(lead[None], shape[None], amount[None])

    @classmethod
    def none(cls, size: int) -> "Bend":
        return cls(np.full((1, 1), -1), np.ones((1, 1, 3)), np.zeros((1, 1, size)))

    def flattened(self) -> "Bend":
        """The identity."""
        return replace(self, lead=np.full_like(self.lead, -1))


def _best_bends(u: Floats, height: Floats, slope: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """With each coordinate as the lead: the rise in a fitted normal's mean log density, and the amounts.

    That normal factors into the lead's marginal and the others' regression on it. The first gains
    E log(1 + skew·h′) less the log of the rise in its SD. The second gains −½ log(1 − R²) from the height h
    as a further regressor, where R is the partial correlation of h with the others, given the lead.
    """
    count = u.shape[1]
    covariance = u @ u.T / count + 1e-12 * np.eye(len(u))
    cross, variance = height @ u.T / count, (height**2).mean(axis=1) + 1e-12  # cross[lead, other]
    own, own_cross = np.diag(covariance), np.diag(cross)

    k = skews[:, None]
    thinned = slope[:, :: 1 + count // 128].copy()
    marginal = np.log1p(k[..., None] * thinned).mean(axis=2)
    marginal -= k * thinned.mean(axis=1) - k * slope.mean(axis=1)  # thinning's noise
    marginal -= 0.5 * np.log(np.maximum(1 + (2 * k * own_cross + k * k * variance) / own, 1e-12))
    skew = skews[np.argmax(marginal, axis=0)]

    left = np.maximum(variance - own_cross**2 / own, 1e-12)  # of h, given the lead
    explained = np.sum(cross * np.linalg.solve(covariance, cross.T).T, axis=1) - own_cross**2 / own
    on_height = (cross - covariance * (own_cross / own)[:, None]) / left[:, None]
    on_lead = (covariance - on_height * own_cross[:, None]) / own[:, None]
    gains = marginal.max(axis=0) - 0.5 * np.log1p(-np.clip(explained / left, 0, 0.999))
    return gains, on_lead * skew[:, None] - on_height
