"""Some particles on the move, in tiles for the kernels. A member of a team holds its own subjects."""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.moves import conditional, group_kernels, joint, subjects
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.moves.conditional import MIXED, REST, STANDARD, Points
from hlba_hpc.inference.moves.gibbs import groups_of, work_for
from hlba_hpc.inference.moves.group_kernels import CURRENT, PROPOSED, Groups
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.shortcuts import Shortcuts
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.numerics.vectors import WIDTH
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World, in_one_message

_NUMBERS = 3_000_000  # in a batch, if it can be helped; glibc reuses blocks of up to 4 million
_FEWEST, _MOST = 32, 128  # particles; the likelihood is slower on fewer


def batches(target: Target, count: int, candidates: int, members: int = 1) -> list[slice]:
    """Runs of particles that are small enough to bound memory. There is one even for no particles."""
    size = target.hierarchy.size
    each = math.ceil(target.hierarchy.subjects / members) * (
        size * size // 2 + (2 * size + 8) * (candidates + 3)
    )
    width = min(_NUMBERS // each // _FEWEST * _FEWEST, _MOST) or (_FEWEST if each < _NUMBERS / 4 else WIDTH)
    return [slice(first, first + width) for first in range(0, max(count, 1), width)]


class Batch:
    """`candidates` counts the new ones in conditional Monte Carlo, and `mixture` is as in `Tuning`."""

    def __init__(
        self,
        target: Target,
        cloud: Cloud,
        keys: Keys,
        team: Team | None = None,
        candidates: int = 0,
        mixture: float = 0.5,
    ) -> None:
        hierarchy, self.target, self.count = target.hierarchy, target, len(cloud)
        self.team = team = team or Team.of(World(), len(cloud), hierarchy.subjects)
        self._first, self._subjects = team.subjects.start, target.subjects(mixture, team.subjects)
        self._streams, self._work = Streams(tiles.in_blocks(keys).ravel()), work_for(hierarchy, candidates)
        self._groups, self._call = groups_of(target.level, cloud.coefficients, cloud.precision), Shortcuts()

        alpha = tiles.in_blocks(cloud.alpha)
        self._shape = shape = alpha.shape[:2]
        size, layers = hierarchy.size * WIDTH, candidates + 3  # the last keeps the state for `confirm`
        lengths = (alpha.shape[2] * WIDTH, STANDARD + size, WIDTH)
        self._points = Points(*(tiles.empty(layers, *shape, length) for length in lengths))
        self._alpha = self._points.alpha.reshape(layers, *alpha.shape)
        self._alpha[CURRENT] = alpha
        self._points.log_likelihood[CURRENT] = tiles.in_blocks(cloud.log_likelihood)
        self._correction = tiles.in_blocks(cloud.correction).copy()
        self._roots = tiles.empty(*shape, tiles.root_length(hierarchy.size) + size + WIDTH)
        self._terms, self._ratio = tiles.empty(*shape, WIDTH), tiles.empty(shape[0], WIDTH)

    def cloud(self) -> Cloud:
        size, groups = self.target.hierarchy.size, self._groups
        coefficients = groups.coefficients[CURRENT].reshape(
            self._shape[0], len(self.target.level.shift), WIDTH
        )
        precision = groups.precision[CURRENT].reshape(self._shape[0], size, size, WIDTH)
        own = (self._alpha[CURRENT], self._points.log_likelihood[CURRENT], self._correction)
        return Cloud(*(self.rows(part) for part in (coefficients, precision, *own)))

    def rows(self, blocks: Floats) -> Floats:
        """With the particles along the first axis."""
        return tiles.in_rows(blocks, self.count)

    def gibbs(self) -> None:
        """It needs all of a particle's subjects, so here the members of a team split the particles."""
        if self.target.hierarchy.fixed:
            return
        team, level, alpha = self.team, self.target.level, self._points.alpha[CURRENT]
        if team.is_alone:
            self._call(group_kernels.gibbs)(level, alpha, self._groups, self._streams.branch(), self._work)
            return
        blocks = team.ranks.share(len(alpha))
        alpha = np.ascontiguousarray(team.ranks.transpose(alpha.swapaxes(0, 1), team.subjects_of))
        own = Groups._make(part[:, blocks].copy() for part in self._groups)
        self._call(group_kernels.gibbs)(
            level, alpha, own, self._streams.branch()[blocks.start * WIDTH :], self._work
        )
        drawn = in_one_message(team.ranks.collect, [part[CURRENT] for part in own])
        for part, new in zip(self._groups, drawn, strict=True):
            part[CURRENT] = new

    def condition(self) -> None:
        """The subjects' moves need this after any change of θ, and the joint moves after any of Σ."""
        self._call(conditional.condition)(
            self._subjects, self._first, self._groups, self._points, self._roots, self._work
        )

    def propose(self, sizes: Floats, steps: int, candidates: int) -> None:
        given = (self._subjects, self.target.leaps, self._first, self._groups, self._roots)
        self._call(subjects.propose)(
            *given, sizes, steps, candidates, self._points, self._streams.branch(), self._work
        )
        layers = slice(1, 1 + steps + candidates)
        self._evaluate(self.target.surrogate, layers, self._points.log_likelihood[layers])

    def move_subjects(self, sizes: Floats, steps: int, candidates: int) -> Floats:
        """Tiles that say where a candidate was taken, and where a plain local step was."""
        target, points, moved = self.target, self._points, np.zeros((*self._shape, 2 * WIDTH))
        delayed = target.exactness and target.exact is not target.surrogate
        if delayed:
            for part in points:
                part[-1] = part[CURRENT]
        # Delayed acceptance costs one exact likelihood. It needs the steps before it to read the same
        # backwards, so that together they are reversible.
        for turn in [(steps, candidates), (steps, 0)] if delayed and steps else [(steps, candidates)]:
            self.propose(sizes, *turn)
            branch = self._streams.branch()
            self._call(subjects.choose)(
                float(target.temperature), self._first, *turn, points, branch, moved, self._work
            )
        if delayed:
            correction, kept = self._correction_of(CURRENT), self._terms
            ratio, branch = target.exactness * (correction - self._correction), self._streams.branch()
            self._call(subjects.confirm)(
                ratio, self._first, len(points.alpha) - 1, points, branch, kept, self._work
            )
            np.copyto(self._correction, correction, where=kept > 0)
            moved[..., :WIDTH] *= kept
        return moved

    def move_jointly(self, move: int, size: float) -> Floats:
        """Tiles that say which particles moved."""
        target, groups, points, work = self.target, self._groups, self._points, self._work
        branch, moved = self._streams.branch, np.ones(self._ratio.shape)
        self._call(joint.propose)(move, size, target.level, target.steps, groups, branch(), self._ratio, work)
        self._call(subjects.carry)(move, self._subjects, self._first, groups, self._roots, points, work)
        self._evaluate(target.surrogate, PROPOSED, points.log_likelihood[PROPOSED])
        self._call(subjects.carried_terms)(float(target.temperature), points, self._terms)
        self._call(joint.judge)(self._ratio, self.team.summed(self._terms), branch(), moved, work)
        if target.exactness and target.exact is not target.surrogate:
            blocks, lanes = np.divmod(np.flatnonzero(moved.ravel()[: self.count]), WIDTH)
            alpha = np.moveaxis(self._alpha[PROPOSED][blocks, ..., lanes], 0, -1)
            correction = self._correction.copy()
            surrogate = points.log_likelihood[PROPOSED][blocks, :, lanes]
            correction[blocks, :, lanes] = target.exact(alpha, self._first).T - surrogate
            terms = self.team.summed(target.exactness * (correction - self._correction))
            self._call(joint.judge)(np.zeros(moved.shape), terms, branch(), moved, work)
            np.copyto(self._correction, correction, where=moved[:, None] > 0)
        self._call(subjects.adopt_all)(moved, groups, points)
        return moved

    def against_start(self) -> Floats:
        """log N(α_j; θ) − log q_j(α_j), as (particles, subjects)."""
        alpha = self._points.alpha[CURRENT]
        conditional.against_start(self._subjects, self._first, self._groups, alpha, self._terms, self._work)
        return self.rows(self._terms)

    def log_marginal(self) -> Floats:
        """As (particles, subjects): a cheap stand-in for log p(y_j | θ), up to a constant."""
        return self.rows(self._roots[..., -WIDTH:])

    def candidates(self, count: int) -> tuple[Floats, Floats, Floats]:
        """New ones, as `weighed` gives them."""
        self.propose(np.zeros(0), 0, count)
        return self.weighed(slice(1, 1 + count))

    def weighed(self, layers: slice) -> tuple[Floats, Floats, Floats]:
        """Their α, log likelihoods and log importance weights, as (layers, subjects, ..., particles)."""
        record, values = self._points.record[layers], self._points.log_likelihood[layers]
        log_weights = (
            self.target.temperature * values + record[..., REST:MIXED] - record[..., MIXED : MIXED + WIDTH]
        )
        parts = (self._alpha[layers], values, np.fmax(log_weights, -np.inf))
        alpha, values, log_weights = (np.moveaxis(self.rows(part.swapaxes(0, 1)), 0, -1) for part in parts)
        return alpha, values, log_weights

    def _correction_of(self, layer: int) -> Floats:
        exact = np.empty(self._terms.shape)
        self._evaluate(self.target.exact, layer, exact)
        return exact - self._points.log_likelihood[layer]

    def _evaluate(self, likelihood: Likelihood, layers: int | slice, out: Floats) -> None:
        alpha = self._alpha[layers]
        if self.count < WIDTH:  # a lone block's idle lanes would cost as much as the others
            out[..., : self.count], out[..., self.count :] = (
                likelihood(alpha[..., : self.count], self._first),
                0,
            )
        else:
            stacked = alpha.reshape(-1, *alpha.shape[-3:])
            likelihood.evaluate(stacked, self._first, out.reshape(-1, *out.shape[-2:]))
