"""The paper's Algorithms 1 and 2, at any temperature. SMC, PMwG and the pilot all move by them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.moves.batch import Batch, batch_slices
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import CANDIDATES, LOCAL, Tuning
from hlba_hpc.inference.particles import Particles, Trace
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.team import Team
from hlba_hpc.parallel.world import World, in_one_message


def conditional_monte_carlo(batch: Batch, candidates: int) -> Floats:
    """Algorithm 1: keep each subject's α_j as one candidate, draw the others, and choose by their weights."""
    batch.draw_candidates(candidates - 1)
    return batch.choose_candidate(candidates - 1)


def pmwg_sweep(batch: Batch, tuning: Tuning) -> dict[str, Floats]:
    """Algorithm 2: draw θ given the subjects, and then each subject given θ.

    To the paper's steps it adds a local step of each subject, and the group prior's joint moves. It returns
    where each move was accepted.
    """
    batch.gibbs()
    saved = batch.saved_points() if batch.target.needs_exact else None
    accepted = {LOCAL: batch.local_step(tuning.local_sizes)}
    accepted[CANDIDATES] = conditional_monte_carlo(batch, tuning.candidates)
    if saved:
        # Delayed acceptance costs one exact likelihood. The steps before it must read the same backwards.
        batch.local_step(tuning.local_sizes)
        accepted[CANDIDATES] *= batch.confirm_exactly(saved)
    for name, move in batch.target.group_moves.joint.items():
        accepted[name] = batch.joint_move(move, tuning.joint_size(name))
    return accepted


class Moved(NamedTuple):
    """What some sweeps did to this rank's particles."""

    trace: Trace
    rates: dict[str, Floats]  # These are the shares of all ranks' moves that were accepted, by name.
    log_start_ratios: Floats  # (particles, subjects): log N(α_j; θ) − log q_j(α_j) at the last snapshot


def advance(
    target: Target,
    particles: Particles,
    tuning: Tuning,
    streams: Streams,
    world: World,
    sweeps: int,
    snapshots: int = 1,
) -> Moved:
    """Move this rank's particles, and take a snapshot after every so many sweeps. Call it on every rank."""
    team = Team.of(world, len(particles), target.group.subjects)
    pooled, keys = _pooled(particles, team), team.ranks.collect(streams.keys)
    counts = {name: np.zeros(target.group.subjects) for name in (LOCAL, CANDIDATES)}
    counts |= {name: np.zeros(1) for name in target.group_moves.joint}
    traces, ratios = [], []
    for part in batch_slices(target, len(pooled), tuning.candidates, team.ranks.size):
        batch = Batch(target, pooled.part(part), keys[part], team, tuning.candidates - 1, tuning.fitted_share)
        states, accepted = [], defaultdict[str, Floats](lambda: np.zeros(()))
        for _ in range(snapshots):
            for _ in range(sweeps if batch.count else 0):
                for name, tiles in pmwg_sweep(batch, tuning).items():
                    accepted[name] = accepted[name] + tiles
            states.append(batch.particles())
        traces.append(Trace.of(*states))
        ratios.append(batch.log_start_ratios())
        for (
            name,
            tiles,
        ) in accepted.items():  # All of a team make a joint move, and its first member counts it.
            own = team.subjects if name in (LOCAL, CANDIDATES) else slice(team.ranks.rank, 1)
            counts[name][own] += batch.rows(tiles).sum(axis=0)
    tried = np.array([len(particles) * sweeps * snapshots])
    *totals, tried = in_one_message(world.total, [*counts.values(), tried], axes=0)
    rates = {name: total / np.maximum(tried, 1) for name, total in zip(counts, totals, strict=True)}
    return Moved(_returned(Trace.join(traces), team), rates, team.by_particle(np.concatenate(ratios)))


def _pooled(own: Particles, team: Team) -> Particles:
    """Give all the team's particles, with just this member's subjects."""
    if team.is_alone:
        return own
    of_group, of_subjects = own.arrays[:3], own.arrays[3:]
    return Particles(
        *in_one_message(team.ranks.collect, of_group), *in_one_message(team.by_subject, of_subjects, 2)
    )


def _returned(pooled: Trace, team: Team) -> Trace:
    """Give each member of a team the trace of its own particles, with all their subjects."""
    if team.is_alone:
        return pooled
    of_subjects = in_one_message(team.by_particle, [part.swapaxes(1, 2) for part in pooled.arrays[3:]], 2)
    own = [*(part[team.own] for part in pooled.arrays[:3]), *(part.swapaxes(1, 2) for part in of_subjects)]
    return Trace(*(part.copy() for part in own))
