"""Compress a likelihood, so that a few weighted times stand in for all the trials of a run.

Within a run the log density is a smooth function of RT, so a Gauss rule for the run's own distribution
of RTs integrates it with few nodes. The rule is built in log(RT − 0.7·fastest RT), which spreads out the
steep leading edge. The fastest trials stay as they are, so the limit that they
set on the non-decision time is exact.

With contaminants to explain the other nodes, a spike of density on one node would be a peak of any height. A
node stands for the trials around it, so its density counts as no more than fits between it and its
neighbours.
"""

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.loops.inputs import Nodes
from hlba_hpc.inference.likelihood.chances import NODES, unit_rule

LEVELS = ((1, 3), (1, 5), (2, 6), (3, 9), (6, 14), (16, 24), (64, 32))
"""From coarse to fine, a level keeps so many of the fastest trials, and has so many nodes for the rest."""

EXACT = len(LEVELS)

_INTEGRAL_NODES = (12, 12, 16, 20, 24, 32, 48, NODES)  # An integral has this many at each level.


def compress(nodes: Nodes, levels: Ints, is_integral: Flags) -> Nodes:
    """Compress each run's nodes to its level. One that is short already, or at EXACT, stays as it is."""
    sizes = np.diff(nodes.first)
    budget = np.array([*map(sum, LEVELS), len(nodes.rt)])[levels]
    budget = np.where(is_integral, np.array(_INTEGRAL_NODES)[levels], budget)
    counts = np.minimum(sizes, budget)
    first = np.r_[0, np.cumsum(counts)]
    source = np.arange(first[-1]) + np.repeat(nodes.first[:-1] - first[:-1], counts)
    rt, weight, guess, ceiling = (part[source] for part in nodes[1:])
    for run in np.flatnonzero(is_integral):
        own, (points, weights) = slice(first[run], first[run + 1]), unit_rule(int(counts[run]))
        rt[own], weight[own] = points, np.sign(weight[own]) * weights
    for run in np.flatnonzero((sizes > budget) & ~is_integral):
        kept, count = LEVELS[levels[run]]
        old = slice(nodes.first[run] + kept, nodes.first[run + 1])
        new = slice(first[run] + kept, first[run + 1])
        origin = 0.7 * nodes.rt[nodes.first[run]]
        points, weight[new] = gauss_rule(np.log(nodes.rt[old] - origin), nodes.weight[old], count)
        rt[new] = origin + np.exp(points)
        guess[new] = np.interp(rt[new], nodes.rt[old], nodes.guess[old])
        ceiling[new] = np.minimum(2 / np.maximum(np.diff(rt[new.start - 1 : new.stop]), 1e-9), ceiling[new])
    return Nodes(first, rt, weight, guess, ceiling)


def gauss_rule(x: Floats, weight: Floats, count: int) -> tuple[Floats, Floats]:
    """Find `count` points and weights whose moments to order 2·count − 1 are those of x, by Lanczos."""
    mass = weight.sum()
    basis = np.zeros((count, len(x)))
    basis[0] = np.sqrt(weight / mass)
    for k in range(1, count):
        vector = x * basis[k - 1]
        for _ in range(2):  # One pass leaves too much rounding where times nearly tie.
            vector -= basis @ vector @ basis
        basis[k] = vector / (np.sqrt(vector @ vector) or 1.0)
    points, vectors = np.linalg.eigh(basis * x @ basis.T)
    return np.clip(points, x[0], x[-1]), mass * vectors[0] ** 2
