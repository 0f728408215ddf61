"""Whether two sets of chains hold the same distribution, and how long chains remember where they were.

Both look at θ's summaries and at every parameter of every subject. Each rank takes a share of the subjects.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.moves.cloud import Cloud

_TAIL = 0.03  # the share of the draws at each end that counts as a tail
# Differences this small don't matter: in the mean and the mean distance from it, in SDs, and in each tail.
_TOLERANCES = np.array([0.12, 0.08, 0.01, 0.01])[:, None]
_WATCHED_SIGMAS = 2.0  # for a watched subject's retreat from its wall, over two rounds
_LOOKS_AFTER_CREEPING = 2
_HELP = 2.0  # the standard errors that tempered particles can add to a drift


@dataclass(frozen=True)
class Difference:
    sigmas: float  # standard errors by which it exceeds the tolerance
    name: str  # of the parameter
    of_subjects: float  # the most among the subjects' own parameters


@dataclass(frozen=True)
class Watch:
    """Subjects that were pressed against a wall. Their draws may creep away from it, as far in a round as the
    proposals newly reach, and that is too little to show among all parameters, or in one round.
    """

    subjects: Ints
    away: Floats  # (those subjects, parameters): the normal of each one's wall
    distances: Floats  # along those, in up to three rounds: (rounds, chains, those subjects)
    owed: int = 1  # quiet looks, before they count as still

    @classmethod
    def of(cls, away: Floats) -> "Watch":
        """The subjects whose rows aren't zero."""
        subjects = np.flatnonzero(away.any(axis=1))
        return cls(subjects, away[subjects], np.empty(0))

    def after(self, context: Context, trace: Cloud) -> "Watch":
        """Once a look has shown creeping, a single quiet one is more likely chance than its end."""
        own = np.ascontiguousarray(trace.alpha[:, :, self.subjects] * self.away).sum(axis=3)
        distances = np.stack([*self.distances[-2:], context.world.collect(own).mean(axis=1)])
        if len(distances) < 3:
            return replace(self, distances=distances)
        change = distances[2] - distances[0]
        limit = math.sqrt(_WATCHED_SIGMAS**2 + 2 * math.log(len(self.subjects)))  # for the largest of them
        crept = np.any(change.mean(axis=0) > limit * change.std(axis=0, ddof=1) / math.sqrt(len(change)))
        return replace(self, distances=distances, owed=_LOOKS_AFTER_CREEPING if crept else self.owed - 1)

    @property
    def crept(self) -> bool:
        """At the last look."""
        return self.owed == _LOOKS_AFTER_CREEPING

    @property
    def is_still(self) -> bool:
        return self.owed <= 0


def largest_difference(context: Context, one: Cloud, other: Cloud) -> Difference:
    """In means, spreads or tails, between two traces of independent chains.

    Of two traces with n chains and more, chain k of the longer may continue chain k mod n of the other,
    since errors come from their differences.
    """
    return _largest(context, _for_each_parameter(context, [one, other], _sigmas))


def largest_drift(context: Context, before: Cloud, chains: Cloud, tempered: Cloud) -> Difference:
    """Of two later clouds together from a trace, where the chains that went on from it lean the same way.

    Resampled particles have ancestors in common, so a clump of them alone is weak evidence.
    """

    def sigmas(one: Floats, both: Floats) -> Floats:
        pooled = _sigmas(one, both)
        return pooled if pooled.max() < _HELP else np.minimum(pooled, _sigmas(one, both[:, :1]) + _HELP)

    return _largest(context, _for_each_parameter(context, [before, Cloud.trace([chains, tempered])], sigmas))


def largest_autocorrelation(context: Context, trace: Cloud) -> float:
    """The largest autocorrelation across half of the trace. It is 1 for chains that never meet."""
    return float(_for_each_parameter(context, [trace], _autocorrelation).max())


def _largest(context: Context, sigmas: Floats) -> Difference:
    worst = int(np.argmax(sigmas))
    subjects = sigmas[-context.hierarchy.subjects * context.hierarchy.size :]
    return Difference(float(sigmas[worst]), _name(context, worst), float(subjects.max()))


def _sigmas(one: Floats, other: Floats) -> Floats:
    one, other = (np.ascontiguousarray(x.transpose(2, 1, 0)) for x in (one, other))  # chains last, for speed
    both = np.sort(np.concatenate([x.reshape(len(x), -1) for x in (one, other)], axis=1))[:, None, None]
    centre, spread, count = both.mean(axis=3), both.std(axis=3) + 1e-300, min(one.shape[2], other.shape[2])
    in_tail = math.ceil(_TAIL * (both.shape[3] - 1))
    low, high = both[..., in_tail], both[..., -1 - in_tail]

    def by_chain(x: Floats) -> Floats:
        z = ((x - centre) / spread).clip(-4, 4)
        means = np.stack([part.sum(axis=1) for part in (z, np.abs(z), x < low, x > high)]) / x.shape[1]
        return means[..., : x.shape[2] // count * count].reshape(4, len(x), -1, count).mean(axis=2)

    differences = by_chain(one) - by_chain(other)
    error = differences.std(axis=2, ddof=1) / math.sqrt(count) + 1e-3 * _TOLERANCES
    # A small cloud may by chance have no draw in a tail, and then shows no variance there.
    binomial = _TAIL * (1 - _TAIL) * sum(1 / x[0].size for x in (one, other))
    error[2:] = np.maximum(error[2:], np.sqrt(binomial))
    return ((np.abs(differences.mean(axis=2)) - _TOLERANCES) / error).max(axis=0)


def _autocorrelation(x: Floats) -> Floats:
    lag = x.shape[1] // 2
    z = np.clip((x - x.mean(axis=(0, 1))) / (x.std(axis=(0, 1)) + 1e-300), -3, 3)
    return (z[:, lag:] * z[:, :-lag]).mean(axis=(0, 1)) / ((z * z).mean(axis=(0, 1)) + 1e-300)


def _for_each_parameter(context: Context, traces: Sequence[Cloud], measure: Callable[..., Floats]) -> Floats:
    """`measure` takes each trace's values as (chains, snapshots, parameters). The order is `_name`'s."""
    world, size = context.world, context.hierarchy.size
    group = []
    for trace in traces:
        summaries = world.collect(trace.flat().summaries())
        group.append(summaries.reshape(-1, trace.alpha.shape[1], summaries.shape[1]))
    shares = [
        world.transpose(np.ascontiguousarray(trace.alpha[..., :size].swapaxes(1, 2))) for trace in traces
    ]
    subjects = [measure(*map(np.ascontiguousarray, own)) for own in zip(*shares, strict=True)]
    of_group = np.zeros(group[0].shape[2]) if context.hierarchy.fixed else measure(*group)
    return np.nan_to_num(np.r_[of_group, world.collect(np.concatenate([[], *subjects]))], nan=np.inf)


def _name(context: Context, place: int) -> str:
    hierarchy = context.hierarchy
    varying = hierarchy.names[: hierarchy.size]
    of_group = [
        *(f"the group's {name}" for name in hierarchy.names),
        *(f"the variance of {name}" for name in varying),
        "the covariance between subjects",
    ]
    if place < len(of_group):
        return of_group[place]
    subject, parameter = divmod(place - len(of_group), hierarchy.size)
    return f"{varying[parameter]} of subject {context.design.trials.subjects[subject]}"
