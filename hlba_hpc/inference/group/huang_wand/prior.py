"""The hierarchical prior as the samplers take it."""

from functools import partial

import numpy as np

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.contract import POSTERIOR, SHARED, GroupMoves, JointMove, PathPoint
from hlba_hpc.inference.group.huang_wand.density import CovariancePrior
from hlba_hpc.inference.group.huang_wand.gibbs import gibbs_step
from hlba_hpc.inference.group.huang_wand.importance_proposal import ImportanceProposal
from hlba_hpc.inference.group.huang_wand.joint_moves import (
    JointScratch,
    propose_along,
    propose_rescale,
    propose_shift,
)
from hlba_hpc.inference.group.huang_wand.start import GroupStart
from hlba_hpc.inference.group.huang_wand.tempered import GroupScratch, Tempered, add_log_ratio, tempered
from hlba_hpc.inference.group.shrinkage import POOLED
from hlba_hpc.inference.group.stated import StatedPrior
from hlba_hpc.inference.group.theta import Theta, ThetaTiles, from_tiles, in_tiles
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.scratch import new_scratch
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.vectors import WIDTH

_MOST_FOR_IS2 = 50  # Beyond so many numbers in θ, as with 8 correlated parameters, IS²'s weights degenerate.


class HuangWand(StatedPrior):
    """One Σ for all subjects, with the Huang–Wand prior on each of its blocks, and `MeanPrior` on β."""

    def __init__(self, stated: Group) -> None:
        super().__init__(stated)
        self.spread = CovariancePrior(stated)
        numbers = len(self.names) + int(np.tril(self.spread.same_block).sum())
        self.suits_is2 = numbers <= _MOST_FOR_IS2 and not self.shared  # The screen is blind to shared ones.
        self._posterior = tempered(self, self.spread, POSTERIOR)
        self._scratch_entries = max(tiles.root_length(len(self.names)) // WIDTH, self.size**2)

    def draw(self, streams: Streams) -> Theta:
        """Draw β and Σ from the prior."""
        return Theta.of(self.mean_prior.draw(streams), self.spread.draw(streams))

    def log_density(self, theta: Theta) -> Floats:
        """Give the prior's log density, with its auxiliary variables integrated out."""
        return self.spread.log_density(theta) + self.mean_prior.log_density(theta.coefficients)

    def fit_start(self, draws: Theta, information: Floats) -> GroupStart:
        """Fit a normal to β, and a mixture of inverse Wisharts to Σ."""
        return GroupStart.fit(self.spread, draws, information)

    def fit_importance_proposal(self, draws: Theta, information: Floats) -> ImportanceProposal:
        """Fit a t to θ, in coordinates that suit it more closely than the start's."""
        return ImportanceProposal(self, self.spread, draws, information.mean(axis=0))

    def log_predictive(self, subject: int, residuals: Floats, scatter: Floats, theta: Theta) -> Floats:
        """Integrate Σ out of a subject's log density, so that their present peak has no advantage.

        Σ is inverse Wishart with n degrees of freedom, so that leaves |Ψ + r·rᵀ|^(−n/2) for a residual r,
        where Ψ adds the others' scatter to the prior's scale.
        """
        spread = self.spread
        auxiliary = (spread.auxiliary_shape[:, None] / spread.auxiliary_rates(theta)).mean(axis=1)
        scale = np.diag(2 * spread.nu * auxiliary) + scatter + residuals.T[:, :, None] * residuals.T[:, None]
        roots = np.linalg.cholesky(scale * spread.same_block)
        return -np.log(roots.diagonal(0, 1, 2)) @ (spread.dof + self.subjects)

    def gibbs(self, theta: Theta, alpha: Floats, streams: Streams, point: PathPoint = POSTERIOR) -> Theta:
        """Draw Σ and then β from their conditionals."""
        tiled, own = in_tiles(theta), np.ascontiguousarray(tiles.in_blocks(np.moveaxis(alpha, -1, 0)))
        prior = self._posterior if point is POSTERIOR else tempered(self, self.spread, point)
        scratch = new_scratch(GroupScratch, self._scratch_entries)
        keys = tiles.in_blocks(streams.branch()).ravel()
        gibbs_step(prior, scratch, tiled, own.reshape(*own.shape[:2], own.shape[2] * WIDTH), keys)
        return from_tiles(tiled, self.size, len(theta))

    def moves(self, point: PathPoint, information: Floats) -> GroupMoves:
        """Give the compiled Gibbs step, and the joint moves that repay their cost at this point.

        The group's hold on the subjects grows with the temperature on the pilot's path. From the prior, it
        starts at its strongest.
        """
        prior = tempered(self, self.spread, point)
        scratch = new_scratch(JointScratch, self._scratch_entries)
        heavy = self.mean_prior.precision() - self.mean_prior.precision(0.0)
        rough, joint = prior.of_means.precision + point.weight * heavy, {}  # A normal stands in for each t.
        if self.shared:
            share = point.temperature if point.weight > point.temperature else 1.0
            precision = self.mean_prior.precision() + share * point.start.precision
            directions = self.shared_of(np.linalg.inv(np.linalg.cholesky(precision))).copy()
            joint[SHARED] = _joint_move(prior, partial(propose_along, directions, scratch))
        if point.weight > point.temperature or point.temperature * point.start.group_share > POOLED:
            joint["shift"] = _joint_move(prior, partial(propose_shift, prior, rough, information, scratch))
            joint["rescale"] = _joint_move(prior, partial(propose_rescale, prior, information, scratch), True)
        return GroupMoves(partial(gibbs_step, prior, new_scratch(GroupScratch, self._scratch_entries)), joint)

    def _draw_population(self, streams: Streams) -> tuple[Floats, Floats]:
        """Draw β and Σ from the prior, with the draws along the first axis."""
        theta = self.draw(streams)
        return theta.coefficients.T, theta.covariances[0].T


def _joint_move(prior: Tempered, step: partial[None], changes_covariance: bool = False) -> JointMove:
    """Make a joint move from a kernel that proposes θ, by adding the prior's part to its ratio."""

    def propose(theta: ThetaTiles, size: float, keys: Keys) -> Floats:
        ratio = np.zeros((len(keys) // WIDTH, WIDTH))
        step(theta, size, keys, ratio)
        add_log_ratio(prior, theta, changes_covariance, ratio)
        return ratio

    return JointMove(propose, changes_covariance)
