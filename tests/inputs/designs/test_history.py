"""The previous trial and the trial's number: as they are read, and as they are simulated."""

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.quantities import per_trial
from hlba_hpc.inputs.study.study import study_from_frame

ROWS = """
subject block screen stimulus response rt
1 1 trial L L 0.5
2 1 trial R L 0.6
1 1 cross - - -
1 1 trial R L 0.05
1 1 trial R R 0.4
2 1 trial L L 0.7
1 1 trial L - -
1 1 trial L R 0.5
1 2 trial R R 0.6
1 2 trial L L 0.8
2 1 trial R R 0.5
1 1 trial R R 0.9
"""
TABLE = pd.DataFrame([line.split() for line in ROWS.strip().splitlines()]).replace("-", "")
TABLE = TABLE[1:].set_axis(TABLE.iloc[0], axis=1)
DATA = {"keep": {"screen": "trial"}, "rt_range": [0.2, 5], "missing": "exclude"}


@pytest.mark.parametrize(
    ("of", "expected"),
    [
        ("accuracy", "none none error error none none correct correct none"),
        ("response", "none none L L none none R L none"),
        ("stimulus", "none none R R L none R L none"),
    ],
)
def test_the_previous_trial_is_taken_before_exclusions_and_within_a_block(of, expected):
    """The fast guess and the time-out are dropped but still count, and the fixation cross doesn't."""
    data = DATA | {"previous": {"last": {"of": of, "per": "block"}}}
    factor = study_from_frame(TABLE, {"m": {"B": "~ last"}}, data=data).trials.factors["last"]
    assert [factor.levels[code] for code in factor.codes] == expected.split()


@pytest.mark.parametrize("curve", ["exponential", "power"])
@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_curve_runs_over_the_trials_before_exclusions(curve, link):
    model = {"v": {"formula": "~ 0 + match", "curve": curve, "initial": "~ 0 + match", "link": link}}
    design = study_from_frame(TABLE, {"m": model}, data=DATA).design("m")
    assert design.parameters[2:7] == (
        "v[correct]",
        "v[error]",
        "v[initial:correct]",
        "v[initial:error]",
        "v[rate]",
    )
    alpha = np.tile([0, -1, 1.0, 0.2, -0.5, 0.3, np.log(0.4), -2], (2, 1))
    number = np.array([1, 1, 3, 2, 5, 6, 7, 3, 8])
    left = np.exp(-0.4 * (number - 1)) if curve == "exponential" else number**-0.4
    first, last = np.exp([0.5, 1.0]) if link == "log" else (0.5, 1.0)
    found = per_trial(design, "v", alpha)[np.arange(9), design.trials.stimulus]
    np.testing.assert_allclose(found, last + (first - last) * left)


def test_a_simulated_trial_follows_the_simulated_one_before():
    """After an error t0 is ten times as long, so a time shows which it followed."""
    data = {"previous": {"after": {"of": "accuracy", "per": "block"}}, "deadline": 4}
    means = {"B": 0.3, "A": 0.2, "v[correct]": 4, "v[error]": 3.5, "t0": 0.2, "t0[error]": 2}
    design = pd.DataFrame({"stimulus": ["L", "R"] * 100, "block": np.repeat([1, 2, 3, 4], 50)})
    model, values = {"B": "~ 1", "t0": "~ 0 + after"}, {"mean": means, "sd": 0}
    table = hlba_hpc.simulate(design, model, values=values, subjects=3, **data)
    errors = (table.response != table.stimulus).groupby([table.subject, table.block]).shift(fill_value=False)
    assert 0.2 < errors.mean() < 0.5
    np.testing.assert_array_equal(table.rt > 2, errors)


def test_a_longer_simulation_goes_on_along_the_curve():
    means = {"B": 0.1, "A": 0.01, "v": 20, "t0": 0.2, "t0[initial]": 5, "t0[rate]": 0.02}
    model = {"contaminant": 0, "t0": {"formula": "~ 1", "curve": "exponential"}}
    design = pd.DataFrame({"stimulus": ["L", "R"]})
    table = hlba_hpc.simulate(design, model, values={"mean": means, "sd": 0}, subjects=1, trials=200)
    np.testing.assert_allclose(table.rt, 0.205 + 0.8 * np.exp(-0.02 * np.arange(200)), atol=0.003)


CURVE = {"formula": "~ 1", "curve": "power"}


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        ({"B": "~ last"}, {"previous": {"last": "response"}}, "where blocks end"),
        ({"B": "~ last"}, {"previous": {"last": {"of": "response", "per": "run"}}}, "no column 'run'"),
        ({"b": CURVE}, {}, "Write the thresholds with `B`"),
        ({"B": CURVE | {"over": "block"}}, {}, "List block under `data.covariates`"),
        ({"B": {"formula": "~ 1", "over": "block"}}, {}, "Add `curve: exponential`"),
        ({"B": CURVE, "fixed": {"B[rate]": 1}}, {}, "List it under `shared`"),
        ({"shared": ["b", "A", "v", "t0"]}, {}, "Leave at least one out"),
        ({"shared": ["T0"]}, {}, "estimates no 'T0'"),
        ({"shared": ["A"], "hierarchical": False}, {}, "fitted alone"),
    ],
)
def test_refusals(model, data, words):
    with pytest.raises(InputError, match=words):
        study_from_frame(TABLE, {"m": model}, data=DATA | data)
