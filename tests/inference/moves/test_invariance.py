"""Weighted draws of a tempered target must have the same expectations after a move as before it."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.straightening import Straightening
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.moves.differential import crossover
from hlba_hpc.inference.moves.evaluating import draw_start, potentials_of
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World
from tests.inference.moves import moving
from tests.inference.moves.moving import COUNT, LIMIT, MOVES, SHARE, assert_is_normalised, sweep, thinned
from tests.truth import likelihood, prior
from tests.truth.tiny import TINY

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

DESIGN = TINY.design()
SHARED = replace(TINY, model=TINY.model | {"shared": ["A"]}).design()


@cache
def posterior(shared=False):
    """With a strong bend and a pair of made-up peaks, since no move's validity may rest on their fit."""
    context = Context(*model_of(SHARED if shared else DESIGN), 1)
    target, size = run_pilot(context, compress=False).target(context), 2 if shared else 3
    mean, amount = (
        target.proposals.subjects.normals.marginal_mean,
        np.tile([0.1, -0.1, 0.15][-size:], (3, 1, 1)),
    )
    bends = Straightening(
        np.full((3, 1), size - 1), mean[:, -1:].copy(), np.full((3, 1), 0.3), np.full((3, 1), 1.1), amount
    )
    subjects = target.proposals.subjects._replace(
        coordinates=target.proposals.subjects.coordinates._replace(bends=bends)
    )
    roots = np.array([np.eye(3), [[1.6, 0, 0], [0.3, 1.6, 0], [0, 0, 1.6]]])[:, :size, :size]
    weight, centre = np.array([[0.7, 0.3], [0.5, 0.5]]), mean[[0, 2], None] + [[0], [0.1]]
    jumps = Jumps(np.array([True, False, True]), weight, centre, 0.15 * np.array([roots, roots[::-1]]))
    return replace(target, proposals=replace(target.proposals, subjects=subjects, jumps=jumps))


def scipy_log_likelihood(alpha):
    """For α as the design orders it."""
    return np.array([likelihood.log_likelihood(DESIGN, j, own.T) for j, own in enumerate(alpha)])


def prior_draws(shared=False):
    """The marginal prior of b and t0 is Huang–Wand's too, so a shared A just takes its group mean."""
    coefficients, covariance, alpha = prior.draw(DESIGN.group, np.random.default_rng(2), 5 * COUNT)
    if shared:
        alpha[..., 1] = coefficients[:, 1, None]
        coefficients, covariance, alpha = (
            coefficients[:, [0, 2, 3, 1]],
            covariance[:, ::2, ::2],
            alpha[..., [0, 2, 1]],
        )
    return Theta.of(coefficients.T.copy(), np.linalg.inv(covariance).T.copy()), np.moveaxis(
        alpha, 0, -1
    ).copy()


@cache
def weighted(path, temperature, shared=False):
    """A target, particles and their weights. But for the pilot's path, no code of ours makes the last two."""
    whole = posterior(shared)
    if path == "pilot":
        start = draw_start(whole, Streams.at(slice(0, 5 * COUNT), 2), World())
        target = replace(whole, temperature=temperature)
        return thinned(target, start, temperature * potentials_of(target, start, World()))
    theta, alpha = prior_draws(shared)
    particles = Particles.of(theta, alpha)
    exact = scipy_log_likelihood(alpha[:, np.argsort(whole.group.order)]).sum(axis=0)
    if path == "prior":
        return thinned(
            replace(whole, temperature=temperature, from_prior=True), particles, temperature * exact
        )
    # The last leg, from a surrogate that is far off: it counts each trial a third.
    summed = whole.exact.whole
    surrogate = replace(summed, nodes=summed.nodes._replace(weight=summed.nodes.weight / 3))
    target = replace(whole, surrogate=surrogate, exactness=temperature)
    return thinned(target, particles, (1 + 2 * temperature) / 3 * exact)


def features(hierarchy, particles):
    """Every coordinate, its spread and its place in the group, as rows."""
    root, alpha = (
        np.linalg.cholesky(particles.precisions[:, 0]),
        particles.alpha[..., np.argsort(hierarchy.order)],
    )
    means = np.einsum("jdk,nk->njd", hierarchy.design, particles.coefficients)
    x = np.c_[
        hierarchy.summaries(particles.theta()),
        root[:, 1, 0] / root[:, 1, 1],
        alpha.reshape(len(particles), -1),
        (((particles.alpha[..., : hierarchy.size] - means) @ root) ** 2).sum(axis=1),
        np.exp(alpha[..., 0]) - np.exp(alpha[..., 1]),
        scipy_log_likelihood(np.moveaxis(alpha, 0, -1)).T,
    ]
    return x.T


largest_change = partial(moving.largest_change, features)


@pytest.mark.parametrize("name", MOVES)
@pytest.mark.parametrize("place", [("prior", 0.03), ("prior", 0.4), ("prior", 1.0), ("pilot", 0.4)], ids=str)
def test_each_move_keeps_its_tempered_target(name, place):
    assert largest_change(MOVES[name], *weighted(*place)) < LIMIT


@pytest.mark.parametrize("name", ["shift", "rescale", "sweep"])
@pytest.mark.parametrize("exactness", [0.5, 1.0])
def test_delayed_acceptance_keeps_the_target_of_the_last_leg(name, exactness):
    assert largest_change(MOVES[name], *weighted("exact", exactness)) < LIMIT


@pytest.mark.parametrize("move", [SHARE, sweep])
@pytest.mark.parametrize("place", [("prior", 0.4), ("prior", 1.0), ("pilot", 0.4), ("exact", 0.5)], ids=str)
def test_a_shared_parameter_keeps_its_target(move, place):
    target, particles, weights = weighted(*place, True)
    assert largest_change(move, target, particles, weights) < LIMIT
    moved = move(target, particles, Streams.at(slice(0, len(weights)), 5))
    assert (moved.alpha[..., -1] == moved.coefficients[:, -1:]).all()
    assert 0.1 < (moved.coefficients[:, -1] != particles.coefficients[:, -1]).mean() < 1


def test_a_step_of_a_shared_parameter_for_another_temperature_is_caught():
    target, particles, weights = weighted("prior", 0.4, True)
    assert largest_change(SHARE, replace(target, temperature=1.3), particles, weights) > LIMIT


def test_jumps_that_pick_their_peaks_by_other_weights_are_caught(monkeypatch):
    target, particles, weights = weighted("prior", 0.4)
    steps = moving.in_a_batch(lambda batch: [batch.local_step(np.full(3, 0.7)) for _ in range(5)])
    assert largest_change(steps, target, particles, weights) < LIMIT
    wrong = target.proposals.jumps.mixtures._replace(weight=np.array([[0.05, 0.95], [0.95, 0.05]]))
    monkeypatch.setattr(Jumps, "mixtures", property(lambda _: wrong))
    assert largest_change(steps, target, particles, weights) > LIMIT


def test_differential_evolution_keeps_the_posterior():
    target, particles, weights = weighted("prior", 1.0)
    others = np.random.default_rng(5).normal(0, 0.1, (3, 3, 7))

    def move(target, particles, streams):
        return crossover(target.group, target.exact, particles, others, streams)

    assert largest_change(move, target, particles, weights) < LIMIT


@pytest.mark.parametrize(
    ("name", "path"), [("gibbs", "pilot"), *((name, "prior") for name in MOVES if name != "gibbs")]
)
def test_a_move_for_another_temperature_is_caught(name, path):
    target, particles, weights = weighted(path, 0.4)
    wrong = 0.9 if path == "pilot" else 1.5
    assert largest_change(MOVES[name], replace(target, temperature=wrong), particles, weights) > LIMIT


@pytest.mark.parametrize("name", ["start", "proposal"])
def test_a_fitted_density_of_theta_is_that_of_its_draws(name):
    assert_is_normalised(name, posterior(), prior_draws()[0])
