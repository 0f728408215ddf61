"""Predictors that differ by accumulator."""

import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.results.analysis.conditions import conditions_of
from hlba_hpc.results.analysis.predictive import splits_of
from tests.inputs.designs import plain
from tests.inputs.designs.tasks import OFFERS, Task
from tests.inputs.designs.test_evidence import check_evidence

TASK = Task("lnr", available=True, window=True)
TABLE = TASK.table(5).assign(
    **dict(zip("xyz", np.random.default_rng(0).uniform(-1, 1, (3, 10)), strict=True))
)
TABLE.loc[TABLE["size"] == "few", "x"] = np.nan  # it isn't on offer there
ROLES = {"hit": {"b": "b", "c": "c"}, "rest": {"a": list("abc"), "b": ["a", "c"], "c": ["a", "b"]}}
DATA = TASK.data() | {
    "by_response": {
        "value": {"a": "x", "b": "y", "c": "z"},
        "kind": {"a": "size", "b": "stimulus", "c": "size"},
    },
    "covariates": ["value"],
    "ties": {"role": {"column": "stimulus", "levels": ROLES}},
}
MODEL = {"family": "lnr", "m": "~ 0 + role + value.difference + value.sum", "s": "~ value"}
TYPICAL = {"m[hit]": -1.1, "m[rest]": -0.6, "m[value.difference]": -0.2, "m[value.sum]": 0.1}
TYPICAL |= {"s": -0.7, "s[value]": 0.2, "t0": -1.7}
GUESSES = {"share": 0.001, "guesses": (0.38, TABLE.rt.max())}  # the defaults


def design_of(model, table=TABLE, **changes):
    return study_from_frame(table, {"m": model}, data=DATA | changes).design("m")


def log_likelihood(row, alpha):
    hit, rest, difference, total, s, slope, t0 = alpha
    values = {name: {"a": row.x, "b": row.y, "c": row.z}[name] for name in OFFERS[row.size]}
    racers = {}
    for name, own in values.items():
        others = [value for other, value in values.items() if other != name]
        m = hit if name == row.stimulus != "a" else rest
        m = m + difference * (own - np.mean(others)) + total * (own + sum(others))
        racers[name] = {"m": m, "s": np.exp(s + slope * own)}
    return plain.log_likelihood(
        plain.race(plain.lnr, racers, np.exp(t0)), np.exp(t0), row, list(values), panels=6, **GUESSES
    )


def test_the_likelihood_is_scipys():
    design, alpha = design_of(MODEL), np.array(list(TYPICAL.values()))[:, None]
    assert design.parameters == tuple(TYPICAL)
    truth = sum(log_likelihood(row, alpha) for row in TABLE.itertuples())
    assert Likelihood.of(design)(np.stack([alpha, alpha])).sum() == pytest.approx(truth[0], abs=1e-5)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_evidence():
    check_evidence(TABLE, MODEL, DATA, TYPICAL, log_likelihood)


def test_the_reports_conditions_and_splits():
    design = design_of(MODEL)
    conditions = {condition.label: condition for condition in conditions_of(design, by_group=True)}
    assert list(conditions) == ["m[hit]", "m[rest]", "s", "t0"]
    np.testing.assert_allclose(conditions["s"].quantity.rows, [[1, conditions["s"].covariates["value"]]])
    assert all(len(split.codes) == len(TABLE) for split in splits_of([design]).values())


def test_a_factor_takes_its_levels_from_all_its_columns():
    design = design_of({"family": "lnr", "m": "~ 0 + kind"})
    assert design.parameters[:5] == ("m[a]", "m[all]", "m[b]", "m[c]", "m[few]")


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (MODEL, {"available": None}, "'x' is empty"),
        (MODEL, {"by_response": {"value": {"a": "x", "b": "y"}}}, "no column for 'c'"),
        (MODEL, {"by_response": {"value": {"a": "x", "b": "y", "c": "rt"}}}, "an outcome of the trial"),
        (MODEL, {"ties": {"role": {"column": "stimulus", "levels": {"hit": {"a": "a"}}}}}, "has no level"),
        (MODEL | {"between": "~ value"}, {}, "varies within a trial"),
    ],
)
def test_refusals(model, changes, words):
    with pytest.raises(InputError, match=words):
        design_of(model, **changes)
