"""What posterior draws teach the samplers: the moves' proposals, and the start of the path.

They are always fitted on other particles than those they later move. Fitting them on the same ones biases
the evidence upward, by more than replicates reveal.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.shared_offset import SharedOffset, fit_offset
from hlba_hpc.inference.adaptation.subject_normals import Normals, SubjectDraws, fit_normals
from hlba_hpc.inference.adaptation.subject_start import SubjectStart
from hlba_hpc.inference.adaptation.trade_offs import TradeOffs
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.contract import GroupDensity
from hlba_hpc.inference.likelihood.contract import LinearLimits, Support
from hlba_hpc.inference.particles import Particles
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.student import dof_for


class SubjectFits(NamedTuple):
    """All that is fitted to each subject's draws. Every array in it has subjects along its first axis."""

    offset: SharedOffset
    coordinates: Coordinates
    normals: Normals
    trade_offs: TradeOffs


@dataclass(frozen=True)
class Proposals:
    """The moves' proposals and the path's start, as fitted to draws of the subjects and the group."""

    subjects: SubjectFits
    jumps: Jumps
    subject_start: SubjectStart
    group_start: GroupDensity

    @cached_property
    def mean_precisions(self) -> tuple[Floats, Floats]:
        """The precision of an average subject's likelihood, and that of their marginal posterior."""
        normals = self.subjects.normals
        return normals.precision.mean(axis=0), normals.marginal_precision.mean(axis=0)


def fit_proposals(context: Context, draws: Particles, jumps: Jumps) -> Proposals:
    """Fit proposals to every rank's share of posterior draws, and refit the jumps. Ranks split subjects."""
    group, world, draws = context.group, context.world, draws.sound(context.world)
    theta, own = draws.collected_theta(world), []
    by_subject = world.transpose(draws.alpha), world.transpose(draws.log_likelihood)
    for j, alpha, values in zip(context.subjects, *by_subject, strict=True):
        subject = SubjectDraws(alpha.T.copy(), values, *group.normal_of(theta, j))
        own.append(_fit_subject(context.likelihood.support(j), subject))
    fits: SubjectFits = _concatenated(world.collect_objects([_concatenated(own)] if own else []))

    if jumps.has_rivals.any():
        alpha = np.moveaxis(world.collect(np.ascontiguousarray(draws.alpha[:, jumps.has_rivals])), 0, -1)
        offset = SharedOffset._make(part[jumps.has_rivals] for part in fits.offset)
        jumps = jumps.refitted(alpha[:, : group.size] - offset.at(alpha[0, group.size :]))
    # Where a likelihood is flat, as towards A = 0, only the others bound α_j. So few give it heavy tails.
    dof = dof_for(group.size, max(group.subjects, 4))
    start = SubjectStart.of(fits.normals.marginal_mean, fits.normals.marginal_precision, dof)
    return Proposals(fits, jumps, start, group.fit_start(theta, fits.normals.precision))


def _fit_subject(support: Support, draws: SubjectDraws) -> SubjectFits:
    """Fit one subject's proposals. They only guide the moves, so where that fails, broad ones will do."""
    size = len(draws.group_mean)
    with contextlib.suppress(np.linalg.LinAlgError):
        fits = _fit_within(support.limits(draws.alpha.mean(axis=1), size), support, draws)
        np.linalg.cholesky(fits.normals.marginal_precision)
        if _is_finite(fits):
            return fits
    limits = support.limits(support.guess.centre, size)
    return _fit_within(limits.only(np.zeros(len(limits.offset), bool)), support, _broadened(support, draws))


def _fit_within(limits: LinearLimits, support: Support, draws: SubjectDraws) -> SubjectFits:
    """Take away what the shared parameters explain, and fit the rest within these limits."""
    size = len(draws.group_mean)
    offset, limits = fit_offset(limits, draws.alpha, size)
    explained = offset.at(draws.alpha[size:])[0]
    left = replace(draws, alpha=draws.alpha[:size] - explained, group_mean=draws.group_mean - explained)
    return SubjectFits(offset, *fit_normals(limits, left), TradeOffs.fit(left.alpha, support.is_log[:size]))


def _broadened(support: Support, draws: SubjectDraws) -> SubjectDraws:
    """Stand in for a subject's draws with independent normals, under a group as wide as a first guess."""
    (guess, width), count = support.guess, max(draws.alpha.shape[1], 20 * len(draws.alpha))
    alpha = np.where(np.isfinite(draws.alpha), draws.alpha, guess[:, None])
    low, centre, high = np.quantile(alpha, [0.16, 0.5, 0.84], axis=1)[..., None]
    spread = np.clip((high - low) / 2, 0.01 * width[:, None], width[:, None])
    noise, size = np.random.default_rng(0).standard_normal((len(centre), count)), len(draws.group_mean)
    group = (algebra.spread(part, count) for part in (centre[:size, 0], np.diag((2 * width[:size]) ** -2.0)))
    return SubjectDraws(centre + spread * noise, -0.5 * (noise**2).sum(axis=0), *group)


def _concatenated(records: Sequence[Any]) -> Any:
    """Join nested named tuples of arrays along their first axis."""
    if isinstance(records[0], tuple):
        return type(records[0])(*map(_concatenated, zip(*records, strict=True)))
    return np.ascontiguousarray(np.concatenate(records))


def _is_finite(record: Any) -> bool:
    """Say whether every number in nested tuples of arrays is finite."""
    return all(map(_is_finite, record)) if isinstance(record, tuple) else bool(np.isfinite(record).all())
