"""What the priors that a study can state have in common: their coordinates, and the prior on the means."""

from abc import abstractmethod

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.contract import GroupPrior
from hlba_hpc.inference.group.mean_prior import MeanPrior
from hlba_hpc.inference.group.recoding import coefficient_coding, transformed
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.numerics.streams import Streams


class StatedPrior(GroupPrior):
    """A design's group level in the coordinates of `recoding`, with the shared parameters last."""

    def __init__(self, stated: Group) -> None:
        varying, shared = np.flatnonzero(stated.varying), np.flatnonzero(~stated.varying)
        self.order = np.r_[varying, shared]  # This is the stated place of each of α's rows.
        order, spreads = np.r_[varying, len(stated.block) : len(stated.names), shared], stated.prior.spreads
        coding, loadings = coefficient_coding(stated)
        self._coding, self._basis = coding[:, order], spreads.basis[:, self.order]
        self.mean_prior = MeanPrior.of(stated.prior, self._coding)
        names = [*(spreads.names[k] for k in spreads.term), *stated.names[len(stated.block) :]]
        design = loadings[np.ix_(varying, order)] * stated.predictors[:, None, order]
        super().__init__(tuple(names[k] for k in order), design, len(shared))

    def sample_prior(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Draw coefficients and covariances as they are stated, with the draws along the first axis."""
        streams = Streams(rng.integers(2**64, size=count, dtype=np.uint64))
        return self._as_stated(*self._draw_population(streams))

    def as_reported(self, theta: Theta, alpha: Floats) -> tuple[Floats, Floats, Floats]:
        """Give β, Σ and α in the design's own parameters, with the draws along the first axis."""
        coefficients, covariance, alpha = super().as_reported(theta, alpha)
        return *self._as_stated(coefficients, covariance), self.parameters(alpha)

    def parameters(self, alpha: Floats) -> Floats:
        """Turn α into the design's parameters, along its last axis."""
        return transformed(self._basis, alpha)

    @abstractmethod
    def _draw_population(self, streams: Streams) -> tuple[Floats, Floats]:
        """Draw β and Σ from the prior, with the draws along the first axis."""

    def _as_stated(self, coefficients: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Turn β and Σ into the design's, along their last axes. A shared parameter has no variance."""
        basis = self._basis[:, : self.size]
        whole = transformed(basis, transformed(basis, covariance).mT)
        return transformed(self._coding, coefficients), (whole + whole.mT) / 2


def means_of(group: Group, coefficients: Floats) -> Floats:
    """Give the subjects' means as (draws, subjects, parameters), from stated (draws, coefficients)."""
    owner = group.parameter[:, None] == np.arange(len(group.block))
    return np.einsum("jk,kd,nk->njd", group.predictors, owner, coefficients, optimize=True)
