"""Misfits in words, on data whose faults were put there."""

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from hlba_hpc.api.fits import Fit
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.verdicts import fit_notes
from tests.made_up import frame_of, generated, posterior_of, result_of, task_of

MODEL = {"family": "ddm", "v": "~ 0 + condition"}
TRUTH = [np.log(1.6), 2.0, 2.4, np.log(0.25)]  # About 3% of the responses are errors.
DESIGN = frame_of(subjects=40, trials=100)


def posterior(frame, model=MODEL, truth=TRUTH, **data):
    return posterior_of(result_of(task_of(frame, model, **data), truth, spread=0.001, draws=100))


def answer(fit):
    return " ".join(fit_notes(Analysis(rank({"m": [fit]}))))


@pytest.fixture(scope="module")
def fast_errors():
    frame = generated(DESIGN, MODEL, TRUTH)
    is_error = frame.response != frame.stimulus
    assert is_error.groupby([frame.subject, frame.condition]).sum().max() < 10
    return frame.assign(rt=frame.rt.where(~is_error, 0.3 + 0.2 * (frame.rt - 0.25)))


def test_errors_count_though_every_subject_has_few(fast_errors):
    fit = posterior(fast_errors)
    errors = fast_errors.query("response != stimulus and condition == 'fast'").rt
    median = f"For condition = fast, the median RT of the errors is {1000 * errors.median():.0f} ms, but"
    found = Fit(fit).misfits()
    assert any(text.startswith(median) for text in found)
    assert all("of the errors" in text for text in found)
    assert median in answer(fit)
    assert "taken over" not in answer(fit)

    rival = posterior(
        fast_errors, {"family": "ddm", "v": "~ contrast"}, [*TRUTH[:2], 0, TRUTH[3]], covariates="contrast"
    )
    assert Analysis(rank({"m": [fit], "rival": [rival]})).misfits("m") == found


def test_a_contaminant_that_has_taken_over_the_errors_is_named(fast_errors):
    """With this boundary and drift, the diffusion errs once in e²⁴ trials."""
    fit = posterior(fast_errors, MODEL | {"contaminant": 0.02}, [np.log(4), 6, 6, np.log(0.1)])
    errors = (fast_errors.response != fast_errors.stimulus).sum()
    assert f"taken over the errors: the fit puts 100% of the {errors} errors" in Fit(fit).misfits()[-1]
    assert answer(fit).count("taken over") == 1


def test_a_wrong_share_of_errors_is_named():
    frame = generated(DESIGN, MODEL, [TRUTH[0], 1.0, *TRUTH[2:]])
    share = (frame.response != frame.stimulus)[frame.condition == "fast"].mean()
    found = Fit(posterior(frame)).misfits()
    assert any(f"For condition = fast, the share of the errors is {share:.1%}" in text for text in found)
    assert not any("slow" in text for text in found)


@pytest.mark.parametrize("count", [3, pytest.param(40, marks=pytest.mark.long)])
def test_a_true_model_seldom_has_any(count):
    """The draws are the generating values, which is harder than a fit, whose draws follow the data."""
    design = frame_of(subjects=10, trials=200)
    fits = [posterior(generated(design, MODEL, TRUTH, seed)) for seed in range(count)]
    assert sum(bool(Fit(fit).misfits()) for fit in fits) <= count // 10
    assert "no clear misfit" in answer(fits[0])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_stopping_task_has_its_errors_named(real_data):
    model = {"family": "ddm", "contaminant": 0.02, "between": "~ group"}
    model["priors"] = {"v": {"mean": 2, "sd": 2}, "t0": {"mean": -1, "sd": 0.5}}
    keys = {"keep": {"signal": "go", "group": ["control", "schz"]}, "missing": "exclude"}
    fit = hlba_hpc.fit(pd.read_csv(real_data / "stopping.csv.gz"), model, precision=1, cores=1, **keys)
    found = " ".join(fit.misfits())
    assert "For group = control, the median RT of the errors is 338 ms" in found
    assert "taken over the errors" in found
