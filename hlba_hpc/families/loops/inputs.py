"""A design as the kernels read it."""

from typing import NamedTuple

from hlba_hpc.arrays import Flags, Floats, Ints

LINEAR, LOG, INCREMENTS, LOGIT = range(4)

LOG_LIMIT = 30.0
"""Logged values count as at most this far from zero, so that wild proposals can't overflow."""

LEAST_KEPT = 1e-6
"""An RT window counts as keeping at least this share of trials, since a smaller one is lost in rounding."""

NO_CEILING = 1e31

ABSENT = -1
"""In place of the rows of a response that isn't on offer."""

TABLED, MOST_TABLED = -2, 48

EVERYTHING = -1
"""As a set of quantities, with a bit for each."""

# A soft likelihood keeps particles alive far from the posterior.
FLOOR = -500.0  # of a trial: low enough that giving up on a fast one doesn't make a false mode
PENALTY = 100.0  # per trial, for each unit of log distance outside the family's limits


class Rows(NamedTuple):
    """The distinct design rows of all quantities, as one sparse matrix."""

    link: Ints
    offset: Floats
    start: Ints  # row r has the entries from start[r] to start[r + 1]
    column: Ints
    value: Floats
    mirror: Floats  # unless it is NaN, the row's quantity is taken from it
    # On a curve, as `Curve` defines it, the entries from `initial` on lead to the initial value.
    initial: Ints
    rate: Ints  # its column, or -1
    clock: Floats


class Runs(NamedTuple):
    """A run is one subject's trials with the same density function. They differ only in time.

    Some runs add up to a chance instead. First come any integrals of a density, whose nodes lie in (0, 1),
    and then one run of survivor functions. The log of their weighted sum enters `repeats` times. See
    `model.chances`.
    """

    first: Ints  # subject j has the runs from first[j] to first[j + 1]
    race: Ints  # (runs, responses, quantities): the row of each; a compiled family's ABSENT ones are last
    contaminant: Ints  # its row, or -1
    response: Ints  # its place in `race`, which for a compiled family is 0; or -1 for a time-out
    repeats: Floats  # 0, but in the last run of a chance; negative where the likelihood is divided by it
    certain: Floats  # in the last run of a chance: what it has besides its nodes
    guessed: Floats  # likewise: the same chance for a contaminant
    since: Floats  # in an integral: the time at which it begins, unless t0 is later
    until: Floats  # 0, but in an integral: the time at which it ends
    scale: Floats  # of an integral's decision times


class Nodes(NamedTuple):
    """The times of each run, rising. A log likelihood is the weighted sum of the log densities there."""

    first: Ints  # run r has the nodes from first[r] to first[r + 1]
    rt: Floats
    weight: Floats
    guess: Floats  # a contaminant's density
    ceiling: Floats  # the most that a density counts as beside contaminants: see `model.compression`


class Segments(NamedTuple):
    """Runs cut into short pieces, in the order in which they are added. Like ones can share a batch."""

    first: Ints  # subject j has the segments from first[j] to first[j + 1]
    run: Ints
    node: Ints  # its first
    size: Ints
    racers: Ints
    follows: Flags  # it is of the same kind as the one before it, and no longer
    race: Ints  # as in `Runs`, but with TABLED − k for the row common[k]
    common: Ints  # the rows that are worked out once for each subject


class Limits(NamedTuple):
    """Places among the quantities, or -1: of the non-decision time, and of a pair with upper ≥ lower."""

    non_decision: int
    upper: int
    lower: int


class Summands(NamedTuple):
    """All that a sum over trials needs, but for the parameters."""

    rows: Rows
    runs: Runs
    nodes: Nodes
    segments: Segments
    limits: Limits
    soft: bool


class Table(NamedTuple):
    """Single trials. Quantity q of a trial's response k is values[q][trial·steps[q, 0] + k·steps[q, 1]].

    `steps` goes on with those of `rt` and `response`.
    """

    rt: Floats
    response: Ints
    values: tuple[Floats, ...]
    steps: Ints
    answered: bool
