"""Each feature of a model, in SMC and PMwG, against an independent estimate and the generating values."""

import pytest

from tests.inference.samplers.agreement import assert_fit_agrees
from tests.truth.cases import FEATURES
from tests.truth.known import known

QUICK = {"between_factor", "free_contaminant"}


@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.long) for n in FEATURES]
)
def test_the_feature_has_the_right_evidence_and_posterior(name, sampler):
    assert_fit_agrees(FEATURES[name], sampler, replicates=2)


@pytest.mark.parametrize("name", FEATURES)
def test_the_case_has_enough_data_for_recovery_to_mean_something(name):
    group = FEATURES[name].design().group
    assert ([known(name)["sd"][coefficient] for coefficient in group.names] < 0.6 * group.prior_sd).all()
