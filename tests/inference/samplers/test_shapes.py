"""The default SMC on awkward shapes of data, against an independent estimate."""

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.study import study_from_frame
from tests.inference.samplers.agreement import assert_fit_agrees
from tests.truth.annealing import annealed_evidence
from tests.truth.cases import SHAPES

QUICK = {"three_subjects"}


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.long) for n in SHAPES]
)
def test_the_defaults_suit_the_shape(name):
    assert_fit_agrees(SHAPES[name], "smc", replicates=4)


@pytest.mark.long
def test_the_defaults_suit_few_real_trials(real_data):
    frame = pd.read_csv(real_data / "forstmann.csv").query("subject <= 8").groupby("subject").head(120)
    study = study_from_frame(frame, {"small_three": {"b": "~ 0 + condition"}}, preset="paper")
    truth = annealed_evidence(study.design("small_three"), np.random.default_rng(1), runs=60, sweeps=6400)
    ours = pool([sample(study.task("small_three", "smc", k + 1)).evidence for k in range(10)])
    print(f"annealing {truth.value:.2f} ± {truth.se:.2f}, with a mean forward weight of {truth.lower:.2f}")
    assert ours.reliable
    assert ours.estimate == pytest.approx(truth.value, abs=3.5 * np.hypot(ours.se, truth.se))
