"""A design's trials, sorted into runs and indexed for the likelihood."""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import Compiled, Quantity
from hlba_hpc.families.loops.inputs import (
    ABSENT,
    INCREMENTS,
    LINEAR,
    LOG,
    LOGIT,
    NO_CEILING,
    Nodes,
    Rows,
    Runs,
)
from hlba_hpc.inference.likelihood import chances
from hlba_hpc.inference.likelihood.quantities import is_mirrored
from hlba_hpc.inference.likelihood.trials import guess_density
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression

_LINKS = {"fixed": LINEAR, "identity": LINEAR, "log": LOG, "increments": INCREMENTS, "logit": LOGIT}

_Bases = dict[tuple[str, bool], int]  # where the rows of a quantity begin, and those of its mirror image

# An RT is known to a millisecond at best, and that millisecond's chance is at most 1. Without this limit, a
# spike on a pile of tied RTs would outweigh calling all the other trials guesses.
_HIGHEST_DENSITY = 1000.0


class _Part(NamedTuple):
    """Some runs, and their nodes in the same order."""

    subject: Ints
    rank: Ints  # among a subject's runs of the same batch
    keys: Ints  # as `_kinds` gives them
    size: Ints  # in nodes
    repeats: Floats
    certain: Floats
    guessed: Floats
    since: Floats
    until: Floats
    kept: Ints  # the number of the chance of being kept that it is divided by, or that it closes; or −1
    rt: Floats
    weight: Floats
    guess: Floats


def lay_out(design: Design) -> tuple[Rows, Runs, Nodes, Ints]:
    """Also give, for each run, how far after it lies the run that divides it, or 0."""
    trials, (rows, bases) = design.trials, _stack_rows(design)
    kept = np.full(len(design.cell), -1)
    batches: list[_Part] = []
    for chance in reversed([*chances.chances_of(design)]):
        part, number = _of_chance(design, bases, chance, kept)
        batches.insert(0, part)
        if chance.power < 0:
            kept[chance.trial] = number
    batches.insert(0, _of_trials(design, bases, kept))
    every = _joined(batches)
    batch = np.repeat(np.arange(len(batches)), [len(part.subject) for part in batches])
    order = np.lexsort((every.rank, batch, every.subject))
    size, keys = every.size[order], every.keys[order]
    first = np.r_[0, np.cumsum(size)]
    node = np.arange(first[-1]) + np.repeat((np.cumsum(every.size) - every.size)[order] - first[:-1], size)
    runs = Runs(
        first=np.searchsorted(every.subject[order], np.arange(len(trials.subjects) + 1)),
        race=np.ascontiguousarray(keys[:, 2:]).reshape(len(keys), len(trials.responses), -1),
        contaminant=keys[:, 1].copy(),
        response=keys[:, 0].copy(),
        **{name: getattr(every, name)[order] for name in ("repeats", "certain", "guessed", "since", "until")},
        scale=np.full(len(keys), chances.time_scale(trials) if every.until.any() else 0.0),
    )
    kept, closing = every.kept[order], np.zeros(kept.max() + 2, int)
    closing[kept[runs.repeats < 0]] = np.flatnonzero(runs.repeats < 0)
    divisors = np.where(kept < 0, 0, closing[kept] - np.arange(len(kept)))
    ceiling = NO_CEILING if design.preset == "paper" else _HIGHEST_DENSITY
    nodes = Nodes(first, every.rt[node], every.weight[node], every.guess[node], np.full(len(node), ceiling))
    return rows, runs, nodes, divisors


def _joined(parts: list[_Part]) -> _Part:
    return _Part._make(map(np.concatenate, zip(*parts, strict=True)))


def _of_trials(design: Design, bases: _Bases, kept: Ints) -> _Part:
    """Tied trials become one node, weighted by their number. Withheld responses are left to `_of_chance`."""
    trials, guess = design.trials, guess_density(design)
    kinds, kind = _kinds(design, bases, trials.response)
    times, time = np.unique(trials.rt, return_inverse=True)  # one whole key sorts faster than three
    run = combinations([trials.subject, kind, kept + 1], len(kind))[0].astype(np.int64)
    order = np.argsort(run * len(times) + time, kind="stable")
    if trials.withheld is not None:
        order = order[trials.response[order] != TIMEOUT]
    rt, kind, subject = trials.rt[order], kind[order], trials.subject[order]
    new_run = np.r_[True, np.diff(run[order]) != 0]
    node = np.flatnonzero(new_run | np.r_[True, np.diff(rt) != 0])
    size = np.diff(np.r_[np.flatnonzero(new_run[node]), len(node)])
    zeros, weight = np.zeros(len(size)), np.diff(np.r_[node, len(rt)]).astype(float)
    own = (subject[new_run], np.arange(len(size)), kinds[kind[new_run]], size, *[zeros] * 5)
    return _Part._make((*own, kept[order][new_run], rt[node].astype(float), weight, guess[order[node]]))


def _of_chance(design: Design, bases: _Bases, chance: chances.Chance, kept: Ints) -> tuple[_Part, Ints]:
    """Lay out each subject's distinct chances, and number them by trial. Integrals come before survivors."""
    trials, count, family = design.trials, len(design.cell), design.family
    silences, silence = _kinds(design, bases, np.full(count, TIMEOUT), unordered=True)
    wins = [_kinds(design, bases, np.full(count, integral.response)) for integral in chance.integrals]
    alike = [trials.subject, kept + 1, silence, *(win for _, win in wins)]
    if (
        chance.is_of_finishing and family.finishing
    ):  # Trials that differ in nothing else share one evaluation.
        race = silences[:, 2:].reshape(len(silences), len(trials.responses), -1)
        bearing = race[..., [quantity.name in family.finishing for quantity in family.quantities]]
        alike[2] = np.unique(bearing, axis=0, return_inverse=True)[1].ravel()[silence]
    number, example = combinations(
        [*(own[chance.trial] for own in alike), *chance.columns], len(chance.trial)
    )
    trial, (nodes, weights), parts = chance.trial[example], chances.unit_rule(chances.NODES), []
    for integral, (kinds, win) in zip(chance.integrals, wins, strict=True):
        owner = np.flatnonzero(integral.until[example])
        ends, none = (end[example[owner]] for end in integral[1:]), np.zeros(len(owner))
        runs = (
            trials.subject[trial[owner]],
            2 * owner,
            kinds[win[trial[owner]]],
            np.full(len(owner), len(nodes)),
        )
        points = (np.tile(part, len(owner)) for part in (nodes, weights, 0 * nodes))
        parts.append(_Part._make([*runs, none, none, none, *ends, np.full(len(owner), -1), *points]))
    times, signs, none = chance.times[example], chance.signs[example], np.zeros(len(trial))
    is_used = signs != 0
    is_used[:, 0] |= ~is_used.any(axis=1)  # A run needs a node, even if it adds nothing.
    survivors = _Part(
        subject=trials.subject[trial],
        rank=2 * np.arange(len(trial)) + 1,
        keys=silences[silence[trial]],
        size=is_used.sum(axis=1),
        repeats=chance.power * np.bincount(number).astype(float),
        certain=chance.certain[example],
        guessed=chance.guessed[example],
        since=none,
        until=none,
        kept=np.arange(len(trial)) if chance.power < 0 else kept[trial],
        rt=times[is_used],
        weight=signs[is_used],
        guess=np.zeros(is_used.sum()),
    )
    return _joined([*parts, survivors]), number


def _kinds(design: Design, bases: _Bases, responses: Ints, unordered: bool = False) -> tuple[Ints, Ints]:
    """The distinct densities, as (response's place, contaminant's row, race's rows), and each trial's.

    In a compiled family with no response bias, a correct "left" and a correct "right" are of one kind. So are
    their time-outs, if those are `unordered`.
    """
    trials, family, count = design.trials, design.family, len(design.trials.responses)
    columns = [design.cell, responses + 1, (trials.stimulus == 0).astype(np.int8)]
    combination, example = combinations(columns, len(design.cell))
    cell, response = design.cell[example], responses[example]

    def rows_of(quantity: Quantity) -> Ints:
        name, mirrored = quantity.name, is_mirrored(quantity, trials.stimulus[example])
        base = np.where(mirrored, bases.get((name, True), bases[name, False]), bases[name, False])
        return base + design.quantities[name].index[cell]

    race = np.stack([rows_of(quantity) for quantity in family.quantities], -1)
    if trials.available is not None:
        race[~trials.available[example]] = ABSENT
    if isinstance(family, Compiled):
        places = (np.maximum(response, 0)[:, None] + np.arange(count)) % count
        race = np.take_along_axis(race, places[..., None], axis=1)
        tier = np.where(race[..., 0] == ABSENT, 2, (np.arange(count) > 0) | unordered)
        order = np.lexsort((*np.moveaxis(race, -1, 0), tier))  # that of the losers doesn't matter
        race = np.take_along_axis(race, order[..., None], axis=1)
        response = np.where(response == TIMEOUT, TIMEOUT, 0)
    contaminant = np.full(len(cell), -1)
    if "contaminant" in design.quantities:
        contaminant = bases["contaminant", False] + design.quantities["contaminant"].index[cell, 0]
    keys = np.column_stack([response, contaminant, race.reshape(len(cell), -1)]).astype(np.int32)
    kinds, kind = np.unique(keys, axis=0, return_inverse=True)
    return kinds, kind.ravel()[combination]


def _stack_rows(design: Design) -> tuple[Rows, _Bases]:
    bases: _Bases = {}
    parts: list[Rows] = []
    count = entries = 0
    for name, own in design.quantities.items():
        quantity = design.family.quantity(name)
        is_symmetric = own.link == "fixed" and (2 * own.offset == quantity.mirror).all()
        for mirrored in (False, True) if quantity.towards and not is_symmetric else (False,):
            bases[name, mirrored] = count
            parts.append(_rows_of(own, entries, quantity.mirror if mirrored else np.nan))
            count, entries = count + len(own.rows), entries + len(parts[-1].column)
    rows = Rows._make(map(np.concatenate, zip(*parts, strict=True)))
    return rows._replace(start=np.r_[rows.start, entries]), bases


def _rows_of(own: Regression, first_entry: int, mirror: float) -> Rows:
    """`start` lacks the last row's end."""
    (row, column), count = np.nonzero(own.rows), len(own.rows)
    start = first_entry + np.searchsorted(row, np.arange(count))
    return Rows(
        link=np.full(count, _LINKS[own.link]),
        offset=own.offset.astype(float),
        start=start,
        column=column + own.first,
        value=own.rows[row, column].astype(float),
        mirror=np.full(count, mirror),
        initial=start + np.count_nonzero(own.settled.rows, axis=1),
        rate=np.full(count, -1 if own.curve is None else own.columns.stop - 1),
        clock=np.zeros(count) if own.curve is None else own.curve.clock,
    )
