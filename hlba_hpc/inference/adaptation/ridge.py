"""The curve along which the group's coefficients trade off most.

LBA posteriors have long curved ridges. As A falls towards 0, for example, b follows it as exp(log A) and
the other parameters as its square, and then nothing follows it at all.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.hierarchy import Hierarchy, Theta
from hlba_hpc.numerics import algebra

_POWERS = np.array([1e-3, 0.5, 1.0, 2.0, -0.5, -1.0])  # the first is a straight line
LARGEST_EXPONENT = 30.0


@dataclass(frozen=True)
class Ridge:
    """With x the leading coefficient less its centre, each other one rises by slope·exp(power·x)/power."""

    lead: int
    centre: float
    spread: float  # the leading coefficient's posterior SD
    powers: Floats
    slopes: Floats

    @classmethod
    def fit(cls, hierarchy: Hierarchy, theta: Theta) -> "Ridge":
        """The lead is the group mean that Gibbs steps move least, for its spread."""
        draws = theta.coefficients
        given_subjects = np.median(1 / algebra.diagonal(theta.precision), axis=1)
        lead = int(np.argmax(draws[: hierarchy.size].var(axis=1) / np.sqrt(given_subjects)))
        centre = float(draws[lead].mean())
        curves = _curve(draws[lead] - centre, _POWERS)
        curves -= curves.mean(axis=1, keepdims=True)
        products, squares = draws @ curves.T, (curves**2).sum(axis=1) + 1e-300
        best = np.argmax(products**2 / squares, axis=1)
        slopes = (products / squares)[np.arange(len(draws)), best]
        return cls(lead, centre, float(draws[lead].std()), _POWERS[best], slopes)


def _curve(x: Floats, powers: Floats) -> Floats:
    return np.expm1(np.minimum(powers[:, None] * x, LARGEST_EXPONENT)) / powers[:, None]
