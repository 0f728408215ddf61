"""q_j, each subject's part of the start of the path: a t distribution in their coordinates ψ."""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.student import log_student


class SubjectStart(NamedTuple):
    """A t with the moments of each subject's posterior. Subjects lie along the first axis."""

    dof: int
    whitening: Floats  # It is Lᵀ, for the root L of the precision.
    whitened_mean: Floats
    log_constant: Floats

    @classmethod
    def of(cls, mean: Floats, precision: Floats, dof: int) -> "SubjectStart":
        """Make the t distributions that have these moments."""
        whitening = np.ascontiguousarray(np.linalg.cholesky(precision).mT)
        log_determinant = np.log(whitening.diagonal(0, 1, 2)).sum(axis=1)
        constant = log_student(np.zeros(1), mean.shape[1], dof) + log_determinant
        return cls(dof, whitening, np.einsum("jde,je->jd", whitening, mean), constant)

    def draw(self, streams: Streams) -> Floats:
        """Draw ψ as (subjects, parameters, draws)."""
        subjects, size = self.whitened_mean.shape
        scale = np.sqrt((self.dof - 2) / streams.chi_square(self.dof, subjects, 1))
        whitened = self.whitened_mean[..., None] + scale * streams.normal(subjects, size)
        return algebra.multiply(np.linalg.inv(self.whitening)[..., None], whitened)
