"""The default SMC on awkward shapes of data, against an independent estimate."""

import pytest

from tests.samplers.agreement import assert_fit_agrees
from tests.truth.cases import SHAPES

QUICK = {"three_subjects"}


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.long) for n in SHAPES]
)
def test_the_defaults_suit_the_shape(name):
    assert_fit_agrees(SHAPES[name], "smc", replicates=4)
