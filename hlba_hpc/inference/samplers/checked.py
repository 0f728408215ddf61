"""Brackets of the log evidence, repeated with more effort until they close and are precise enough.

Every choice follows counts and estimates, never the clock, so ranks and resuming change nothing.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence import bidirectional
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.pooling import pool, sigmas_above
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.samplers.bracket import DIFFERENT_SIGMAS, FEWEST_PARTICLES, Bracket, run_bracket
from hlba_hpc.inference.samplers.tempering import Effort
from hlba_hpc.inference.start.pilot import Pilot, resume_pilot
from hlba_hpc.inputs.schema.settings import SmcSettings

MOST_REPAIRS = 2
MOST_PARTICLES = 4000  # over the brackets that are pooled
_PARTICLES, _SMALL_RUN, _LARGEST_RUN = 250, 128, 1024
_LARGE = 300  # subjects times parameters, from which a fit begins with a small run
_MANY_SUBJECTS = 200
_REPAIR_SIGMAS = 2.0  # a repair costs only time, so it takes less than a failed check does
_CHANCE_SIGMAS = 3.0  # a gap below this is often chance, which one more bracket shows more cheaply

Others = Callable[[Pilot, Bracket, str], dict[str, Estimate]]
"""Estimates by other methods, given a closed bracket and the label for their phases."""


@dataclass(frozen=True)
class Checked:
    last: Bracket
    evidence: dict[str, Estimate]
    faults: tuple[str, ...]


def run_checked(context: Context, pilot: Pilot, settings: SmcSettings, aim: float, others: Others) -> Checked:
    """`aim` is the standard error to reach. With `particles` stated, no bracket is added for its sake."""
    large = context.hierarchy.subjects * context.hierarchy.size >= _LARGE
    first = settings.particles or (_SMALL_RUN if large else _PARTICLES)
    effort = Effort(first, settings.ess, settings.sweeps, fewest_sweeps=_fewest_sweeps(context, pilot))
    repairs, seeds = 0, pilot.trace
    # A better pilot can't mend too few particles, nor a run from the prior whose sweeps are stated.
    held = first < FEWEST_PARTICLES or (settings.start == "prior" and settings.sweeps is not None)
    brackets: list[Bracket] = []
    rest: dict[str, Estimate] | None = None
    may_retry = not settings.particles
    for number in itertools.count(1):
        label = f" {number}" if number > 1 else ""
        tuning = replace(
            pilot.tuning, candidates=settings.candidates or 2 + repairs, mixture=settings.mixture
        )
        last = run_bracket(context, label, pilot, seeds, tuning, effort, settings.start == "prior")
        brackets.append(last)
        evidence = _merged(brackets)
        mendable = repairs < MOST_REPAIRS and not held
        gap = bidirectional.sigmas_apart(evidence["smc"], evidence["reverse"])
        doubtful = not pilot.settled or _is_flawed(context, last, evidence)
        more = 0 if settings.particles else _more_particles(brackets, evidence, aim)
        if may_retry and not doubtful and _REPAIR_SIGMAS < gap < _CHANCE_SIGMAS and _room(brackets):
            more, may_retry = max(more, min(first, _room(brackets))), False
        else:
            doubtful |= gap > _REPAIR_SIGMAS
            if rest is None and not (doubtful and mendable):
                rest = others(pilot, last, label)
            if mendable and (doubtful or _finds_more(rest or {}, evidence["bidirectional"])):
                repairs, brackets, rest = repairs + 1, [], None
                pilot = resume_pilot(context, f"pilot {number + 1}", pilot, (last.chains, last.final.cloud))
                effort, seeds = replace(effort, particles=first, extra_sweeps=2 * repairs), pilot.trace
                continue
        if not more:
            break
        effort, seeds = replace(effort, particles=more), Cloud.trace([last.chains])
    if repairs == MOST_REPAIRS and last.drift.of_subjects > _drift_limit(context) + 1:
        pilot = replace(pilot, settled=False, moving=last.drift.name)
    return Checked(last, evidence | (rest or {}), (*pilot.faults, *_posterior_faults(last)))


def completed(
    context: Context, pilot: Pilot, evidence: dict[str, Estimate], aim: float, is2: int | None
) -> tuple[dict[str, Estimate], tuple[str, ...]]:
    """An MCMC run's estimates, with brackets beside them unless they are sound and precise; and faults.

    A study that states `is2` gets none. Subjects that are fitted apart all get them, so that they add up.
    """
    pooled = pool([evidence])
    serves = pooled and pooled.reliable and pooled.se <= aim and not context.hierarchy.fixed
    if serves or is2 is not None:
        return evidence, pilot.faults
    others: dict[str, Estimate] = {name: evidence[name] for name in ("is2", "bridge") if name in evidence}
    checked = run_checked(context, pilot, SmcSettings(), aim, lambda *_: others)
    return checked.evidence | evidence, checked.faults


def _fewest_sweeps(context: Context, pilot: Pilot) -> float:
    """Near the posterior, a particle that sticks in one subject's tail is copied until it makes a clump.

    No autocorrelation shows that, and each subject adds to its chance. The pilot's rounds have lengthened to
    suit its slowest subject, so a large study's stages are held to their spacing.
    """
    return pilot.spacing * min(context.hierarchy.subjects / _MANY_SUBJECTS, 1)


def _merged(brackets: Sequence[Bracket]) -> dict[str, Estimate]:
    particles = [len(bracket.final.potentials) for bracket in brackets]
    evidence = {
        name: bidirectional.merge([bracket.evidence[name] for bracket in brackets], particles)
        for name in brackets[0].evidence
    }
    return evidence | {"bidirectional": bidirectional.combine(evidence["smc"], evidence["reverse"])}


def _drift_limit(context: Context) -> float:
    """In standard errors. The largest of n normals seldom exceeds √(2 log n) by much."""
    return max(math.sqrt(2 * math.log(context.hierarchy.subjects * context.hierarchy.size)) + 0.4, 3.6)


def _is_flawed(context: Context, last: Bracket, evidence: dict[str, Estimate]) -> bool:
    """By any sign but the gap."""
    differs = last.difference.sigmas > DIFFERENT_SIGMAS or last.drift.of_subjects > _drift_limit(context)
    return differs or bool(evidence["smc"].fault or evidence["reverse"].fault)


def _finds_more(others: dict[str, Estimate], both: Estimate) -> bool:
    """Whether another method has met mass that both directions missed."""
    return any(sigmas_above(other, both) > _REPAIR_SIGMAS for other in others.values())


def _spent(brackets: Sequence[Bracket]) -> int:
    return sum(len(bracket.final.potentials) for bracket in brackets)


def _room(brackets: Sequence[Bracket]) -> int:
    """The particles that another bracket may have, or 0 if they are too few for one."""
    left = MOST_PARTICLES - _spent(brackets)
    return left if left >= FEWEST_PARTICLES else 0


def _more_particles(brackets: Sequence[Bracket], evidence: dict[str, Estimate], aim: float) -> int:
    """For the next bracket, or 0. The variance falls in proportion to the particles."""
    error = bidirectional.sampling_error(evidence["smc"], evidence["reverse"])
    if error <= aim:
        return 0
    wanted = min(_spent(brackets) * (min(error / aim, 100) ** 2 - 1), _LARGEST_RUN)
    return min(max(math.ceil(wanted / _SMALL_RUN), 1) * _SMALL_RUN, _room(brackets))


def _posterior_faults(bracket: Bracket) -> tuple[str, ...]:
    if bracket.difference.sigmas <= DIFFERENT_SIGMAS:
        return ()
    return (
        f"Tempering and long chains give different posteriors for {bracket.difference.name}, which may have "
        "several modes. Fix that parameter or narrow its prior, or simplify the model. Remove any `smc` "
        "settings from the study too.",
    )
