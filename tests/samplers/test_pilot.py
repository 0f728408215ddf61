"""The pilot works on a compressed likelihood, which must stay true to the exact one where it matters."""

import numpy as np
import pytest

from hlba_hpc.model.compression import EXACT
from hlba_hpc.model.likelihood import Likelihood
from hlba_hpc.parallel.world import World
from hlba_hpc.samplers import pilot
from hlba_hpc.samplers.context import Context
from hlba_hpc.samplers.journal import Journal
from hlba_hpc.samplers.scout import Scouted, scout
from tests.made_up import frame_of, generated, task_of, typical_mean

MODEL = {"b": "~ 0 + condition"}


def design_of(subjects, trials):
    frame = frame_of(subjects, trials)
    return task_of(generated(frame, MODEL, typical_mean(task_of(frame, MODEL).design)), MODEL).design


@pytest.mark.parametrize("trials", [100, 1000, 10_000])
def test_compression_does_not_lead_scouts_astray(trials):
    design = design_of(2, trials)
    exact = Likelihood.of(design)
    rough, fine = (scout(design, exact, 0, 128, 1, on, np.random.default_rng(1)) for on in (True, False))
    heights = [exact.subject(0)(found.alpha).mean() for found in (rough, fine)]
    assert fine.level == [EXACT]
    assert heights[0] == pytest.approx(heights[1], abs=3)


def test_the_pilot_mends_levels_that_are_too_coarse_for_the_posterior(monkeypatch):
    monkeypatch.setattr(pilot, "scout", lambda *given: Scouted(scout(*given).alpha, np.array([1])))
    with np.errstate(all="ignore"):
        found, target, warnings = pilot.run_pilot(Context(design_of(6, 3000), 1, World(), Journal()), True)
    draws = found.trace.flat().lanes()
    assert not warnings
    assert np.all(found.levels < EXACT)
    assert np.var((target.exact(draws.alpha) - target.surrogate(draws.alpha)).sum(axis=0)) < 0.4
    np.testing.assert_array_equal(draws.log_likelihood, target.surrogate(draws.alpha))
