"""Whether two sets of chains hold the same distribution, and whether the chains of one set ever meet."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.particles import Trace

SUSPECT = 3.0  # Where a false alarm costs only time, so many standard errors call for more work.
_TAIL = 0.03  # A tail is this share of the draws, which leaves a few of them in it among 128 particles.
# Smaller differences change no conclusion: in the mean and the spread, in SDs, and in each tail's share.
_TOLERANCES = np.array([0.12, 0.08, 0.01, 0.01])[:, None]


class Worst(NamedTuple):
    """The largest value of some measure, and the parameter that has it."""

    value: float
    name: str


def largest_difference(context: Context, one: Trace, other: Trace) -> Worst:
    """Compare every mean, spread and tail between two traces, in standard errors beyond their tolerances.

    Of two traces with n chains and more, chain k of the longer may continue chain k mod n of the other,
    since errors come from their differences.
    """
    world, group, of_group = context.world, context.group, []
    for trace in (one, other):
        summaries = group.summaries(trace.flat().theta())
        of_group.append(world.collect(summaries.reshape(len(trace), trace.snapshots, summaries.shape[1])))
    sigmas = np.nan_to_num(_sigmas_apart(*of_group), nan=np.inf).tolist() if group.summary_names else []
    return max([_worst_subject(context, _sigmas_apart, one, other), *map(Worst, sigmas, group.summary_names)])


def largest_autocorrelation(context: Context, trace: Trace) -> Worst:
    """Correlate every subject's parameters across half of a trace. Chains that never meet give 1."""

    def autocorrelation(x: Floats) -> Floats:
        z, lag = x - x.mean(axis=(0, 1)), x.shape[1] // 2
        return (z[:, lag:] * z[:, :-lag]).mean(axis=(0, 1)) / (z * z).mean(axis=(0, 1))

    return _worst_subject(context, autocorrelation, trace)


def _worst_subject(context: Context, measure: Callable[..., Floats], *traces: Trace) -> Worst:
    """Measure each subject's (chains, snapshots, parameters) in the traces. Each rank takes its share."""
    world, size = context.world, context.group.size
    by_subject = (
        world.transpose(np.ascontiguousarray(trace.alpha[..., :size].swapaxes(1, 2))) for trace in traces
    )
    own = [measure(*map(np.ascontiguousarray, draws)) for draws in zip(*by_subject, strict=True)]
    values = np.nan_to_num(world.collect(np.concatenate([[], *own])), nan=np.inf)
    subject, parameter = divmod(int(values.argmax()), size)
    name = f"{context.group.names[parameter]} of subject {context.likelihood.subjects[subject]}"
    return Worst(float(values.max()), name)


def _sigmas_apart(one: Floats, other: Floats) -> Floats:
    """Give each parameter's largest difference in standard errors, from (chains, snapshots, parameters)."""
    one, other = (np.ascontiguousarray(x.transpose(2, 1, 0)) for x in (one, other))  # Chains last is quicker.
    both = np.sort(np.concatenate([x.reshape(len(x), -1) for x in (one, other)], axis=1))[:, None, None]
    centre, spread, count = both.mean(axis=3), both.std(axis=3) + 1e-300, min(one.shape[2], other.shape[2])
    in_tail = math.ceil(_TAIL * (both.shape[3] - 1))
    low, high = both[..., in_tail], both[..., -1 - in_tail]

    def statistics_by_chain(x: Floats) -> Floats:
        z = ((x - centre) / spread).clip(-4, 4)
        means = np.stack([part.sum(axis=1) for part in (z, np.abs(z), x < low, x > high)]) / x.shape[1]
        return means[..., : x.shape[2] // count * count].reshape(4, len(x), -1, count).mean(axis=2)

    differences = statistics_by_chain(one) - statistics_by_chain(other)
    error = differences.std(axis=2, ddof=1) / math.sqrt(count) + 1e-3 * _TOLERANCES
    # A few particles may by chance have no draw in a tail, and then show no variance there.
    binomial = _TAIL * (1 - _TAIL) * sum(1 / x[0].size for x in (one, other))
    error[2:] = np.maximum(error[2:], np.sqrt(binomial))
    return ((np.abs(differences.mean(axis=2)) - _TOLERANCES) / error).max(axis=0)
