"""Model-averaged estimates: each quantity in each condition, over models weighted by their probabilities."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.cells import Cells, levels_of
from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.results.analysis.conditions import CURVE, conditions_of
from hlba_hpc.results.analysis.natural_scale import spread_of
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.tables import describe

DRAWS = 4000  # A model with too little probability for one of the mixture's draws is left out.

Levels = dict[str, str]
_Values = list[tuple[Levels, Floats]]


def averaged_table(models: Mapping[str, Posterior], log_evidence: Mapping[str, float]) -> pd.DataFrame:
    """Tabulate model-averaged group medians, for the quantities that all these models of a family have."""
    counts = np.round(DRAWS * softmax([log_evidence[name] for name in models]))
    mixed = [(model, int(count)) for model, count in zip(models.values(), counts, strict=True) if count]
    each = [_group_medians(posterior, count) for posterior, count in mixed]
    factors = {name: f for posterior, _ in mixed for name, f in posterior.design.trials.factors.items()}
    trials = dataclasses.replace(mixed[0][0].design.trials, factors=factors)
    rows = []
    for quantity in each[0]:
        if all(quantity in own for own in each):
            for label, draws in _mixture(trials, [own[quantity] for own in each]):
                name = f"{quantity}[{label}]" if label else quantity
                rows.append({"quantity": quantity, "parameter": name, **describe(draws)})
    return pd.DataFrame(rows)


def _group_medians(posterior: Posterior, count: int) -> dict[str, _Values]:
    """Return, by quantity, each condition's levels and `count` draws of its group median."""
    design, draws = posterior.design, posterior.thinned(count)
    repeated = np.arange(count) * len(draws.alpha) // count
    found: dict[str, _Values] = {}
    for condition in conditions_of(design, by_group=True):
        if CURVE in condition.levels:  # It has no one value to average.
            continue
        median = spread_of(condition, design.group, draws).median
        found.setdefault(condition.name, []).append((condition.levels, median[repeated]))
    return found


def _mixture(trials: Trials, models: Sequence[_Values]) -> Iterator[tuple[str, Floats]]:
    """Yield a label and all the models' draws, for each of the finest conditions that any tells apart."""
    factors = list(dict.fromkeys(name for own in models for name in own[0][0]))
    codes, index = Cells.of(trials, factors).distinct(factors)
    count, levels, shown = int(index.max()) + 1, levels_of(trials), list(factors)
    for name in sorted(factors, key=lambda name: len(levels[name] or ())):
        others = [other for other in shown if other != name]
        if len({tuple(codes[other][n] for other in others) for n in range(count)}) == count:
            shown = others  # The other factors imply this one.
    shown.sort(key=lambda name: name == "match")
    for n in sorted(range(count), key=lambda n: [codes[name][n] for name in shown]):
        cell = {name: (levels[name] or ())[int(codes[name][n])] for name in factors}
        draws = [x for own in models for own_levels, x in own if own_levels.items() <= cell.items()]
        if len(draws) == len(models):  # A drift towards the correct response has no value where none is.
            yield ":".join(cell[name] for name in shown), np.concatenate(draws)
