"""Cut runs of like trials into the short segments that the kernels add up."""

import numpy as np

from hlba_hpc.families.loops.inputs import ABSENT, MOST_TABLED, TABLED, Nodes, Runs, Segments

_LONGEST = 32  # nodes


def segments_of(runs: Runs, nodes: Nodes) -> Segments:
    """Cut and order the runs: a subject's trials by kind and longest first, and then its chances in turn."""
    pieces = -(-np.diff(nodes.first) // _LONGEST)
    run = np.repeat(np.arange(len(pieces)), pieces)
    node = nodes.first[run] + _LONGEST * (np.arange(len(run)) - (np.cumsum(pieces) - pieces)[run])
    size = np.minimum(nodes.first[run + 1] - node, _LONGEST)
    subject = np.searchsorted(runs.first, run, side="right") - 1
    racers = (runs.race[run, :, 0] != ABSENT).sum(axis=1)
    is_chance = (runs.until[run] > 0) | (runs.repeats[run] != 0)
    kind = 4 * racers + 2 * is_chance + (runs.response[run] >= 0)
    order = np.lexsort((-size * ~is_chance, kind * ~is_chance, is_chance, subject))
    run, node, size, racers, kind = (part[order] for part in (run, node, size, racers, kind))
    follows = (kind == np.roll(kind, 1)) & (size <= np.roll(size, 1))

    race = runs.race[run]
    rows, inverse, uses = np.unique(race, return_inverse=True, return_counts=True)
    uses[rows == ABSENT] = 0
    common = np.argsort(-uses, kind="stable")[:MOST_TABLED]
    common = common[uses[common] > 2 * (len(runs.first) - 1)]
    codes = rows.copy()
    codes[common] = TABLED - np.arange(len(common))
    first = np.searchsorted(subject, np.arange(len(runs.first)))
    return Segments(first, run, node, size, racers, follows, codes[inverse].reshape(race.shape), rows[common])
