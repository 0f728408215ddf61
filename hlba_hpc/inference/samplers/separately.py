"""A model whose subjects share nothing, fitted one subject at a time. The ranks take different subjects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.outcome import Draws, Outcome
from hlba_hpc.parallel.world import World
from hlba_hpc.wording import listing


@dataclass(frozen=True)
class Fitted:
    """The outcomes of the subjects who have been fitted so far."""

    outcomes: tuple[Outcome, ...] = ()


def run_separately(
    fit: Callable[[int], Outcome], names: Sequence[str], world: World, journal: Journal
) -> Outcome:
    """Fit each subject by number, and join their outcomes. Their log evidences and variances add."""

    def step(state: Fitted) -> Fitted:
        due = range(len(state.outcomes), len(names))[: 2 * world.size]
        own = [fit(j) for j in due[world.share(len(due))]]
        return Fitted((*state.outcomes, *world.collect_objects([replace(o, tempering=None) for o in own])))

    outcomes = journal.run("subjects", Fitted, Fitted, step, lambda s: len(s.outcomes) / len(names)).outcomes
    each = {key: [own.evidence[key] for own in outcomes] for key in outcomes[0].evidence}
    evidence = {key: _summed(own, names) for key, own in each.items()}
    if evidence:  # A sum could hide one subject's failed check.
        key = "bidirectional" if "bidirectional" in evidence else next(iter(evidence))
        reasons = [(found.reasons if (found := pool([own.evidence])) else ()) for own in outcomes]
        evidence[key] = replace(
            evidence[key], fault=_first_fault([" ".join(own[:1]) for own in reasons], names)
        )
    faults = _first_fault([" ".join(own.faults[:1]) for own in outcomes], names)
    return Outcome(
        _joined_draws([own.draws for own in outcomes]),
        np.concatenate([own.acceptance for own in outcomes]),
        evidence,
        faults=(faults,) if faults else (),
        lengthening=max(own.lengthening for own in outcomes),
        subject_evidence={key: np.array([(e.value, e.se) for e in own]) for key, own in each.items()},
    )


def _summed(each: Sequence[Estimate], names: Sequence[str]) -> Estimate:
    """Add up the subjects' estimates by one estimator."""
    diagnostics = {
        key: float(np.median([own.diagnostics[key] for own in each])) for key in each[0].diagnostics
    }
    if "gap" in diagnostics:  # It is a difference of log evidences, so it adds up as they do.
        diagnostics["gap"] = math.fsum(own.diagnostics["gap"] for own in each)
    value, se = math.fsum(own.value for own in each), math.hypot(*(own.se for own in each))
    log_weights = tuple(weights for own in each for weights in own.log_weights)
    return Estimate(value, se, _first_fault([own.fault for own in each], names), diagnostics, log_weights)


def _first_fault(faults: Sequence[str], names: Sequence[str]) -> str:
    """Give the first of the subjects' faults, and say who else has one."""
    found = {name: fault for name, fault in zip(names, faults, strict=True) if fault}
    if not found:
        return ""
    first, *others = found
    also = f" A check failed for {listing(others, 5)} too." if others else ""
    return f"Subject {first}: {found[first]}{also}"


def _joined_draws(each: Sequence[Draws]) -> Draws:
    """Put equally many of each subject's draws side by side. Any can stand together, being independent."""
    chains, length = np.min([own.alpha.shape[:2] for own in each], axis=0)
    kept = [own.map(lambda array: array[:chains, :length]) for own in each]
    return Draws.of_subjects(
        np.concatenate([own.alpha for own in kept], axis=2),
        np.concatenate([own.log_likelihood for own in kept], axis=2),
    )
