"""Posterior draws from the samplers' traces."""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.inference.group.contract import GroupPrior
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.parallel.world import World

ENOUGH_DRAWS = 4000  # More hardly improve a proposal or a bridge, and the default chains have no more.


def draws_of(group: GroupPrior, trace: Trace) -> Draws:
    """Turn a trace into draws of the parameters as users see them."""
    states = trace.flat()
    draws = Draws(
        *group.as_reported(states.theta(), states.subjects()), states.log_likelihood + states.correction
    )
    return draws.map(lambda x: np.ascontiguousarray(x).reshape(len(trace), trace.snapshots, *x.shape[1:]))


def pooled_states(traces: Sequence[Trace], world: World) -> Particles:
    """Give this rank's share of the traces' states, thinned, in an order that the ranks don't affect."""
    parts = []
    for trace in traces:
        thin = math.ceil(world.sizes(len(trace)).sum() * trace.snapshots / ENOUGH_DRAWS)
        parts.append(trace.part(np.s_[:, ::thin]).flat().collected(world))
    whole = Particles.join(parts)
    return whole.part(world.share(len(whole)))
