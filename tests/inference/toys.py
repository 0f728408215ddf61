"""Likelihoods and a group prior that the product doesn't have, written against the two contracts alone."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from hlba_hpc.inference.group.contract import POSTERIOR, GroupPrior
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.likelihood.contract import Guess, SubjectLikelihood, Support


class Autoregression(SubjectLikelihood):
    """Each trial is α₀ + α₁·(the trial before), plus standard normal noise. So their order matters."""

    def __init__(self, trials):
        self.trials, self.subjects = trials, tuple(f"s{j}" for j in range(len(trials)))

    def evaluate(self, alpha, first, out):
        trials, out[:], previous = self.trials[first : first + alpha.shape[1]], 0, 0.0
        for value in trials.T[..., None]:
            out += -0.5 * (value - alpha[:, :, 0] - alpha[:, :, 1] * previous) ** 2 - np.log(2 * np.pi) / 2
            previous = value

    def support(self, subject):
        return Support(Guess(np.zeros(2), np.ones(2)), np.zeros(2, bool))

    def log_marginal(self, subject, mean, covariance):
        """Integrate α out in closed form, for each of many normals."""
        y = self.trials[subject]
        x = np.c_[np.ones(len(y)), np.r_[0, y[:-1]]]
        best, residual = np.linalg.lstsq(x, y)[:2]
        whole, miss = covariance + np.linalg.inv(x.T @ x), best - mean
        distance = (miss * np.linalg.solve(whole, miss[..., None])[..., 0]).sum(axis=1)
        volume = np.linalg.slogdet(whole)[1] + np.linalg.slogdet(x.T @ x)[1]
        return -(residual[0] + distance + volume + len(y) * np.log(2 * np.pi)) / 2


class TwoModes(SubjectLikelihood):
    """The first parameter is near −½ or, with a fifth of the weight, near ½. The second is near 0."""

    subjects, LIGHT, SD = ("alone",), 0.2, 0.0005

    def evaluate(self, alpha, first, out):
        modes = stats.norm.logpdf(alpha[:, :, 0, :, None], [-0.5, 0.5], self.SD) + np.log(
            [1 - self.LIGHT, self.LIGHT]
        )
        out[:] = logsumexp(modes, axis=-1) + stats.norm.logpdf(alpha[:, :, 1], 0, self.SD)

    def support(self, subject):
        rivals = tuple(Guess(np.array([place, 0.0]), np.array([0.01, 1.0])) for place in (-0.5, 0.5))
        return Support(Guess(np.zeros(2), np.ones(2)), np.zeros(2, bool), rivals)


class SpreadByGroup(GroupPrior):
    """The two means are standard normal. Each group has Σ = I/τ, with its own τ ~ Gamma(3, 1)."""

    SHAPE = 3.0

    def __init__(self, group_of):
        super().__init__(("level", "carry"), np.tile(np.eye(2), (len(group_of), 1, 1)), 0, np.array(group_of))
        self.members = np.arange(max(group_of) + 1)[:, None] == self.covariance_of

    def theta_of(self, means, tau):
        return Theta(means, tau[:, None, None] * np.eye(2)[..., None], tau)

    def draw(self, streams):
        return self.theta_of(streams.normal(2), streams.gamma(np.full(len(self.members), self.SHAPE)))

    def log_density(self, theta):
        return sum(stats.norm.logpdf(theta.coefficients)) + sum(stats.gamma.logpdf(theta.latent, self.SHAPE))

    def fit_start(self, draws, information):
        return self  # The start is the prior, so only the subjects' normals are tempered.

    def gibbs(self, theta, alpha, streams, point=POSTERIOR):
        squares = ((alpha - theta.coefficients) ** 2).sum(axis=1)
        rates = 1 + point.weight * np.array([sum(squares[own]) for own in self.members]) / 2
        tau = streams.gamma(self.SHAPE + point.weight * self.members.sum(axis=1)) / rates
        weights = point.weight * tau[self.covariance_of]
        precision = 1 + sum(weights)
        return self.theta_of(
            sum(weights[:, None] * alpha) / precision + streams.normal(2) / np.sqrt(precision), tau
        )
