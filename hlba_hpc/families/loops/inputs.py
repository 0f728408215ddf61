"""These types hold a design in the form that the kernels read."""

from typing import NamedTuple

from hlba_hpc.arrays import Flags, Floats, Ints

LINEAR, LOG, INCREMENTS, LOGIT = range(4)

LOG_LIMIT = 30.0
"""Logged values count as at most this far from zero, so that wild proposals can't overflow."""

LEAST_KEPT = 1e-6
"""An RT window counts as keeping at least this share of trials, since a smaller one is lost in rounding."""

NO_CEILING = 1e31

ABSENT = -1
"""This stands in place of the rows of a response that isn't on offer."""

TABLED, MOST_TABLED = -2, 48  # See `Segments.common`.

EVERYTHING = -1
"""A set of quantities has a bit for each, and this is the set of all."""

# A soft likelihood keeps particles alive far from the posterior.
FLOOR = -500.0  # A trial counts no lower. Giving up on a fast one then makes no false mode.
PENALTY = 100.0  # Each trial pays this for each unit of log distance outside the family's limits.


class Rows(NamedTuple):
    """This sparse matrix holds the distinct design rows of all quantities."""

    link: Ints
    offset: Floats
    start: Ints  # Row r has the entries from start[r] to start[r + 1].
    column: Ints
    value: Floats
    mirror: Floats  # Unless it is NaN, the row's value is subtracted from it.
    # On a curve, as `Curve` defines it, the entries from `initial` on lead to the initial value.
    initial: Ints
    rate: Ints  # This is the column of the curve's rate, or -1.
    clock: Floats


class Runs(NamedTuple):
    """A run is one subject's trials with the same density function. They differ only in time.

    Some runs add up to a chance instead. First come any integrals of a density, whose nodes lie in (0, 1),
    and then one run of survivor functions. The log of their weighted sum enters `repeats` times. See
    `likelihood.chances`.
    """

    first: Ints  # Subject j has the runs from first[j] to first[j + 1].
    race: Ints  # It has a row of `Rows` for (runs, responses, quantities). Kernels get ABSENT responses last.
    contaminant: Ints  # This is the row of the share of guesses, or -1.
    response: Ints  # This is its place in `race`, always 0 for a compiled family, or -1 for a time-out.
    repeats: Floats  # It is 0 except in a chance's last run, and negative if the chance is a divisor.
    certain: Floats  # In a chance's last run, this is added to the sum over its nodes.
    guessed: Floats  # In a chance's last run, this is the same chance for a contaminant.
    since: Floats  # An integral begins at this time, unless t0 is later.
    until: Floats  # An integral ends at this time. Other runs have 0.
    scale: Floats  # An integral has about half of its nodes before this decision time.


class Nodes(NamedTuple):
    """Nodes are each run's times, rising. A log likelihood is the weighted sum of the log densities there."""

    first: Ints  # Run r has the nodes from first[r] to first[r + 1].
    rt: Floats
    weight: Floats
    guess: Floats  # This is a contaminant's density there.
    ceiling: Floats  # With contaminants, a density counts as at most this: see `likelihood.compression`.


class Segments(NamedTuple):
    """Segments are short pieces of runs, in the order in which they are added. Like ones share a batch."""

    first: Ints  # Subject j has the segments from first[j] to first[j + 1].
    run: Ints
    node: Ints  # The segment starts at this node.
    size: Ints  # nodes
    racers: Ints  # This many responses are on offer.
    follows: Flags  # It is of the same kind as the one before it, and no longer.
    race: Ints  # It is as in `Runs`, but has TABLED − k for the row common[k].
    common: Ints  # These rows, at most MOST_TABLED, are worked out just once for each subject.


class Limits(NamedTuple):
    """These are the places among the quantities, or -1, of t0 and of a pair that needs upper ≥ lower."""

    non_decision: int
    upper: int
    lower: int


class Summands(NamedTuple):
    """This holds all that a sum over trials needs, except the parameters."""

    rows: Rows
    runs: Runs
    nodes: Nodes
    segments: Segments
    limits: Limits
    soft: bool


class Table(NamedTuple):
    """This holds single trials in flat arrays. An array that broadcasts has a step of 0."""

    rt: Floats
    response: Ints
    values: tuple[Floats, ...]  # Each quantity has one array.
    steps: Ints  # Each of those, then `rt`, then `response`, has a step by trial and a step by response.
    answered: bool  # If it is False, the survivor function is wanted.
