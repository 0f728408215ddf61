"""The probabilities that the likelihood needs besides densities: of a withheld response, and of being kept.

Each is a constant, plus a sum of ±S(t) for the survivor function S, plus integrals of responses' densities.
A contaminant has a chance of its own, which is mixed in like its density. With a deadline D and a window from
`low` to `high`:

    withheld, or no response      S(D) + ∫ density(withheld), from 0 to D
    kept                          S(low) − S(high) + S(D)

Where there is no deadline the last term is absent, so a race that never finishes is not kept. With a withheld
response, or a family that has no S, the first two terms are the integral of the overt responses' densities.
A difference of two numerical integrals would magnify their errors, and could make a false peak.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.design.design import TIMEOUT, Design, Trials
from hlba_hpc.families.contract import Compiled, has_survivor

NODES = 64  # for an integral
FOREVER = 1e9  # seconds


class Integral(NamedTuple):
    """Of one response's density, with ends for each trial. A trial that lacks it has an `until` of 0."""

    response: int
    since: Floats
    until: Floats


class Chance(NamedTuple):
    """Each of these trials' likelihoods has this chance, to this power, as a factor."""

    trial: Ints
    power: int
    certain: Floats
    times: Floats  # (trials, terms): of the survivor functions
    signs: Floats  # the same; 0 for a term that the trial lacks
    integrals: tuple[Integral, ...]
    guessed: Floats  # the chance for a contaminant

    @property
    def columns(self) -> list[Floats]:
        """All that tells its trials' chances apart, besides their quantities."""
        ends = (end for integral in self.integrals for end in integral[1:])
        return [self.certain, self.guessed, *self.times.T, *self.signs.T, *ends]

    @property
    def is_of_finishing(self) -> bool:
        return not self.integrals and bool((self.times[self.signs != 0] == FOREVER).all())


def chances_of(design: Design) -> Iterator[Chance]:
    """Give that of a withheld response, and then that of being kept, where the design has them."""
    trials = design.trials
    if trials.withheld is not None and len(silent := np.flatnonzero(trials.response == TIMEOUT)):
        time, none = trials.rt[silent], np.zeros(len(silent))
        withheld, guessed = Integral(trials.withheld, none, time), _silent_guess(design, silent, time)
        yield Chance(silent, 1, none, time[:, None], np.ones((len(silent), 1)), (withheld,), guessed)
    if (trials.window is not None or design.preset != "paper") and len(
        (kept := _of_being_kept(design)).trial
    ):
        yield kept


def _of_being_kept(design: Design) -> Chance:
    """A response within the window is kept, and so is a trial that reaches its deadline without one."""
    trials, family, count = design.trials, design.family, len(design.cell)
    low, high = (np.zeros(count), np.full(count, np.inf)) if trials.window is None else trials.window.T
    deadline = np.full(count, np.inf) if trials.deadline is None else trials.deadline
    may_not_end = bool(family.unfinished) if isinstance(family, Compiled) else has_survivor(family)
    is_cut = (high < deadline) | (np.isinf(deadline) & may_not_end)
    trial = np.flatnonzero((low > 0) | is_cut)
    low, high, is_cut, has_late = low[trial], high[trial], is_cut[trial], np.isfinite(deadline[trial])
    has_late &= has_survivor(family)  # Without S there are no time-outs, and the likelihood is given that.
    deadline = np.minimum(deadline[trial], FOREVER)
    low, high = np.minimum(low, deadline), np.minimum(high, deadline)
    early, late, silent = (_silent_guess(design, trial, time) for time in (low, high, deadline))
    guessed, none = early - late + has_late * silent, np.zeros(len(trial))
    if trials.withheld is None and has_survivor(family):
        signs = np.column_stack([low > 0, -1.0 * is_cut, is_cut & has_late])
        times = np.where(signs, np.column_stack([low, high, deadline]), 0.0)
        return Chance(trial, -1, 1.0 * (low == 0), times, signs, (), guessed)
    offered = (
        np.ones((len(trial), len(trials.responses))) if trials.available is None else trials.available[trial]
    )
    integrals = tuple(
        Integral(k, none, deadline * own) if k == trials.withheld else Integral(k, low, high * own)
        for k, own in enumerate(offered.T)
    )
    return Chance(
        trial, -1, none, (deadline * has_late)[:, None], 1.0 * has_late[:, None], integrals, guessed
    )


def _silent_guess(design: Design, trial: Ints, time: Floats) -> Floats:
    """Give a contaminant's chance of no overt response by then. It may pick the withheld one too."""
    if design.contaminant_window is None:
        return np.zeros(len(time))
    low, high = design.contaminant_window
    later = 1 - (np.clip(time, low, high) - low) / (high - low)
    return later if design.trials.withheld is None else later + (1 - later) / design.trials.offered()[trial]


def time_scale(trials: Trials) -> float:
    """About a decision time: half of the integral's nodes come before it."""
    rt = trials.rt[trials.response != TIMEOUT]  # a few chosen trials may have none
    return 0.6 * float(np.median(rt if len(rt) else trials.rt / 2))


@cache
def unit_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def stretched(node: Floats, begin: Floats, until: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
    """The time that a node stands for, and its derivative. It does what `kernels.tally.place_node` does."""
    span = np.maximum(until - begin, 0.0)
    top = span / (span + scale)
    rest = 1.0 / (1.0 - top * node)
    return begin + scale * top * node * rest, scale * top * rest * rest
