"""Default fits of the Forstmann data under the paper's preset, against independent log evidences.

The values and their standard errors are from a program that shares no code with the package. It used
importance sampling squared on the exact likelihood, with proposals from its own chains, and its runs kept a
median of 300 or more effective draws.
"""

import numpy as np
import pandas as pd
import pytest

import hlba_hpc

CASES = {
    "three": ({"b": "~ 0 + condition"}, 7488.694, 0.035),
    "one": ({"b": "~ 1"}, 5245.109, 0.027),
    "three_diagonal": ({"b": "~ 0 + condition", "covariance": "diagonal"}, 7438.179, 0.021),
    "rdm": ({"family": "rdm", "B": "~ 0 + condition"}, 7869.772, 0.008),
    "lnr": ({"family": "lnr", "m": "~ 0 + condition:match"}, 7188.550, 0.033),
    "ddm": ({"family": "ddm", "a": "~ 0 + condition"}, 6124.744, 0.008),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_evidence_matches_an_independent_program(real_data, name):
    model, evidence, se = CASES[name]
    frame = pd.read_csv(real_data / "forstmann.csv")
    found = hlba_hpc.fit(frame, model, name=name, preset="paper", cores=1, progress=False).log_evidence
    print(f"{name}: {found.estimate - evidence:+.2f} ± {found.se:.2f}")
    assert found.reliable, found.reasons
    assert found.se < 0.2  # A large error would excuse a wrong estimate.
    assert found.estimate == pytest.approx(evidence, abs=3.5 * np.hypot(se, found.se))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_papers_path_from_the_prior_reaches_it_too(real_data):
    """With the pilot's coordinates all the way from the prior, the forward run is about three nats low."""
    model, evidence, _ = CASES["three"]
    settings = {"start": "prior", "particles": 250, "is2": 0}
    frame = pd.read_csv(real_data / "forstmann.csv")
    found = hlba_hpc.fit(
        frame, model, preset="paper", settings=settings, replicates=3, cores=1, progress=False
    )
    assert found.log_evidence.estimators["smc"].value == pytest.approx(evidence, abs=1.2)
