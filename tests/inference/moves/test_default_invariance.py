"""The moves must keep their targets under heavy tails, and with an auxiliary variable for each term."""

from copy import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.theta import Theta
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.moves.evaluating import draw_start, potentials_of
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World
from tests.inference.moves import moving
from tests.inference.moves.moving import COUNT, LIMIT, MOVES, SHARE, assert_is_normalised, thinned
from tests.truth.default_cases import MODELS, study_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FRAME = table_of("window", 3)
FULL = replace(MODELS["window"], between=("B",))
KINDS = {
    "full": FULL,
    "diagonal": replace(FULL, covariance="diagonal"),
    "shared": replace(FULL, by_condition=("B", "t0"), shared=("t0",)),
}


@cache
def posterior(kind):
    """It has made-up rival peaks, so that there are jumps."""
    context = Context(*model_of(study_of(KINDS[kind], FRAME).design("m")), 1)
    target = run_pilot(context, compress=False).target(context)
    centre = target.proposals.subjects.normals.marginal_mean[:2, None] + np.array([[0], [0.3]])
    root = np.array([[0.2, 0.4], [0.5, 0.3]])[..., None, None] * np.eye(target.group.size)
    jumps = Jumps(np.arange(3) < 2, np.array([[0.8, 0.2], [0.5, 0.5]]), centre, root)
    return replace(target, proposals=replace(target.proposals, jumps=jumps))


@cache
def prior_draws(kind):
    """Give draws of the definition in the samplers' coordinates, and their plain log likelihoods."""
    model, hierarchy, rng = KINDS[kind], posterior(kind).group, np.random.default_rng(2)
    group, size = model.draw(rng, 5 * COUNT, FRAME.rt.median()), hierarchy.size
    stated, back = group.subjects(rng), np.linalg.inv(hierarchy.parameters(np.eye(len(hierarchy.order))))
    alpha, means = stated @ back, (group.means @ back)[..., :size].reshape(len(stated), -1)
    coefficients = np.linalg.pinv(hierarchy.design.reshape(means.shape[1], -1)) @ means.T
    hierarchy.shared_of(coefficients)[:] = alpha[:, 0, size:].T
    precision = (
        np.linalg.inv((back.T @ group.covariance @ back)[:, :size, :size]) * hierarchy.spread.same_block
    )
    theta = Theta.of(coefficients, ((precision + precision.mT) / 2).T.copy())
    return theta, np.moveaxis(alpha, 0, -1).copy(), model.log_likelihood(FRAME, stated).sum(axis=1)


@cache
def weighted(kind, path, temperature):
    target = replace(posterior(kind), temperature=temperature, from_prior=path == "prior")
    if path == "pilot":
        start = draw_start(posterior(kind), Streams.at(slice(0, 5 * COUNT), 2), World())
        return thinned(target, start, temperature * potentials_of(target, start, World()))
    theta, alpha, exact = prior_draws(kind)
    return thinned(target, Particles.of(theta, alpha), temperature * exact)


def features(hierarchy, particles):
    """Give every coordinate, its size and its spread, and what a term's two contrasts have in common."""
    root, logs = (
        np.linalg.cholesky(particles.precisions[:, 0]),
        np.log(particles.precisions[:, 0].diagonal(0, 1, 2)),
    )
    means = np.einsum("jdk,nk->njd", hierarchy.design, particles.coefficients)
    sizes = np.log(abs(particles.coefficients))
    x = np.c_[
        particles.coefficients,
        sizes,
        np.diff(sizes),
        logs,
        np.diff(logs),
        root[:, 2, 1] / root[:, 2, 2],
        particles.alpha.reshape(len(particles), -1),
        (((particles.alpha[..., : hierarchy.size] - means) @ root) ** 2).sum(axis=1),
        particles.log_likelihood,
    ]
    return x.T


largest_change = partial(moving.largest_change, features)


@pytest.mark.parametrize("name", [name for name in MOVES if name != "conditional MC of 5"])
@pytest.mark.parametrize("place", [("prior", 0.1), ("prior", 1.0), ("pilot", 0.4)], ids=str)
def test_each_move_keeps_its_tempered_target(name, place):
    assert largest_change(MOVES[name], *weighted("full", *place)) < LIMIT


@pytest.mark.parametrize("name", ["gibbs", "rescale", "sweep"])
@pytest.mark.parametrize("place", [("prior", 0.4), ("pilot", 0.4)], ids=str)
def test_so_it_does_where_each_term_is_a_block(name, place):
    assert largest_change(MOVES[name], *weighted("diagonal", *place)) < LIMIT


@pytest.mark.parametrize("move", [SHARE, MOVES["sweep"]], ids=["share", "sweep"])
@pytest.mark.parametrize("place", [("prior", 0.4), ("pilot", 0.4)], ids=str)
def test_so_it_does_where_an_effect_is_shared(move, place):
    assert largest_change(move, *weighted("shared", *place)) < LIMIT


@pytest.mark.parametrize("name", ["gibbs", "shift"])
def test_a_move_for_lighter_tails_is_caught(name):
    target, particles, weights = weighted("full", "prior", 0.1)
    wrong = copy(target.group)
    wrong.mean_prior = replace(wrong.mean_prior, dof=10 * wrong.mean_prior.dof)
    assert largest_change(MOVES[name], replace(target, group=wrong), particles, weights) > LIMIT


def test_gibbs_steps_with_an_auxiliary_variable_for_each_contrast_are_caught():
    target, particles, weights = weighted("full", "prior", 0.1)
    wrong = copy(target.group)
    wrong.spread = copy(wrong.spread)
    wrong.spread.first_of_term, wrong.spread.auxiliary_shape = (
        np.arange(wrong.size),
        (wrong.spread.dof + 1) / 2,
    )
    assert largest_change(MOVES["gibbs"], replace(target, group=wrong), particles, weights) > LIMIT


def test_a_rescale_changes_the_sds_of_a_term_alike():
    target, particles, weights = weighted("full", "prior", 1.0)
    moved = MOVES["rescale"](target, particles, Streams.at(slice(0, len(weights)), 5))
    factors = moved.precisions[:, 0].diagonal(0, 1, 2) / particles.precisions[:, 0].diagonal(0, 1, 2)
    assert target.group.names[:3] == ("B", "B~condition", "B~condition")
    np.testing.assert_allclose(factors[:, 1], factors[:, 2])
    assert (factors[:, 0] != factors[:, 1]).mean() > 0.3


@pytest.mark.parametrize("name", ["start", "proposal"])
def test_the_prior_density_of_theta_is_that_of_the_definitions_draws(name):
    assert_is_normalised(name, posterior("diagonal"), prior_draws("diagonal")[0])
