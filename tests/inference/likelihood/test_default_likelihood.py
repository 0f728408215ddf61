"""The default likelihood against its definition, as far out as the prior's heavy tails reach."""

import numpy as np
import pytest

from hlba_hpc.inference.likelihood.summed import Likelihood
from tests.truth.default_cases import MODELS, study_of, table_of


@pytest.mark.parametrize("spread", [0.5, 20])
@pytest.mark.parametrize("name", ["window", "drifts", "diagonal", "under_b"])
def test_it_allows_for_guesses_and_is_conditional_on_being_seen(name, spread):
    """Where one condition's threshold or t0 is vast, the others' races still end as often as ever."""
    model, frame = MODELS[name], table_of(name)
    design = study_of(model, frame).design("m")
    alpha = np.random.default_rng(1).normal(-0.5, spread, (500, model.subjects, len(design.parameters)))
    ours, truth = Likelihood.of(design)(alpha.transpose(1, 2, 0)).T, model.log_likelihood(frame, alpha)
    assert np.isfinite(truth).mean() > 0.2
    np.testing.assert_allclose(ours, truth, rtol=0, atol=1e-4)
