import numpy as np
import pytest

from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.convergence import rhat
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.samplers.mcmc import Chains, judge, run_sampling
from hlba_hpc.inputs.schema.settings import PmwgSettings
from tests.truth.tiny import TINY

CONTEXT = Context(*model_of(TINY.design()), 1)


@pytest.fixture
def trace():
    """Four chains of independent draws."""
    rng, shape = np.random.default_rng(1), (4, 200)
    precision = np.eye(3) * rng.gamma(9, size=(*shape, 1, 3))
    rest = (rng.normal(size=(*shape, *tail)) for tail in [(3, 3), (3,), (3,)])
    return Trace(rng.normal(size=(*shape, 4)), precision[:, :, None], np.empty((*shape, 0)), *rest)


def test_sound_chains_raise_no_warning(trace):
    sound, outcome = judge(CONTEXT, trace)
    assert (sound.all(), outcome.faults) == (True, ())
    np.testing.assert_array_equal(outcome.acceptance, 1)


def test_a_stuck_and_a_failed_chain_are_named_and_the_others_kept(trace):
    trace.alpha[1, :, 2] = 0.3
    trace.coefficients[3, 150:] = np.nan
    outcome = judge(CONTEXT, trace)[1]
    draws, warnings = outcome.draws, outcome.faults
    np.testing.assert_array_equal(draws.alpha, trace.alpha[[0, 2]])
    assert "Chain 4 failed" in warnings[0]
    assert "Chain 2 is stuck for subject s02, and was left out" in warnings[1]


def test_chains_that_differ_have_a_high_rhat(trace):
    trace.coefficients[0, :, 1] += 2
    assert rhat(judge(CONTEXT, trace)[1].draws.coefficients)[1] > 1.2


def test_no_sound_chain_is_an_error(trace):
    trace.coefficients[:, -1] = np.inf
    with pytest.raises(SamplingError, match="Every chain failed"):
        judge(CONTEXT, trace)


@pytest.mark.parametrize(
    ("settings", "forgets_after", "times"),
    [
        (PmwgSettings(), 1, 1),
        (PmwgSettings(), 3, 3),
        (PmwgSettings(), 99, 9),
        (PmwgSettings(iterations=500), 3, 1),
    ],
)
def test_chains_go_on_until_they_mix_unless_their_length_is_stated(trace, settings, forgets_after, times):
    """These chains draw from one pool, but keep apart unless so many iterations lie between two draws."""
    context, rng, pool = Context(*model_of(TINY.design()), 1), np.random.default_rng(1), trace.flat()

    thinnings = []

    def step(particles, tuning, place, thin, draws):
        thinnings.append(thin)
        chosen = rng.integers(len(pool), size=(len(particles), draws))
        made = Trace(*pool.part(chosen).arrays)
        made.coefficients[0] += 9 * (thin < forgets_after)
        return made, tuning

    sound, outcome = run_sampling(context, Chains(trace, Tuning.initial(1)), step, settings)
    assert max(thinnings) == times
    assert sound.snapshots == settings.iterations
    assert outcome.lengthening == times
