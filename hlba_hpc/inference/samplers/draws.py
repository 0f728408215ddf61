"""Posterior draws from the samplers' traces."""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.hierarchy import Hierarchy
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.numerics import algebra

_ENOUGH = 4000  # draws from one trace, to fit a proposal on


def draws_of(hierarchy: Hierarchy, trace: Cloud) -> Draws:
    """Turn a trace into draws of the design's own parameters."""
    alpha, log_likelihood = hierarchy.parameters(trace.alpha), trace.log_likelihood + trace.correction
    if hierarchy.fixed:
        log_likelihood -= hierarchy.log_heavy_tails(trace.alpha.reshape(-1, hierarchy.size).T).reshape(
            log_likelihood.shape
        )
        return Draws.of_subjects(alpha, log_likelihood)
    covariance = algebra.inverse(algebra.cholesky(trace.flat().precision.T)).T.reshape(trace.precision.shape)
    return Draws(*hierarchy.as_stated(trace.coefficients, covariance), alpha, log_likelihood)


def pooled_draws(context: Context, traces: Sequence[Cloud]) -> Cloud:
    """This rank's share of the traces' finite states, thinned, in an order that the ranks don't affect."""
    world, parts = context.world, []
    for trace in traces:
        thin = math.ceil(world.sizes(len(trace)).sum() * trace.alpha.shape[1] / _ENOUGH)
        parts.append(trace.part(np.s_[:, ::thin]).flat().map(world.collect))
    whole = Cloud.join(parts)
    finite = np.isfinite(whole.alpha.sum(axis=(1, 2)) + whole.precision.sum(axis=(1, 2)))
    whole = whole.part(finite)
    return whole.part(world.share(len(whole)))
