"""Scouts work on a compressed likelihood, but must end where the exact one is high."""

import numpy as np
import pytest

from hlba_hpc.model.compression import EXACT
from hlba_hpc.model.likelihood import Likelihood
from hlba_hpc.samplers.scout import scout
from tests.made_up import frame_of, generated, task_of, typical_mean

MODEL = {"b": "~ 0 + condition"}


@pytest.mark.parametrize("trials", [100, 1000, 10_000])
def test_compression_does_not_lead_scouts_astray(trials):
    frame = frame_of(subjects=2, trials=trials)
    design = task_of(generated(frame, MODEL, typical_mean(task_of(frame, MODEL).design)), MODEL).design
    exact = Likelihood.of(design)
    rough, fine = (scout(design, exact, 0, 128, 1, on, np.random.default_rng(1)) for on in (True, False))
    heights = [exact.subject(0)(found.alpha).mean() for found in (rough, fine)]
    assert fine.level == [EXACT]
    assert heights[0] == pytest.approx(heights[1], abs=3)
