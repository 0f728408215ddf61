"""Coordinates in which a subject's posterior is nearly normal, even when pressed against b = A or t0 = RT.

Each wall's slack s > 0 is replaced by base + gain·log(exp(s/softness) − 1). That is logarithmic near the
wall, which moves it to infinity, and linear far from it. Base and gain make ψ = α to first order at the
subject's posterior mean, so the group's normal distribution still serves, roughly, for ψ.
"""

from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.likelihood.support import Walls

ROUNDING = 1e-13  # a slack this near to zero is rounding error, and counts as inside
_SOFTNESSES = np.array([0.04, 0.25, 0.6, 1.5, 6.0])  # in mean slacks


@dataclass(frozen=True)
class Unfolding:
    """Every array has leading axes (subjects, walls)."""

    normal: Floats
    offset: Floats
    direction: Floats
    softness: Floats
    base: Floats
    gain: Floats

    @classmethod
    def fit(cls, walls: Walls, alpha: Floats, slight: bool = False) -> "Unfolding":
        """For one subject: the softness under which its draws (parameters, draws) are most like a normal.

        A slight unfolding keeps draws inside the walls, and is the identity a little way from them.
        """
        slack = np.maximum(walls.normal @ alpha + walls.offset[:, None], ROUNDING)
        mean = slack.mean(axis=1)
        best = mean * (_SOFTNESSES[0] if slight else _SOFTNESSES[_most_normal(walls, alpha, slack)])
        at_mean, log_slope = _unfold(mean / best)
        gain = best * np.exp(-log_slope)
        parts = (walls.normal, walls.offset, walls.direction, best, mean - gain * at_mean, gain)
        return cls(*(part[None] for part in parts))

    def flattened(self) -> "Unfolding":
        """The identity."""
        soft = np.full_like(self.offset, 0.01)
        return replace(
            self, normal=0 * self.normal, offset=0 * soft + 1, softness=soft, base=0 * soft, gain=soft
        )


def _most_normal(walls: Walls, alpha: Floats, slack: Floats) -> Ints:
    """Each wall's place in _SOFTNESSES, given the other coordinates, which its direction leaves alone."""
    softness = slack.mean(axis=1) * _SOFTNESSES[:, None]
    value, log_slope = _unfold(slack / softness[..., None])
    others = alpha - walls.direction.T @ slack
    others -= others.mean(axis=1, keepdims=True)
    value -= value.mean(axis=2, keepdims=True)
    explained, (strengths, axes) = value @ others.T, np.linalg.eigh(others @ others.T)
    kept = strengths > 1e-10 * strengths[-1]  # a wall's own direction is empty
    variance = np.vecdot(value, value) - ((explained @ axes[:, kept]) ** 2) @ (1 / strengths[kept])
    score = log_slope.mean(axis=2) - np.log(softness) - 0.5 * np.log(np.maximum(variance, 1e-300))
    return np.asarray(np.argmax(score, axis=0) * walls.normal.any(axis=1))


def _unfold(x: Floats) -> tuple[Floats, Floats]:
    """log(exp(x) − 1), and the log of its slope."""
    log_slope = -np.log(-np.expm1(-x))
    return x - log_slope, log_slope
