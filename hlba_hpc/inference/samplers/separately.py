"""A fit with no hierarchy: each subject alone, by any sampler. The ranks take different subjects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.outcome import Draws, Outcome
from hlba_hpc.inputs.design.cells import of_subject
from hlba_hpc.numerics.streams import generator
from hlba_hpc.parallel.world import World
from hlba_hpc.wording import listing

_MOST_NAMED = 5


@dataclass(frozen=True)
class Fitted:
    outcomes: tuple[Outcome, ...] = ()


def run_separately(context: Context, run: Callable[[Context, float], Outcome], aim: float) -> Outcome:
    """`run` fits a context until its standard error is the one given."""
    world, names = context.world, context.design.trials.subjects

    def step(state: Fitted) -> Fitted:
        due = range(len(state.outcomes), len(names))[: 2 * world.size]
        own = [run(_alone(context, j), aim / math.sqrt(len(names))) for j in due[world.share(len(due))]]
        return Fitted((*state.outcomes, *world.collect_objects([replace(o, tempering=None) for o in own])))

    outcomes = context.journal.run(
        "subjects", Fitted, Fitted, step, lambda s: len(s.outcomes) / len(names)
    ).outcomes
    each = {key: [own.evidence[key] for own in outcomes] for key in outcomes[0].evidence}
    evidence = {key: _summed(own, names) for key, own in each.items()}
    if evidence:  # a sum could hide one subject's failed check
        key = "bidirectional" if "bidirectional" in evidence else next(iter(evidence))
        reasons = [(found.reasons if (found := pool([own.evidence])) else ()) for own in outcomes]
        evidence[key] = replace(evidence[key], fault=_named([" ".join(own[:1]) for own in reasons], names))
    faults = _named([" ".join(own.faults[:1]) for own in outcomes], names)
    return Outcome(
        _joined([own.draws for own in outcomes]),
        np.concatenate([own.acceptance for own in outcomes]),
        evidence,
        faults=(faults,) if faults else (),
        subject_evidence={key: np.array([(e.value, e.se) for e in own]) for key, own in each.items()},
    )


def _alone(context: Context, subject: int) -> Context:
    seed = int(generator(context.seed, "subject", subject).integers(2**63))
    return Context(of_subject(context.design, subject), seed, World(), Journal())


def _summed(each: Sequence[Estimate], names: Sequence[str]) -> Estimate:
    diagnostics = {
        key: float(np.median([own.diagnostics[key] for own in each])) for key in each[0].diagnostics
    }
    value, se = math.fsum(own.value for own in each), math.hypot(*(own.se for own in each))
    log_weights = tuple(weights for own in each for weights in own.log_weights)
    return Estimate(value, se, _named([own.fault for own in each], names), diagnostics, log_weights)


def _named(faults: Sequence[str], names: Sequence[str]) -> str:
    """The first of the subjects' faults, and who else has one."""
    found = {name: fault for name, fault in zip(names, faults, strict=True) if fault}
    if not found:
        return ""
    first, *others = found
    also = f" A check failed for {listing(others, _MOST_NAMED)} too." if others else ""
    return f"Subject {first}: {found[first]}{also}"


def _joined(each: Sequence[Draws]) -> Draws:
    """Subjects are independent, so any of their draws can stand together. Some may have more than others."""
    chains, length = np.min([own.alpha.shape[:2] for own in each], axis=0)
    kept = [own.map(lambda array: array[:chains, :length]) for own in each]
    return Draws.of_subjects(
        np.concatenate([own.alpha for own in kept], axis=2),
        np.concatenate([own.log_likelihood for own in kept], axis=2),
    )
