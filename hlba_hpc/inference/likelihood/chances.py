"""Describe the chances that the likelihood needs besides densities: of withholding, and of being kept.

Each is a constant, plus a sum of ±S(t) for the survivor function S, plus integrals of responses' densities.
A contaminant has a chance of its own, which is mixed in like its density. With a deadline D and a window from
`low` to `high`:

    withheld, or no response      S(D) + ∫ density(withheld), from 0 to D
    kept                          S(low) − S(high) + S(D) + ∫ density(withheld), outside the window

Where there is no deadline S(D) is absent, so a race that never finishes is not kept. An integral's nodes can
miss a narrow density, and dividing by too small a chance makes a false peak. So the window's own share comes
from S, and both chances split their integrals at the window's ends, which gives them the same errors. Only a
family that has no S integrates over the window.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import Compiled, has_survivor
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Trials

NODES = 64  # An exact integral has this many.
FOREVER = 1e9  # After this many seconds, a user's formula may lose all its digits.
# Trials share their chance of finishing, so this must outlast any threshold and t0 that kernels allow.
KERNELS_FOREVER = 1e40


class Integral(NamedTuple):
    """This is an integral of one response's density. A trial that lacks it has an `until` of 0."""

    response: int
    since: Floats
    until: Floats


class Chance(NamedTuple):
    """This is a probability that, raised to `power`, is a factor of each of these trials' likelihoods."""

    trial: Ints
    power: int
    certain: Floats  # This is the constant term.
    times: Floats  # (trials, terms). The survivor function is taken at these.
    signs: Floats  # (trials, terms). A term that the trial lacks has 0.
    integrals: tuple[Integral, ...]
    guessed: Floats  # This is the same chance for a contaminant.

    @property
    def columns(self) -> list[Floats]:
        """List all that tells its trials' chances apart, besides their quantities."""
        ends = (end for integral in self.integrals for end in integral[1:])
        return [self.certain, self.guessed, *self.times.T, *self.signs.T, *ends]

    @property
    def is_of_finishing(self) -> bool:
        """Say whether this is just the chance that the race ever ends."""
        return not self.integrals and bool((self.times[self.signs != 0] == KERNELS_FOREVER).all())


def chances_of(design: Design) -> Iterator[Chance]:
    """Yield the chance of a withheld response, and then that of being kept, where the design has them."""
    trials = design.trials
    if trials.withheld is not None and len(silent := np.flatnonzero(trials.response == TIMEOUT)):
        time, none = trials.rt[silent], np.zeros(len(silent))
        ends = [none, *([] if trials.window is None else np.minimum(trials.window[silent].T, time)), time]
        withheld = tuple(_withheld_integral(trials, since, until) for since, until in pairwise(ends))
        guessed = _chance_of_silent_guess(design, silent, time)
        yield Chance(silent, 1, none, time[:, None], np.ones((len(silent), 1)), withheld, guessed)
    if trials.window is not None or design.preset != "paper":
        kept = _chance_of_being_kept(design)
        if len(kept.trial):
            yield kept


def _chance_of_being_kept(design: Design) -> Chance:
    """Describe the chance of a response within the window, or of reaching the deadline without one."""
    trials, family, count = design.trials, design.family, len(design.cell)
    low, high = (np.zeros(count), np.full(count, np.inf)) if trials.window is None else trials.window.T
    deadline = np.full(count, np.inf) if trials.deadline is None else trials.deadline
    may_not_end = bool(family.unfinished) if isinstance(family, Compiled) else has_survivor(family)
    is_cut = (high < deadline) | (np.isinf(deadline) & may_not_end)
    trial = np.flatnonzero((low > 0) | is_cut)
    low, high, is_cut, has_late = low[trial], high[trial], is_cut[trial], np.isfinite(deadline[trial])
    has_late &= has_survivor(family)  # Without S there are no time-outs, and the likelihood is given that.
    deadline = np.minimum(deadline[trial], KERNELS_FOREVER if isinstance(family, Compiled) else FOREVER)
    low, high = np.minimum(low, deadline), np.minimum(high, deadline)
    early, late, silent = (_chance_of_silent_guess(design, trial, time) for time in (low, high, deadline))
    guessed, none = early - late + has_late * silent, np.zeros(len(trial))
    if has_survivor(family):
        signs = np.column_stack([low > 0, -1.0 * is_cut, is_cut & has_late])
        times = np.where(signs, np.column_stack([low, high, deadline]), 0.0)
        outside = [] if trials.withheld is None else [(none, low), (high, deadline)]
        withheld = tuple(_withheld_integral(trials, since, until) for since, until in outside)
        return Chance(trial, -1, 1.0 * (low == 0), times, signs, withheld, guessed)
    offered = (
        np.ones((len(trial), len(trials.responses))) if trials.available is None else trials.available[trial]
    )
    integrals = tuple(Integral(k, low, high * own) for k, own in enumerate(offered.T))
    return Chance(trial, -1, none, none[:, None], none[:, None], integrals, guessed)


def _withheld_integral(trials: Trials, since: Floats, until: Floats) -> Integral:
    assert trials.withheld is not None
    return Integral(trials.withheld, since * (since < until), until * (since < until))


def _chance_of_silent_guess(design: Design, trial: Ints, time: Floats) -> Floats:
    """Give a contaminant's chance of no overt response by then. It may pick the withheld one too."""
    if design.contaminant_window is None:
        return np.zeros(len(time))
    low, high = design.contaminant_window
    later = 1 - (np.clip(time, low, high) - low) / (high - low)
    return later if design.trials.withheld is None else later + (1 - later) / design.trials.offered()[trial]


def time_scale(trials: Trials) -> float:
    """Return a typical decision time, before which about half of an integral's nodes will lie."""
    rt = trials.rt[trials.response != TIMEOUT]  # A small selection of trials may have no response.
    return 0.6 * float(np.median(rt if len(rt) else trials.rt / 2))


@cache
def unit_rule(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss–Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def stretched(node: Floats, begin: Floats, until: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
    """Return the time that a node in (0, 1) stands for, and its derivative, as `tally.place_node` does."""
    span = np.maximum(until - begin, 0.0)
    top = span / (span + scale)
    rest = 1.0 / (1.0 - top * node)
    return begin + scale * top * node * rest, scale * top * rest * rest
