"""Keep the running sums of a subject's log densities. `summation` defines segments, nodes and items.

A sum of log densities is kept as _SUM + log _FACTOR, which saves most of the logs. Some runs add up to a
probability instead: see `inputs.Runs`.
"""

import math

from hlba_hpc.arrays import Floats
from hlba_hpc.families.loops.buffers import BATCH, EXPONENT, PRODUCT, RT, log_density, plain_density
from hlba_hpc.families.loops.inputs import LEAST_KEPT, Limits, Runs
from hlba_hpc.numerics.compiled import inlined, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, log
from hlba_hpc.numerics.vectors import WIDTH, fma, if_above, load, split_exponent, store

# These rows of `tally` have a number for each point: its segment's sum so far, its share of guesses, and the
# derivative of an integral's time.
_SUM, _FACTOR, CONTAMINANT, _SLOPE = range(0, 4 * BATCH, BATCH)
# These have one for each item: the sum over its finished segments, and the chance that is being added up.
_TOTAL, _TOTAL_FACTOR, _CHANCE, TALLY_SIZE = range(4 * BATCH, 8 * BATCH, BATCH)
MAX_FACTORS = 8  # A product of this many can't underflow.
_LOG2 = math.log(2)


@inlined
def begin_subject(tally: Floats) -> None:
    """Empty the tally."""
    for i in range(0, BATCH, WIDTH):
        for row in (_SUM, CONTAMINANT, _TOTAL, _CHANCE):
            store(tally, row + i, 0.0)
        for row in (_FACTOR, _TOTAL_FACTOR):
            store(tally, row + i, 1.0)


@inlined
def add_trials(
    work: Floats, start: int, end: int, plain: bool, weight: float, floor: float, tally: Floats
) -> None:
    """Add `weight` times the log densities in `work` to their segment's sums."""
    if weight != 1:
        for i in range(start, end, WIDTH):
            value = at_least(log_density(work, i, plain), floor)
            store(tally, _SUM + i, fma(weight, value, load(tally, _SUM + i)))
        return
    for i in range(start, end, WIDTH):
        store(tally, _FACTOR + i, load(tally, _FACTOR + i) * load(work, PRODUCT + i))
    for i in range(start, start if plain else end, WIDTH):
        store(tally, _SUM + i, load(tally, _SUM + i) + at_least(load(work, EXPONENT + i), floor))


@inlined
def mix(work: Floats, start: int, end: int, plain: bool, guess: float, ceiling: float, tally: Floats) -> None:
    """Replace the family's densities in `work` by their mixture with contaminants' guesses."""
    for i in range(start, end, WIDTH):
        share = load(tally, CONTAMINANT + i)
        if guess > 0:
            mixture = fma(1.0 - share, plain_density(work, i, plain), share * guess)
            store(work, PRODUCT + i, at_most(at_least(mixture, 1e-31), ceiling))
            store(work, EXPONENT + i, 0.0)
        else:
            store(work, PRODUCT + i, at_least(1.0 - share, 1e-7) * load(work, PRODUCT + i))


@inlined
def rescale(points: int, tally: Floats) -> None:
    """Move the factors' powers of two into the sums."""
    for i in range(0, points, WIDTH):
        mantissa, exponent = split_exponent(load(tally, _FACTOR + i))
        store(tally, _SUM + i, fma(exponent, _LOG2, load(tally, _SUM + i)))
        store(tally, _FACTOR + i, mantissa)


@inlined
def end_trials(start: int, width: int, tally: Floats) -> None:
    """Move a finished segment's sums into the items' totals."""
    for i in range(0, width, WIDTH):
        product = load(tally, _TOTAL_FACTOR + i) * load(tally, _FACTOR + start + i)
        mantissa, exponent = split_exponent(product)
        own = fma(exponent, _LOG2, load(tally, _SUM + start + i))
        store(tally, _TOTAL + i, load(tally, _TOTAL + i) + own)
        store(tally, _TOTAL_FACTOR + i, mantissa)
        store(tally, _SUM + start + i, 0.0)
        store(tally, _FACTOR + start + i, 1.0)


@inlined
def place_node(
    work: Floats, start: int, end: int, node: float, t0: Floats, runs: Runs, run: int, tally: Floats
) -> None:
    """Put the time that an integral's node in (0, 1) stands for in RT, and its derivative in _SLOPE.

    Nodes are even in t/(t + scale), for times t since the integral began. A long tail then takes few of them.
    """
    scale = runs.scale[run]
    for i in range(start, end, WIDTH):
        begin = at_least(load(t0, i), runs.since[run])
        span = at_least(runs.until[run] - begin, 0.0)
        inverse = 1.0 / fma(span, 1.0 - node, scale)
        stretch = scale * span * inverse
        store(work, RT + i, fma(stretch, node, begin))
        store(tally, _SLOPE + i, stretch * (span + scale) * inverse)


@inlined
def add_chance(
    work: Floats, start: int, end: int, plain: bool, placed: bool, weight: float, tally: Floats
) -> None:
    """Add `weight` times the densities in `work` to their segment's sums, and times _SLOPE if `placed`."""
    for i in range(start, end, WIDTH):
        value = plain_density(work, i, plain)
        value = value * load(tally, _SLOPE + i) if placed else value
        store(tally, _SUM + i, fma(weight, value, load(tally, _SUM + i)))


@inlined
def end_chance(start: int, width: int, runs: Runs, run: int, floor: float, tally: Floats) -> None:
    """Move a finished segment into _CHANCE, and in a chance's last run add repeats·log of that to _TOTAL.

    An integral of a very narrow density can come out above 1, which would be a false peak.
    """
    repeats = runs.repeats[run]
    least = LEAST_KEPT if repeats < 0 else 0.0
    for i in range(0, width, WIDTH):
        chance = load(tally, _CHANCE + i) + load(tally, _SUM + start + i)
        store(tally, _SUM + start + i, 0.0)
        store(tally, _CHANCE + i, chance)
        if repeats:
            share = load(tally, CONTAMINANT + start + i)
            chance = fma(1.0 - share, chance + runs.certain[run], share * runs.guessed[run])
            value = at_least(log(at_most(at_least(chance, least), 1.0)), floor)
            store(tally, _TOTAL + i, fma(repeats, value, load(tally, _TOTAL + i)))
            store(tally, _CHANCE + i, 0.0)


@inlined
def enforce_limit(race: Floats, start: int, width: int, limits: Limits, tally: Floats) -> None:
    """Set the total to −inf where upper < lower."""
    for k in range(len(race)):
        upper, lower = race[k, limits.upper * BATCH + start :], race[k, limits.lower * BATCH + start :]
        for i in range(0, width, WIDTH):
            total = load(tally, _TOTAL + i)
            store(tally, _TOTAL + i, if_above(load(lower, i), load(upper, i), -math.inf, total))


@subroutine
def penalise(
    race: Floats, start: int, width: int, limits: Limits, fastest: float, weight: float, tally: Floats
) -> None:
    """Take `weight` from the total for each unit of log distance outside the support."""
    for k in range(len(race)):
        own, inverse = race[k, start:], 0.0 if k else 1 / fastest
        for i in range(0, width, WIDTH):
            excess = at_least(load(own, limits.non_decision * BATCH + i) * inverse, 1.0)
            if limits.upper >= 0:
                ratio = load(own, limits.lower * BATCH + i) / load(own, limits.upper * BATCH + i)
                excess = excess * at_least(ratio, 1.0)
            store(tally, _TOTAL + i, fma(-weight, log(excess), load(tally, _TOTAL + i)))


@inlined
def end_subject(tally: Floats, first: int, items: int, out: Floats) -> None:
    """Write the items' log likelihoods into `out` (layers, particles) from `first` on, with −inf for NaN."""
    for i in range(0, items, WIDTH):
        value = load(tally, _TOTAL + i) + log(load(tally, _TOTAL_FACTOR + i))
        store(tally, _TOTAL + i, if_above(value, -math.inf, value, -math.inf))
    layer, particle = divmod(first, out.shape[1])
    for i in range(items):
        out[layer, particle] = tally[_TOTAL + i]
        layer, particle = (layer, particle + 1) if particle + 1 < out.shape[1] else (layer + 1, 0)
