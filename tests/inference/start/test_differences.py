"""Sets of draws that differ in any parameter's mean, spread or tail must be told apart, and no others."""

import numpy as np
import pytest

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.particles import Trace
from hlba_hpc.inference.start.differences import largest_autocorrelation, largest_difference
from tests.truth.tiny import TINY

CONTEXT = Context(*model_of(TINY.design()), 1)


def independent_trace(seed):
    rng, shape = np.random.default_rng(seed), (128, 12)
    precisions = np.eye(3) * rng.gamma(9, size=(*shape, 1, 1, 3))
    of_subjects = (rng.normal(size=(*shape, *tail)) for tail in [(3, 3), (3,), (3,)])
    return Trace(rng.normal(size=(*shape, 4)), precisions, np.empty((*shape, 0)), *of_subjects)


@pytest.mark.parametrize("change", [lambda x: x + 0.5, lambda x: 0.6 * x, lambda x: np.maximum(x, -1.3)])
def test_a_changed_mean_spread_or_tail_of_one_subject_is_named(change):
    one, other = map(independent_trace, (1, 2))
    assert largest_difference(CONTEXT, one, other).value < 2
    other.alpha[:, :, 1, 2] = change(other.alpha[:, :, 1, 2])
    found = largest_difference(CONTEXT, one, other)
    assert (found.value > 3.5, found.name) == (True, "t0 of subject s01")


def test_a_changed_variance_of_the_group_is_named():
    one, other = map(independent_trace, (1, 2))
    other.precisions[..., 2, 2] *= 2
    assert largest_difference(CONTEXT, one, other).name == "the variance of t0"


def test_a_trace_is_compared_with_several_copies_of_each_of_its_chains():
    one, copies = independent_trace(1).part(slice(50)), independent_trace(2).part(np.s_[:, :2])
    assert largest_difference(CONTEXT, one, copies).value < 3
    copies.alpha[:, :, 1, 2] += 0.7
    assert largest_difference(CONTEXT, one, copies).value > 4.5


def test_an_empty_tail_among_few_particles_is_no_difference():
    """Among the parameters of 300 subjects, some always have one."""
    later = independent_trace(2).part(np.s_[:, :1])
    np.minimum(later.alpha, 1.7, out=later.alpha)
    assert largest_difference(CONTEXT, independent_trace(1), later).value < 3


def test_chains_that_never_meet_have_a_high_autocorrelation():
    trace = independent_trace(1)
    assert largest_autocorrelation(CONTEXT, trace).value < 0.2
    trace.alpha[::2, :, 0, 2] += 10
    assert largest_autocorrelation(CONTEXT, trace) == (pytest.approx(25 / 26, abs=0.02), "t0 of subject s00")
