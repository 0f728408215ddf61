"""The group prior of `hierarchical: false`: a subject's parameters have the prior of the group means.

Each t in that prior is a normal with a gamma-distributed precision λ, as in `mean_prior`. So θ is just those
λ, and its β is the prior's centre. Subjects share nothing, so the samplers get one at a time.
"""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.group.contract import POSTERIOR, PathPoint
from hlba_hpc.inference.group.mean_prior import MeanPrior, log_gamma
from hlba_hpc.inference.group.stated import StatedPrior
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams


@dataclass(frozen=True)
class Gammas:
    """Independent gammas of the λ, given which t priors are normal. Each array is (terms, 1 or draws)."""

    prior: MeanPrior
    shape: Floats
    rate: Floats

    def draw(self, streams: Streams) -> Theta:
        """Draw the λ, and work out the normal that they give."""
        prior, mixing = self.prior, streams.gamma(self.shape[:, 0]) / self.rate
        each = prior.is_normal[:, None] + algebra.multiply(1.0 * prior.members.T[..., None], mixing)
        precision = algebra.gram(prior.whitening.T[..., None] * np.sqrt(each))
        return Theta(algebra.spread(prior.centre, len(streams.keys)), precision[None], mixing)

    def log_density(self, theta: Theta) -> Floats:
        """Give the log density of each draw's λ."""
        constant = self.shape * np.log(self.rate) - log_gamma(self.shape)
        return algebra.total(constant + (self.shape - 1) * np.log(theta.latent) - self.rate * theta.latent)


class NoHierarchy(StatedPrior):
    """The prior of one subject who is fitted alone."""

    suits_is2 = True

    def draw(self, streams: Streams) -> Theta:
        """Draw the λ from their prior."""
        return self._gammas.draw(streams)

    def log_density(self, theta: Theta) -> Floats:
        """Give the prior's log density of the λ."""
        return self._gammas.log_density(theta)

    def fit_start(self, draws: Theta, information: Floats) -> Gammas:
        """Keep the prior's shapes, which are wider than the posterior's, and match the draws' means."""
        shape = self._gammas.shape
        return Gammas(self.mean_prior, shape, shape / draws.latent.mean(axis=1, keepdims=True))

    def gibbs(self, theta: Theta, alpha: Floats, streams: Streams, point: PathPoint = POSTERIOR) -> Theta:
        """Draw each λ given the subject, from a gamma that blends the start's with the model's."""
        prior, start, weight = self.mean_prior, point.start or self._gammas, point.weight
        squares = algebra.multiply(1.0 * prior.members[..., None], prior.standardised(alpha[0]) ** 2)
        shape = (1 - weight) * start.shape + weight * prior.shape[:, None]
        rate = (1 - weight) * start.rate + weight * (self._gammas.rate + squares / 2)
        return Gammas(prior, shape, rate).draw(streams)

    def summaries(self, theta: Theta) -> Floats:
        """Give no summaries of θ, since the λ mix as fast as the subject's parameters do."""
        return np.empty((len(theta), 0))

    @property
    def summary_names(self) -> list[str]:
        """Give no names, as there are no summaries."""
        return []

    @property
    def _gammas(self) -> Gammas:
        """The prior of the λ."""
        half = self.mean_prior.dof[:, None] / 2
        return Gammas(self.mean_prior, half, half)

    def as_reported(self, theta: Theta, alpha: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the subject's own parameters as the mean, with no variance."""
        own = self.parameters(np.moveaxis(alpha, -1, 0))
        return own[:, 0], np.zeros((len(own), self.size, self.size)), own

    def _draw_population(self, streams: Streams) -> tuple[Floats, Floats]:
        """Draw a subject's own parameters as the coefficients, with no variance around them."""
        return self.mean_prior.draw(streams).T, np.zeros((len(streams.keys), self.size, self.size))
