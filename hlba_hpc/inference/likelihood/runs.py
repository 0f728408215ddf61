"""Sort a design's trials into runs, which differ only in time, and each run's times into weighted nodes."""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import Compiled, Quantity
from hlba_hpc.families.loops.inputs import ABSENT, INCREMENTS, LINEAR, LOG, LOGIT, Nodes, Rows, Runs
from hlba_hpc.inference.likelihood import chances
from hlba_hpc.inference.likelihood.quantities import is_mirrored
from hlba_hpc.inference.likelihood.trials import density_ceiling, guess_density
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression

_LINKS = {"fixed": LINEAR, "identity": LINEAR, "log": LOG, "increments": INCREMENTS, "logit": LOGIT}

_FirstRows = dict[tuple[str, bool], int]  # It maps a quantity, and whether it is mirrored, to its first row.


class _Part(NamedTuple):
    """This holds some runs, and their nodes in the same order. Most fields are as in `Runs` and `Nodes`."""

    subject: Ints
    rank: Ints  # It orders a subject's runs within one part.
    keys: Ints  # Each is a row from `_distinct_densities`.
    size: Ints  # nodes
    repeats: Floats
    certain: Floats
    guessed: Floats
    since: Floats
    until: Floats
    kept: Ints  # It numbers the chance of being kept that the run is divided by or ends, or is −1.
    rt: Floats
    weight: Floats
    guess: Floats


def lay_out(design: Design) -> tuple[Rows, Runs, Nodes, Ints]:
    """Return a design's rows, runs and nodes, and how far after each run lies its divisor, or 0."""
    trials, (rows, first_rows) = design.trials, _stack_rows(design)
    kept = np.full(len(design.cell), -1)
    batches: list[_Part] = []
    for chance in reversed([*chances.chances_of(design)]):
        part, number = _runs_of_chance(design, first_rows, chance, kept)
        batches.insert(0, part)
        if chance.power < 0:
            kept[chance.trial] = number
    batches.insert(0, _runs_of_trials(design, first_rows, kept))
    every = _concatenated(batches)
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
    ceiling = density_ceiling(design)
    nodes = Nodes(first, every.rt[node], every.weight[node], every.guess[node], np.full(len(node), ceiling))
    return rows, runs, nodes, divisors


def _concatenated(parts: list[_Part]) -> _Part:
    return _Part._make(map(np.concatenate, zip(*parts, strict=True)))


def _runs_of_trials(design: Design, first_rows: _FirstRows, kept: Ints) -> _Part:
    """Sort the trials into runs, except withheld responses. Tied trials become one weighted node."""
    trials, guess = design.trials, guess_density(design)
    kinds, kind = _distinct_densities(design, first_rows, trials.response)
    times, time = np.unique(trials.rt, return_inverse=True)  # One whole key sorts faster than three.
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


def _runs_of_chance(
    design: Design, first_rows: _FirstRows, chance: chances.Chance, kept: Ints
) -> tuple[_Part, Ints]:
    """Make runs of each subject's distinct chances, integrals first, and say which chance each trial has."""
    trials, count, family = design.trials, len(design.cell), design.family
    silences, silence = _distinct_densities(design, first_rows, np.full(count, TIMEOUT), unordered=True)
    wins = [
        _distinct_densities(design, first_rows, np.full(count, integral.response))
        for integral in chance.integrals
    ]
    alike = [trials.subject, kept + 1, silence, *(win for _, win in wins)]
    if chance.is_of_finishing and family.finishing:  # Trials that agree in those quantities share a run.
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
        sizes = np.full(len(owner), len(nodes))
        runs = trials.subject[trial[owner]], 2 * owner, kinds[win[trial[owner]]], sizes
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
    return _concatenated([*parts, survivors]), number


def _distinct_densities(
    design: Design, first_rows: _FirstRows, responses: Ints, unordered: bool = False
) -> tuple[Ints, Ints]:
    """List the distinct densities as (response, contaminant's row, race's rows), and index each trial's.

    In a compiled family with no response bias, a correct "left" and a correct "right" are of one kind. So are
    their time-outs, if those are `unordered`.
    """
    trials, family, count = design.trials, design.family, len(design.trials.responses)
    columns = [design.cell, responses + 1, (trials.stimulus == 0).astype(np.int8)]
    combination, example = combinations(columns, len(design.cell))
    cell, response = design.cell[example], responses[example]

    def rows_of(quantity: Quantity) -> Ints:
        name, mirrored = quantity.name, is_mirrored(quantity, trials.stimulus[example])
        base = np.where(
            mirrored, first_rows.get((name, True), first_rows[name, False]), first_rows[name, False]
        )
        return base + design.quantities[name].index[cell]

    race = np.stack([rows_of(quantity) for quantity in family.quantities], -1)
    if trials.available is not None:
        race[~trials.available[example]] = ABSENT
    if isinstance(family, Compiled):
        places = (np.maximum(response, 0)[:, None] + np.arange(count)) % count
        race = np.take_along_axis(race, places[..., None], axis=1)
        tier = np.where(race[..., 0] == ABSENT, 2, (np.arange(count) > 0) | unordered)
        order = np.lexsort((*np.moveaxis(race, -1, 0), tier))  # The losers' order doesn't matter.
        race = np.take_along_axis(race, order[..., None], axis=1)
        response = np.where(response == TIMEOUT, TIMEOUT, 0)
    contaminant = np.full(len(cell), -1)
    if "contaminant" in design.quantities:
        contaminant = first_rows["contaminant", False] + design.quantities["contaminant"].index[cell, 0]
    keys = np.column_stack([response, contaminant, race.reshape(len(cell), -1)]).astype(np.int32)
    kinds, kind = np.unique(keys, axis=0, return_inverse=True)
    return kinds, kind.ravel()[combination]


def _stack_rows(design: Design) -> tuple[Rows, _FirstRows]:
    """Stack all quantities' design rows in one sparse matrix, and say where each quantity's begin."""
    first_rows: _FirstRows = {}
    parts: list[Rows] = []
    count = entries = 0
    for name, own in design.quantities.items():
        quantity = design.family.quantity(name)
        is_symmetric = own.link == "fixed" and (2 * own.offset == quantity.mirror).all()
        for mirrored in (False, True) if quantity.towards and not is_symmetric else (False,):
            first_rows[name, mirrored] = count
            parts.append(_sparse_rows(own, entries, quantity.mirror if mirrored else np.nan))
            count, entries = count + len(own.rows), entries + len(parts[-1].column)
    rows = Rows._make(map(np.concatenate, zip(*parts, strict=True)))
    return rows._replace(start=np.r_[rows.start, entries]), first_rows


def _sparse_rows(own: Regression, first_entry: int, mirror: float) -> Rows:
    """Return one quantity's design rows in sparse form. Their `start` lacks the last row's end."""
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
