"""A fixed slice of benchmarks/panel.py, and the fits of the paper's data that once ended in a traceback."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.panel import parse_case, quiet_fit, run_case

SLICE = [
    "contaminant_free:strength:1",
    "contaminant_free:memory:2",
    "paper_contaminant:forstmann:11",
    "b:lexical:4",
    "rt_range:automation:11",
    "rt_outliers:conflict:6",
    "dropped_timeouts:simon:7",
    "deadline:reward:8",
    "go_nogo_range:forstmann:9",
    "between_covariate:stopping:10",
    "ddm_covariate:reward:11",
    "no_hierarchy:stroop:12",
]
PRESETS = pytest.mark.parametrize("keys", [{}, {"preset": "paper"}], ids=["default", "paper"])


def seeds(quick, count):
    return [pytest.param(k, marks=() if k in quick else pytest.mark.long) for k in range(1, count + 1)]


def test_a_slice_of_the_panel_ends_with_evidences_that_are_nearly_all_reliable(real_data):
    endings = [run_case(parse_case(case), real_data) for case in SLICE]
    assert [str(ending) for ending in endings if not np.isfinite(ending.estimate)] == []
    doubtful = [str(ending) for ending in endings if not ending.reliable]
    assert len(doubtful) <= 2, doubtful


@PRESETS
@pytest.mark.parametrize("seed", seeds(quick=[1], count=8))
def test_an_estimated_contaminant_fits_the_papers_data(real_data, seed, keys):
    frame, model = pd.read_csv(real_data / "forstmann.csv"), {"B": "~ 0 + condition", "contaminant": "~ 1"}
    fit = quiet_fit(frame, model, name="m", seed=seed, precision=1, **keys)
    assert np.isfinite(fit.log_evidence.estimate)


@pytest.mark.long
@PRESETS
@pytest.mark.parametrize("seed", [1, 2])
def test_the_manuals_full_diffusion_model_fits_the_papers_data(real_data, seed, keys):
    model = {"family": "ddm", "a": "~ 0 + condition", "sv": "~ 1", "sz": "~ 1", "st0": "~ 1"}
    model["priors"] = {"v": {"mean": 2, "sd": 2}, "st0": {"mean": -2}}
    frame = pd.read_csv(real_data / "forstmann.csv")
    fit = quiet_fit(frame, model, name="full", seed=seed, precision=1, **keys)
    assert np.isfinite(fit.log_evidence.estimate)
