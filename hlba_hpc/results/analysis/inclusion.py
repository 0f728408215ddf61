"""Inclusion Bayes factors: how much the data favour a grid's models that have an effect over the others.

With all models equally likely beforehand, posterior odds over prior odds is the ratio of the two sets' mean
evidences (Hinne, Gronau, van den Bergh and Wagenmakers 2020).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.schema.grid import Effect, Member, effects_of
from hlba_hpc.results.analysis.comparison import Row

ANY = "any effect"
_FAR_BEHIND = 20.0  # nats

Presence = dict[Effect, dict[str, bool]]  # This says, for each effect, whether each model has it.


@dataclass(frozen=True)
class Inclusion:
    """The evidence for including one effect."""

    quantity: str
    term: str
    log_bayes_factor: float
    se: float
    probability: float  # This is the posterior probability that the effect is there.
    models_with: int
    models_without: int
    reliable: bool  # It is if all of the models that could matter are.


def any_effects(members: Mapping[str, Member]) -> Presence:
    """Say, for each quantity that has several terms to choose from, which models have any of them."""
    by_quantity: dict[str, list[dict[str, bool]]] = {}
    for effect, present in effects_of(members).items():
        by_quantity.setdefault(effect.quantity, []).append(present)
    found = {
        Effect(quantity, ANY): {name: any(present[name] for present in own) for name in own[0]}
        for quantity, own in by_quantity.items()
        if len(own) > 1
    }
    return {effect: present for effect, present in found.items() if not all(present.values())}


def inclusion(presence: Presence, rows: Mapping[str, Row]) -> list[Inclusion]:
    """Find each effect's inclusion Bayes factor, from the ranking's rows for all models in `presence`."""
    found = []
    for effect, present in presence.items():
        has, lacks = ([rows[name] for name in present if present[name] == side] for side in (True, False))
        (above, above_se), (below, below_se) = _log_mean_evidence(has), _log_mean_evidence(lacks)
        probability = float(expit(above - below + math.log(len(has) / len(lacks))))
        error, reliable = math.hypot(above_se, below_se), all(map(_contenders_are_reliable, (has, lacks)))
        found.append(Inclusion(*effect, above - below, error, probability, len(has), len(lacks), reliable))
    return found


def _contenders_are_reliable(rows: list[Row]) -> bool:
    best = max(row.log_evidence for row in rows)
    return all(row.reliable or row.bracket[1] < best - _FAR_BEHIND for row in rows)


def _log_mean_evidence(rows: list[Row]) -> tuple[float, float]:
    return mean_evidence(*np.array([(row.log_evidence, row.se) for row in rows]).T)[:2]


def mean_evidence(logs: Floats, errors: Floats) -> tuple[float, float, Floats]:
    """Return the log of the models' mean evidence, its standard error, and each model's share of it."""
    total = float(logsumexp(logs))
    shares = np.exp(logs - total)
    return total - math.log(len(logs)), float(np.linalg.norm(shares[shares > 0] * errors[shares > 0])), shares
