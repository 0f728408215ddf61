"""The kernels' workspace: some particles laid out in tiles, and the steps that moves are made of."""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.contract import JointMove
from hlba_hpc.inference.group.theta import CURRENT, PROPOSED, ThetaTiles, from_tiles, in_tiles
from hlba_hpc.inference.likelihood.contract import LogLikelihood
from hlba_hpc.inference.moves import accepting, proposing, subject_density
from hlba_hpc.inference.moves.long_steps import LongSteps, StepScratch
from hlba_hpc.inference.moves.subject_density import (
    IS_PLAIN,
    LOG_CANDIDATE,
    LOG_PRIOR,
    STANDARD,
    Points,
    SubjectScratch,
    Workspace,
)
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inputs.schema.settings import SmcSettings
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.scratch import new_scratch
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.vectors import WIDTH
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World, in_one_message

_MOST_NUMBERS = 3_000_000  # glibc reuses blocks of up to 4 million numbers, and gives larger ones back.
_FEWEST, _MOST = 32, 128  # The likelihood is slower on fewer particles, and no faster on more.


def batch_slices(target: Target, count: int, candidates: int, members: int = 1) -> list[slice]:
    """Cut `count` particles into batches that are small enough to bound memory. There is always one."""
    size, subjects = target.group.size, math.ceil(target.group.subjects / members)
    each = subjects * (size * size // 2 + (2 * size + 8) * (candidates + 3))
    width = min(_MOST_NUMBERS // each // _FEWEST * _FEWEST, _MOST)
    width = width or (_FEWEST if each < _MOST_NUMBERS / 4 else WIDTH)
    return [slice(first, first + width) for first in range(0, max(count, 1), width)]


class Batch:
    """Particles on the move. A member of a team holds all of their θ, and its own subjects.

    There is room for so many new `candidates`, of which the fitted proposal supplies its share. A step that
    may be refused returns tiles that are 1 where it was accepted.
    """

    def __init__(
        self,
        target: Target,
        particles: Particles,
        keys: Keys,
        team: Team | None = None,
        candidates: int = 1,
        fitted_share: float = SmcSettings.mixture,
    ) -> None:
        self.target, self.count, size = target, len(particles), target.group.size
        self._team = team = team or Team.of(World(), len(particles), target.group.subjects)
        self._first, self._streams = team.subjects.start, Streams(tiles.in_blocks(keys).ravel())

        alpha = tiles.in_blocks(particles.alpha)
        self._shape = shape = alpha.shape[:2]
        layers, lengths = 1 + max(candidates, 1), (alpha.shape[2] * WIDTH, STANDARD + size * WIDTH, WIDTH)
        self._points = Points(*(tiles.empty(layers, *shape, length) for length in lengths))
        self._alpha = self._points.alpha.reshape(layers, *alpha.shape)
        self._alpha[CURRENT] = alpha
        self._points.log_likelihood[CURRENT] = tiles.in_blocks(particles.log_likelihood)
        self._correction = tiles.in_blocks(particles.correction).copy()
        self._theta = in_tiles(particles.theta())

        self._fits = tiles.empty(*shape, tiles.root_length(size) + (size + 1) * WIDTH)
        self._has_new_mean = self._has_new_covariance = True  # The fits are then out of date.
        self._scratch = new_scratch(SubjectScratch, tiles.root_length(size) // WIDTH + candidates)
        self._step_scratch = new_scratch(StepScratch, size + 1)
        given = target.conditionals(fitted_share, team.subjects)
        self._work = Workspace(given, self._first, self._scratch, self._theta, self._points, self._fits)

    def particles(self) -> Particles:
        """Give the present state."""
        theta = from_tiles(self._theta, self.target.group.size, self.count)
        of_group = (
            np.moveaxis(array, -1, 0) for array in (theta.coefficients, theta.precisions, theta.latent)
        )
        own = (self._alpha[CURRENT], self._points.log_likelihood[CURRENT], self._correction)
        return Particles(*map(np.ascontiguousarray, of_group), *map(self.rows, own))

    def rows(self, blocks: Floats) -> Floats:
        """Turn tiles into an array with the particles along the first axis."""
        return tiles.in_rows(blocks, self.count)

    def gibbs(self) -> None:
        """Draw θ given α. That needs all of a particle's subjects, so a team splits the particles for it."""
        team, step, alpha = self._team, self.target.group_moves.gibbs, self._points.alpha[CURRENT]
        keys = self._streams.branch()
        self._has_new_mean = self._has_new_covariance = True
        if team.is_alone:
            step(self._theta, alpha, keys)
            return
        blocks = team.ranks.share(len(alpha))
        alpha = np.ascontiguousarray(team.ranks.transpose(alpha.swapaxes(0, 1), team.subjects_of))
        own = ThetaTiles._make(part[:, blocks].copy() for part in self._theta)
        step(own, alpha, keys[blocks.start * WIDTH : blocks.stop * WIDTH])
        drawn = in_one_message(team.ranks.collect, [part[CURRENT] for part in own])
        for part, new in zip(self._theta, drawn, strict=True):
            part[CURRENT] = new

    def draw_candidates(self, count: int) -> None:
        """Draw so many new values for each subject, beside the current one, with their likelihoods."""
        proposing.propose_candidates(self._conditioned(), count, self._streams.branch())
        layers = slice(1, 1 + count)
        self._evaluate(self.target.surrogate, layers, self._points.log_likelihood[layers])

    def choose_candidate(self, count: int) -> Floats:
        """Let each subject choose among the current value and those candidates, by their weights."""
        moved, temperature = np.empty((*self._shape, WIDTH)), float(self.target.temperature)
        keys = self._streams.branch()
        accepting.choose_candidates(temperature, self._first, self._scratch, self._points, count, keys, moved)
        return moved

    def local_step(self, sizes: Floats) -> Floats:
        """Make a Metropolis–Hastings step of each subject. Only plain steps count as accepted, for tuning."""
        proposals = self.target.proposals
        long_steps = LongSteps(proposals.subjects.trade_offs, proposals.jumps.mixtures)
        keys = self._streams.branch()
        proposing.propose_local_steps(self._conditioned(), sizes, long_steps, self._step_scratch, keys)
        is_plain = self._points.record[PROPOSED, ..., IS_PLAIN : IS_PLAIN + WIDTH]
        return self._accept_each(self._log_ratios()) * is_plain

    def joint_move(self, move: JointMove, size: float) -> Floats:
        """Propose a new θ, carry the subjects to it, and accept or refuse all of that together."""
        work = self._conditioned(needs_centres=False)
        of_group = move.propose(self._theta, size, self._streams.branch())
        proposing.carry_subjects(work, move.changes_covariance)
        moved = self._passes(of_group + self._team.summed(self._log_ratios())[:, 0])
        if self.target.needs_exact:  # Only the proposals that have passed so far cost an exact likelihood.
            blocks, lanes = np.divmod(np.flatnonzero(moved.ravel()[: self.count]), WIDTH)
            exact = self.target.exact(
                np.moveaxis(self._alpha[PROPOSED][blocks, ..., lanes], 0, -1), self._first
            )
            correction = self._correction.copy()
            correction[blocks, :, lanes] = exact.T - self._points.log_likelihood[PROPOSED][blocks, :, lanes]
            moved *= self._passes(
                self._team.summed(self.target.exactness * (correction - self._correction))[:, 0]
            )
            np.copyto(self._correction, correction, where=moved[:, None] > 0)
        accepting.accept_jointly(moved, self._theta, self._points)
        self._has_new_mean, self._has_new_covariance = True, move.changes_covariance
        return moved

    def saved_points(self) -> Points:
        """Copy the current points, for `confirm_exactly`."""
        self._conditioned()
        return Points._make(part[CURRENT].copy() for part in self._points)

    def confirm_exactly(self, saved: Points) -> Floats:
        """Test each subject's moves since `saved` under the exact likelihood, and undo those that fail."""
        for part, old in zip(self._points, saved, strict=True):
            part[PROPOSED], part[CURRENT] = part[CURRENT], old
        correction = np.empty(self._correction.shape)
        self._evaluate(self.target.exact, PROPOSED, correction)
        correction -= self._points.log_likelihood[PROPOSED]
        kept = self._accept_each(self.target.exactness * (correction - self._correction))
        np.copyto(self._correction, correction, where=kept > 0)
        return kept

    def log_start_ratios(self) -> Floats:
        """Give log N(α_j; θ) − log q_j(α_j), as (particles, subjects)."""
        out = np.empty((*self._shape, WIDTH))
        subject_density.log_start_ratios(self._work, out)
        return self.rows(out)

    def rough_log_marginals(self) -> Floats:
        """Give log p(y_j | θ) under the normal approximations, up to a constant, as (particles, subjects)."""
        self._conditioned()
        return self.rows(self._fits[..., -WIDTH:])

    def weighted_points(self, layers: slice) -> tuple[Floats, Floats, Floats]:
        """Give these layers' α, log likelihoods and log weights, as (layers, subjects, ..., particles)."""
        self._conditioned()
        record, values = self._points.record[layers], self._points.log_likelihood[layers]
        log_prior, log_proposal = (record[..., k : k + WIDTH] for k in (LOG_PRIOR, LOG_CANDIDATE))
        log_weights = np.fmax(self.target.temperature * values + log_prior - log_proposal, -np.inf)
        parts = (self._alpha[layers], values, log_weights)
        alpha, values, log_weights = (np.moveaxis(self.rows(part.swapaxes(0, 1)), 0, -1) for part in parts)
        return alpha, values, log_weights

    def _conditioned(self, needs_centres: bool = True) -> Workspace:
        """Give the workspace, with the subjects' proposals fitted to the current θ."""
        if self._has_new_covariance or (needs_centres and self._has_new_mean):
            subject_density.condition(self._work)
            self._has_new_mean = self._has_new_covariance = False
        return self._work

    def _log_ratios(self) -> Floats:
        """Evaluate the proposed points, and give each subject's log Metropolis–Hastings ratio."""
        self._evaluate(self.target.surrogate, PROPOSED, self._points.log_likelihood[PROPOSED])
        ratios = np.empty((*self._shape, WIDTH))
        accepting.log_acceptance_ratios(float(self.target.temperature), self._points, ratios)
        return ratios

    def _accept_each(self, ratios: Floats) -> Floats:
        """Give each subject's proposed point a Metropolis test of its log ratio."""
        moved = np.empty(ratios.shape)
        accepting.accept_each(ratios, self._first, self._scratch, self._points, self._streams.branch(), moved)
        return moved

    def _passes(self, ratio: Floats) -> Floats:
        """Give each particle a Metropolis test of its log ratio. One that isn't finite fails."""
        return 1.0 * (np.isfinite(ratio) & (self._streams.log_uniform(1).reshape(ratio.shape) < ratio))

    def _evaluate(self, likelihood: LogLikelihood, layers: int | slice, out: Floats) -> None:
        """Write the log likelihoods of these layers' points to `out`."""
        alpha = self._alpha[layers]
        if self.count < WIDTH:  # A lone block's idle lanes would cost as much as the others.
            out[..., : self.count] = likelihood(alpha[..., : self.count], self._first)
            out[..., self.count :] = 0
        else:
            likelihood.evaluate(
                alpha.reshape(-1, *alpha.shape[-3:]), self._first, out.reshape(-1, *out.shape[-2:])
            )
