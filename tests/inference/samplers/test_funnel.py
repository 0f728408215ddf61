"""Eight alike subjects of 120 trials: much of the posterior lies in the funnel at small Σ."""

import numpy as np
import pytest

from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.study.study import load_study
from tests.docs.markdown import ROOT
from tests.truth.annealing import annealed_evidence

# The plain annealing of tests/truth gives this, and shares no code with the samplers. The last test runs it.
EVIDENCE, ERROR = -20.24, 0.11
STUDY = f"""
preset: paper
data:
  path: '{ROOT}/examples/tutorial/lexical.csv'
  subject: Participant
  rt: Reaction Time
  rt_unit: ms
  stimulus: Item type
  response: answer
  recode:
    answer: {{column: Key, levels: {{word: [j], nonword: [f]}}}}
  exclude: {{Phase: [practice]}}
  rt_range: [0.15, 1.5]
  deadline: 1.5
  no_response: [none]
models:
  drift: {{B: ~ 1, v: ~ 0 + Display:match}}
replicates: 8
smc: {{is2: 0}}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    return load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize("replicates", [1, pytest.param(8, marks=pytest.mark.long)])
def test_the_mass_at_small_variances_is_found(study, replicates):
    outcomes = [sample(study.task("drift", "smc", 1 + k)) for k in range(replicates)]
    found = pool([outcome.evidence for outcome in outcomes])
    assert abs(found.estimate - EVIDENCE) < 3 * np.hypot(found.se, ERROR)
    # Where the data allow an SD of 0, its posterior is flat there, and its log variance has an SD above 2.
    variances = np.concatenate([outcome.draws.covariance[0].diagonal(0, 1, 2) for outcome in outcomes])
    assert np.log(variances[:, :6]).std(axis=0).mean() > 2.0


@pytest.mark.long
def test_the_stored_evidence_is_that_of_plain_annealing(study):
    annealed = annealed_evidence(study.design("drift"), np.random.default_rng(1), sweeps=3200)
    assert annealed.value == pytest.approx(EVIDENCE, abs=3 * ERROR)
    assert annealed.se < 1.5 * ERROR
