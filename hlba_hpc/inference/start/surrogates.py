"""Keeping each subject's surrogate likelihood close to the exact one, where the pilot's chains are."""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.contract import Compression
from hlba_hpc.inference.moves.evaluating import log_likelihoods
from hlba_hpc.inference.particles import Trace

STUDY_VARIANCE = 0.2  # If the surrogates' summed error varies this little, a stage or two corrects it.
_SLACK = 2.0  # A variance over a few chains is noisy, so it must be this many times too large to count.


def refined(context: Context, old: Compression, trace: Trace, fit_all: bool) -> tuple[Compression, Trace]:
    """Give a finer level and a new coreset to each subject whose surrogate errs too much on the trace.

    The group can draw a subject far from where their level was chosen. With `fit_all`, every subject gets a
    coreset. The trace comes back with its likelihoods under the new surrogates.
    """
    likelihood, world, last, draws = context.likelihood, context.world, trace.last(), trace.flat()
    if likelihood.surrogate(old, world) is likelihood:
        return old, trace
    errors = world.collect(log_likelihoods(likelihood, last.alpha, world) - last.log_likelihood)
    # Alike subjects move together, and then their errors' sum varies more than their variances add up to.
    own, limit = errors.var(axis=0), STUDY_VARIANCE / context.group.subjects
    is_coarse = ~(own * max(errors.sum(axis=1).var() / own.sum(), 1.0) < _SLACK * limit)
    if not (fit_all or is_coarse.any()):
        return old, trace

    levels, coresets = np.minimum(old.levels + is_coarse, likelihood.exact_level), list[Floats]()
    for j, alpha in zip(context.subjects, world.transpose(draws.alpha), strict=True):
        if levels[j] == likelihood.exact_level:
            coresets.append(np.empty(0))
        elif fit_all or is_coarse[j]:  # Each finer level asks more of the coreset too.
            coresets.append(likelihood.coreset(j, int(levels[j]), alpha.T, limit * 0.7 ** levels[j]))
        else:
            coresets.append(old.coresets[j])
    new = Compression(levels, tuple(world.collect_objects(coresets)))
    values = log_likelihoods(likelihood.surrogate(new, world), draws.alpha, world)
    return new, replace(trace, log_likelihood=values.reshape(trace.log_likelihood.shape))
