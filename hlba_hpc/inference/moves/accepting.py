"""Kernels that accept or refuse the proposed points, once their likelihoods are known."""

import math

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.inference.group.theta import CURRENT, PROPOSED, ThetaTiles, accept_theta
from hlba_hpc.inference.moves.subject_density import (
    LOG_CANDIDATE,
    LOG_HASTINGS,
    Points,
    SubjectScratch,
    log_target,
)
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.streams import substreams, uniforms
from hlba_hpc.numerics.vector_maths import at_least, exp, log
from hlba_hpc.numerics.vectors import WIDTH, Vector, if_above, load, store, widen


@subroutine
def _take_layers(points: Points, block: int, own: int, layers: Floats) -> None:
    """Make each particle's point in the layer that it names the current one."""
    for lane in range(WIDTH):
        layer = int(layers[lane])
        if layer != CURRENT:
            for part in (points.alpha, points.record, points.log_likelihood):
                tiles.take(part[layer, block, own], part[CURRENT, block, own], lane)


@inlined
def _log_weight(points: Points, layer: int, block: int, own: int, temperature: float) -> Vector:
    """Give a candidate's log importance weight, which is its target over its proposal."""
    log_proposal = load(points.record[layer, block, own], LOG_CANDIDATE)
    value = log_target(points, layer, block, own, temperature) - log_proposal
    return if_above(value, -math.inf, value, -math.inf)


@inlined
def _exp_or_zero(log_weight: Vector) -> Vector:
    return if_above(log_weight, -500.0, exp(log_weight), 0.0)


@kernel
def choose_candidates(
    temperature: float,
    first: int,
    scratch: SubjectScratch,
    points: Points,
    count: int,
    keys: Keys,
    moved: Floats,
) -> None:
    """Choose among each subject's current point and `count` candidates, by their weights.

    The choice is Liu's (1996) Metropolised one: pick a new candidate, then accept it or stay. That has the
    same target as a draw among all of them, and moves more often. `moved` gets 1 where it did.
    """
    weights, drawn = scratch.point, scratch.drawn
    for block in range(len(moved)):
        for own in range(moved.shape[1]):
            old = _log_weight(points, CURRENT, block, own, temperature)
            peak, total = at_least(old, -1e300), widen(0.0)
            for c in range(count):
                store(weights, c * WIDTH, _log_weight(points, 1 + c, block, own, temperature))
                peak = at_least(peak, load(weights, c * WIDTH))
            for c in range(0, count * WIDTH, WIDTH):
                store(weights, c, _exp_or_zero(load(weights, c) - peak))
                total = total + load(weights, c)

            substreams(keys, block, first + own, scratch.keys)
            uniforms(scratch.keys, 0, 2, drawn)
            left, layer, weight = load(drawn, 0) * total, widen(0.0), widen(0.0)
            for c in range(count):
                layer = if_above(left, 0.0, float(1 + c), layer)
                weight = if_above(left, 0.0, load(weights, c * WIDTH), weight)
                left = left - load(weights, c * WIDTH)
            others = at_least(total - weight, 0.0) + _exp_or_zero(old - peak)
            taken = if_above(total, load(drawn, WIDTH) * others, if_above(weight, 0.0, 1.0, 0.0), 0.0)
            store(moved[block, own], 0, taken)
            store(drawn, 0, taken * layer)
            _take_layers(points, block, own, drawn)


@kernel
def log_acceptance_ratios(temperature: float, points: Points, out: Floats) -> None:
    """Write each subject's log Metropolis–Hastings ratio for their proposed point."""
    for block in range(len(out)):
        for own in range(out.shape[1]):
            value = log_target(points, PROPOSED, block, own, temperature)
            value = value - log_target(points, CURRENT, block, own, temperature)
            store(out[block, own], 0, value + load(points.record[PROPOSED, block, own], LOG_HASTINGS))


@kernel
def accept_each(
    ratios: Floats, first: int, scratch: SubjectScratch, points: Points, keys: Keys, moved: Floats
) -> None:
    """Give each subject's proposed point a Metropolis test. `moved` gets 1 where its log ratio passes."""
    for block in range(len(ratios)):
        for own in range(ratios.shape[1]):
            substreams(keys, block, first + own, scratch.keys)
            uniforms(scratch.keys, 0, 1, scratch.drawn)
            passed = if_above(load(ratios[block, own], 0), log(load(scratch.drawn, 0)), 1.0, 0.0)
            store(moved[block, own], 0, passed)
            _take_layers(points, block, own, moved[block, own])


@kernel
def accept_jointly(moved: Floats, theta: ThetaTiles, points: Points) -> None:
    """Take the proposed θ and all proposed points in the particles where `moved` is 1."""
    for block in range(len(moved)):
        for lane in range(WIDTH):
            if moved[block, lane]:
                accept_theta(theta, block, lane)
        for own in range(points.alpha.shape[2]):
            _take_layers(points, block, own, moved[block])
