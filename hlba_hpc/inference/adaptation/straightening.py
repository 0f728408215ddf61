"""Coordinates that straighten a subject's curved ridges, and draw in its long tails.

A likelihood is smooth in t0 itself down to 0, and thresholds trade off linearly against it. In log t0 that
is a ridge that is steep at one end and flat at the other, with a long tail along the flat end. A → 0 and
v → 0 look the same. A hyperbola has that shape, so with u one standardised coordinate, a bend is

    x ↦ x + amount·(√(1 + u²) − level)

Its amount in u's own coordinate removes skew, and those in the others remove the curve. It keeps the mean,
is the identity to first order there, and grows only linearly, so it can be trusted beyond the draws.
"""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints

_SKEWS = np.linspace(-0.6, 0.6, 13)  # The map is one to one while these are within ±1.
_WIDTH = 1.5  # A hyperbola turns over so many posterior SDs, which is where most draws lie.
PRICE = 5  # A bend must gain so many nats for each parameter, over all draws. Fitting noise gains about two.


class Straightening(NamedTuple):
    """A sequence of bends. Each array has the leading axis (bends), or for kernels (subjects, bends)."""

    lead: Ints  # It is the coordinate that u stands for, or −1 for no bend.
    centre: Floats
    width: Floats
    level: Floats
    amount: Floats  # (..., parameters)

    @classmethod
    def none(cls, size: int) -> "Straightening":
        """Make the identity for a subject with so many parameters, with room for as many bends as any has."""
        bends = min(size, 2 + size // 4)
        return cls(
            np.full(bends, -1), np.zeros(bends), np.ones(bends), np.ones(bends), np.zeros((bends, size))
        )

    @classmethod
    def fit(cls, x: Floats, skewed: bool) -> "Straightening":
        """Choose in turn the bend that makes one subject's draws (parameters, draws) most normal."""
        (size, count), own = x.shape, cls.none(len(x))
        for turn in range(len(own.lead)):
            centre, width = x.mean(axis=1), _WIDTH * x.std(axis=1) + 1e-12
            u = (x - centre[:, None]) / width[:, None]
            root = np.sqrt(1 + u * u)
            height = root - root.mean(axis=1, keepdims=True)
            gains, amounts = _best_bends(u, height, u / root, _SKEWS if skewed else np.zeros(1))
            best = int(np.argmax(gains))
            if not gains[best] > PRICE * size / count:
                break
            own.lead[turn], own.amount[turn] = best, amounts[best] * width
            own.centre[turn], own.width[turn], own.level[turn] = centre[best], width[best], root[best].mean()
            x = x + own.amount[turn, :, None] * height[best]
        return own


def _best_bends(u: Floats, height: Floats, slope: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """Give the best bend's gain in a fitted normal's mean log density, and its amounts, for each lead.

    That normal factors into the lead's marginal and the others' regression on it. The first gains
    E log(1 + skew·h′) less the log of the rise in its SD. The second gains −½ log(1 − R²) from the height h
    as a further regressor, where R is the partial correlation of h with the others, given the lead.
    """
    count = u.shape[1]
    covariance = u @ u.T / count + 1e-12 * np.eye(len(u))
    cross, variance = height @ u.T / count, (height**2).mean(axis=1) + 1e-12
    own, own_cross = np.diag(covariance), np.diag(cross)

    k = skews[:, None]
    thinned = slope[:, :: 1 + count // 128].copy()
    marginal = np.log1p(k[..., None] * thinned).mean(axis=2)
    marginal -= k * thinned.mean(axis=1) - k * slope.mean(axis=1)  # This takes out most of thinning's noise.
    marginal -= 0.5 * np.log(np.maximum(1 + (2 * k * own_cross + k * k * variance) / own, 1e-12))
    skew = skews[np.argmax(marginal, axis=0)]

    left = np.maximum(variance - own_cross**2 / own, 1e-12)  # This is h's variance given the lead.
    explained = np.sum(cross * np.linalg.solve(covariance, cross.T).T, axis=1) - own_cross**2 / own
    on_height = (cross - covariance * (own_cross / own)[:, None]) / left[:, None]
    on_lead = (covariance - on_height * own_cross[:, None]) / own[:, None]
    gains = marginal.max(axis=0) - 0.5 * np.log1p(-np.clip(explained / left, 0, 0.999))
    return gains, on_lead * skew[:, None] - on_height
