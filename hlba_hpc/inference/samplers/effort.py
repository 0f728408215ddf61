"""The policy of effort: how many round trips a fit makes, and of what size.

Every choice follows counts and estimates, never the clock, so ranks and resuming change nothing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.estimate import FEWEST_DRAWS, Estimate
from hlba_hpc.inference.evidence import bidirectional
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.samplers.round_trip import RoundTrip, run_round_trip
from hlba_hpc.inference.start.differences import SUSPECT
from hlba_hpc.inference.start.pilot import Pilot, continue_pilot
from hlba_hpc.inputs.schema.settings import (
    LARGEST_RUN,
    MOST_PARTICLES,
    MOST_REPAIRS,
    SMALLEST_RUN,
    SmcSettings,
)

_LARGE = 300  # From so many subjects × parameters, a trip is dear, so the first is as small as may be.


@dataclass(frozen=True)
class Checked:
    """What the round trips found, and the pilot that the last ones started from."""

    pilot: Pilot
    last: RoundTrip
    evidence: dict[str, Estimate]


def run_until_precise(context: Context, pilot: Pilot, settings: SmcSettings, aim: float) -> Checked:
    """Add round trips until their own standard error is at most `aim`, or their particles are spent.

    Trips that fail a check are thrown away, and the pilot goes on from their draws before the next.
    With `particles` stated, one trip that passes is enough.
    """
    is_large = context.group.subjects * context.group.size >= _LARGE
    first = count = settings.particles or SMALLEST_RUN * (1 if is_large else 2)
    # A better pilot can't mend too few particles, nor a run from the prior whose sweeps are stated.
    can_repair = first >= FEWEST_DRAWS and not (settings.start == "prior" and settings.sweeps)
    repairs, trips, target = 0, list[RoundTrip](), pilot.target(context)
    for number in itertools.count(1):
        label = f" {number}" if number > 1 else ""
        seeds = Trace.of(trips[-1].chains) if trips else pilot.trace
        trips.append(last := run_round_trip(context, label, pilot, target, settings, seeds, count, repairs))
        evidence = _merged(trips)
        if can_repair and repairs < MOST_REPAIRS and (last.faults or _is_doubtful(evidence)):
            pilot = continue_pilot(context, f"pilot {number + 1}", pilot, last.chains, last.final.particles)
            repairs, trips, target, count = repairs + 1, [], pilot.target(context), first
        elif settings.particles or not (count := _particles_needed(trips, evidence, aim)):
            break
    return Checked(pilot, last, evidence)


def with_round_trips(
    context: Context, pilot: Pilot, outcome: Outcome, aim: float, is2: int | None
) -> Outcome:
    """Add round trips to an MCMC run's estimates unless they suffice, or the study states `is2`."""
    pooled = pool([outcome.evidence])
    if is2 is not None or (pooled and pooled.reliable and pooled.se <= aim and not context.is_part):
        return replace(outcome, faults=pilot.faults + outcome.faults)
    checked = run_until_precise(context, pilot, SmcSettings(), aim)
    return replace(
        outcome, evidence=checked.evidence | outcome.evidence, faults=checked.last.faults + outcome.faults
    )


def _merged(trips: Sequence[RoundTrip]) -> dict[str, Estimate]:
    """Merge the trips' estimates, and add the mean of the two directions."""
    particles = [trip.particles for trip in trips]
    evidence = {
        name: bidirectional.merge([trip.evidence[name] for trip in trips], particles)
        for name in trips[0].evidence
    }
    return evidence | {"bidirectional": bidirectional.combine(evidence["smc"], evidence["reverse"])}


def _is_doubtful(evidence: dict[str, Estimate]) -> bool:
    """Say whether either direction failed its own check, or the two don't meet."""
    forward, reverse = evidence["smc"], evidence["reverse"]
    return bool(forward.fault or reverse.fault) or bidirectional.sigmas_apart(forward, reverse) > SUSPECT


def _particles_needed(trips: Sequence[RoundTrip], evidence: dict[str, Estimate], aim: float) -> int:
    """Give the size of the next trip, or 0 for none. The variance falls in proportion to the particles."""
    spent = sum(trip.particles for trip in trips)
    error = math.hypot(evidence["smc"].se, evidence["reverse"].se) / 2
    wanted = min(spent * (min(error / aim, 100) ** 2 - 1), LARGEST_RUN)
    runs = min(math.ceil(wanted / SMALLEST_RUN), (MOST_PARTICLES - spent) // SMALLEST_RUN)
    return max(runs, 0) * SMALLEST_RUN
