"""Proposals, peaks and coresets only guide a sampler, so nothing that they are given may stop a fit."""

from dataclasses import fields, is_dataclass, replace
from functools import cache

import numpy as np
import pytest

from hlba_hpc.inference.adaptation.jumps import Jumps
from hlba_hpc.inference.adaptation.proposals import fit_proposals
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.coreset import reweighted, run_weights
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.samplers.is2_runs import fit_importance_sampler
from hlba_hpc.inference.start.laplace import run_laplace
from hlba_hpc.inference.start.peaks import Peak, climb
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.design.cells import of_subject
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.moments import precision_of
from hlba_hpc.numerics.streams import Streams
from hlba_hpc.parallel.world import World
from tests.truth.cases import FEATURES
from tests.truth.default_cases import MODELS, study_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_one(value):
    return lambda x: np.where(np.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1)) == 3, value, x)


# Each of these spoils draws that lie along the first axis.
SPOILERS = {
    "stuck": lambda x: x[np.zeros(len(x), int)],
    "two points": lambda x: x[np.arange(len(x)) % 2],
    "barely moved": lambda x: x[:1] + 1e-13 * x,
    "collinear": lambda x: x[:1] + np.multiply.outer(np.linspace(0, 0.1, len(x)), x[0]),
    "one far away": lambda x: x * with_one(1e9)(np.ones_like(x)),
    "one infinite": with_one(np.inf),
    "one NaN": with_one(np.nan),
}
each_spoiler = pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)


@cache
def piloted(name):
    design = study_of(MODELS[name], table_of(name, 30)).design("m")
    context = Context(*model_of(design if design.group.hierarchical else of_subject(design, 0)), 1)
    return context, run_pilot(context, True)


def is_finite(record):
    if is_dataclass(record):
        return all(is_finite(getattr(record, field.name)) for field in fields(record))
    if isinstance(record, tuple):
        return all(map(is_finite, record))
    return not isinstance(record, np.ndarray | float) or np.isfinite(record).all()


def assert_guides(context, pilot, proposals):
    """A sweep from sound chains must leave them sound, and move many of their subjects."""
    target, before = replace(pilot.target(context), proposals=proposals), pilot.trace.last()
    streams = Streams.at(slice(0, len(before)), 1)
    after = advance(target, before, pilot.tuning, streams, World(), 8)[0].last()
    assert is_finite(after)
    assert (after.alpha != before.alpha).any(axis=2).mean() > 0.25


@each_spoiler
@pytest.mark.parametrize("name", ["under_b", "shared_baseline", "no_hierarchy"])
def test_degenerate_draws_of_the_subjects_give_proposals_that_work(name, spoil):
    context, pilot = piloted(name)
    draws = pilot.trace.flat()
    proposals = fit_proposals(context, replace(draws, alpha=spoil(draws.alpha)), pilot.jumps)
    assert is_finite(proposals)
    assert_guides(context, pilot, proposals)


def singular(precision):
    """Make some draws' Σ singular to rounding, as deep in a funnel. The moves accept each of them."""
    way, precision = np.array([1, 0.7, 0.3]), precision[:, 0]
    spoilt = precision + np.geomspace(1e17, 1e19, len(precision))[:, None, None] * np.outer(way, way)
    has_root = np.isfinite(algebra.cholesky(spoilt.T.copy())).all(axis=(0, 1))
    return np.where((has_root & (np.arange(len(spoilt)) % 10 == 0))[:, None, None], spoilt, precision)[
        :, None
    ]


@pytest.mark.parametrize(
    ("part", "spoil"),
    [
        *(
            pytest.param(part, spoil, id=f"{part} {name}")
            for name, spoil in SPOILERS.items()
            for part in ("coefficients", "precisions")
        ),
        pytest.param("precisions", singular, id="singular"),
    ],
)
def test_degenerate_draws_of_the_group_give_proposals_that_work(part, spoil):
    context, pilot = piloted("shared_baseline")
    draws = pilot.trace.flat()
    draws = replace(draws, **{part: spoil(getattr(draws, part))})
    proposals = fit_proposals(context, draws, pilot.jumps)
    assert is_finite(proposals)
    assert_guides(context, pilot, proposals)


@each_spoiler
@pytest.mark.parametrize("part", ["coefficients", "precisions"])
def test_they_give_importance_sampling_a_density(part, spoil):
    context, pilot = piloted("under_b")
    draws = pilot.trace.flat()
    draws = replace(draws, **{part: spoil(getattr(draws, part))})
    proposal = fit_importance_sampler(context, pilot, [Trace.of(draws)]).group
    assert np.isfinite(proposal.log_density(proposal.draw(Streams.at(slice(0, 100), 1)))).mean() > 0.5


@each_spoiler
def test_degenerate_draws_give_jumps_that_work(spoil):
    context, pilot = piloted("under_b")
    draws, size = pilot.trace.flat(), context.group.size
    jumps = Jumps(
        np.arange(context.group.subjects) == 1,
        np.full((1, 2), 0.5),
        draws.alpha[None, :2, 1],
        np.tile(np.eye(size), (1, 2, 1, 1)),
    )
    for _ in range(16):  # A pilot has at most so many rounds.
        jumps = fit_proposals(context, replace(draws, alpha=spoil(draws.alpha)), jumps).jumps
    assert all(map(is_finite, jumps.mixtures))
    assert_guides(context, pilot, replace(pilot.target(context).proposals, jumps=jumps))


@pytest.mark.parametrize("name", ["stuck", "two points", "barely moved", "collinear", "one far away"])
def test_a_singular_covariance_has_a_positive_precision(name):
    x = SPOILERS[name](np.random.default_rng(1).normal(size=(50, 6)))
    assert np.isfinite(np.linalg.cholesky(precision_of((x - x.mean(axis=0)).T))).all()


HEIGHTS = {
    "flat": lambda x: 0 * x[0],
    "a slope without end": lambda x: x.sum(axis=0),
    "a valley": lambda x: (x**2).sum(axis=0),
    "a ridge": lambda x: -1e18 * (x[0] - x[1]) ** 2,
    "a cliff": lambda x: np.where(x[0] + x[1] > 0, -np.inf, x[0] - x[2] ** 2),
    "a step": lambda x: -1e12 * (x[0] + x[1] > 0) - x[2] ** 2,
    "a spike": lambda x: -np.log((x**2).sum(axis=0) + 1e-300),
    "a lone point": lambda x: np.where(x.any(axis=0), np.nan, 0.0),
    "noise": lambda x: 1e6 * np.sin(1e9 * x.sum(axis=0)),
}


@pytest.mark.parametrize("height", HEIGHTS.values(), ids=HEIGHTS)
def test_any_climb_ends_no_lower_and_with_a_normal_that_can_be_inverted(height):
    start = np.zeros(3)
    peak = climb(lambda _: height, Peak(start, 0.1 * np.eye(3), 0.0))
    assert peak.height >= height(start[:, None])[0]
    assert np.isfinite([peak.log_mass, peak.distance(start + 1), *peak.centre]).all()
    assert np.isfinite(np.linalg.cholesky(peak.root @ peak.root.T)).all()


@pytest.mark.parametrize("spoil", [*SPOILERS.values(), lambda x: x + np.nan], ids=[*SPOILERS, "all NaN"])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_degenerate_draws_give_a_coreset_that_can_be_evaluated(preset, spoil):
    case = replace(FEATURES["covariate"], preset=preset, subjects=2, trials=200)
    context = Context(*model_of(case.design()), 1)
    exact, (centre, _) = context.likelihood.whole.subject(0), context.likelihood.support(0).guess
    alpha = np.random.default_rng(1).normal(centre, 0.03, (200, len(centre)))
    weights = run_weights(exact, spoil(alpha).T, 0.01)
    assert is_finite(weights)
    assert (weights >= 0).all()
    assert is_finite(reweighted(exact, weights)(alpha.T[None]))


def test_peaks_outside_the_support_still_give_first_draws():
    context, _ = piloted("under_b")
    laplace = run_laplace(context, True)
    posterior, (best, *_) = laplace.posterior(context, 0), laplace.peaks.of_subject(0)
    outside = replace(best, centre=best.centre + np.nan, height=best.height + 1)
    assert np.isfinite(posterior.draws([best, outside], 16, np.random.default_rng(1))).all()
    assert posterior.draws([outside], 16, np.random.default_rng(1)).shape == (len(best.centre), 16)
