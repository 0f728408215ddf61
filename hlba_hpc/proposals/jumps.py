"""Jumps of a subject between two peaks of its posterior, which no local move would cross."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hlba_hpc.arrays import Floats, Ints


@dataclass(frozen=True)
class Jumps:
    """For the few subjects that have rival peaks. The other arrays have leading axes (those subjects, 2)."""

    subjects: Ints
    centre: Floats
    root: Floats  # the lower Cholesky factor of each peak's covariance

    @staticmethod
    @cache
    def none(size: int) -> "Jumps":
        return Jumps(np.zeros(0, int), np.zeros((0, 2, size)), np.zeros((0, 2, size, size)))

    @cached_property
    def maps(self) -> tuple[Floats, Floats, Floats]:
        """The affine map from each peak's normal to the other's: its matrix, offset and log Jacobian."""
        matrix = self.root[:, ::-1] @ np.linalg.inv(self.root)
        offset = self.centre[:, ::-1] - (matrix @ self.centre[..., None])[..., 0]
        return np.ascontiguousarray(matrix), np.ascontiguousarray(offset), np.linalg.slogdet(matrix)[1]
