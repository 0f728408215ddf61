"""The pilot must find where the exact likelihood is high, although it works on a compressed one."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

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


def test_scouts_find_a_narrow_mode_at_the_limit_of_t0(real_data):
    """With one threshold, this subject also has a broad mode that is 20 nats lower."""
    design = task_of(pd.read_csv(real_data / "forstmann.csv").query("subject in (12, 13)"), {}).design
    exact, limit = Likelihood.of(design), np.log(design.trials.rt[design.trials.subject == 1].min())
    own, bounds = exact.subject(1), [(-2, 2)] * 4 + [(limit - 0.05, limit)]
    peak = -differential_evolution(lambda x: min(-own(x[None, :, None])[0, 0], 1e6), bounds, seed=1).fun
    with np.errstate(all="ignore"):
        found = [scout(design, exact, 1, 128, 1, True, np.random.default_rng(seed)) for seed in range(10)]
    assert [own(each.alpha).max() for each in found] == pytest.approx([peak] * 10, abs=10)


def test_the_pilot_mends_levels_that_are_too_coarse_for_the_posterior(monkeypatch):
    monkeypatch.setattr(pilot, "scout", lambda *given: Scouted(scout(*given).alpha, np.array([1])))
    with np.errstate(all="ignore"):
        found, target, warnings = pilot.run_pilot(Context(design_of(6, 3000), 1, World(), Journal()), True)
    draws = found.trace.flat().lanes()
    assert not warnings
    assert np.all(found.levels < EXACT)
    assert np.var((target.exact(draws.alpha) - target.surrogate(draws.alpha)).sum(axis=0)) < 0.4
    np.testing.assert_array_equal(draws.log_likelihood, target.surrogate(draws.alpha))
