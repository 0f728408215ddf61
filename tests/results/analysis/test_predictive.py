import numpy as np
import pytest

from hlba_hpc.results.analysis.predictive import NO_RESPONSE, misfit, predict, splits_of
from tests.made_up import frame_of, generated, posterior_of, result_of, task_of

TWO, ONE = {"b": "~ 0 + condition"}, {"b": "~ 1"}
REST = np.log([0.5, 3.0, 1.5, 0.15])  # A, v[correct], v[error], t0


def checked(frame, model, mean=None, rivals=(), **data):
    task = task_of(frame, model, **data)
    designs = [task.design, *(task_of(frame, rival, **data).design for rival in rivals)]
    return predict(posterior_of(result_of(task, mean, spread=0.001)), splits_of(designs))


def test_observed_values_are_those_of_pandas():
    frame = frame_of(trials=200)
    check = checked(frame, TWO)
    frame["outcome"] = np.where(frame["response"] == frame["stimulus"], "correct", "error")
    for table, keys in ((check.by_condition, ["condition"]), (check.by_subject, ["subject", "condition"])):
        observed = table.set_index(["statistic", *keys, "outcome"])["observed"].sort_index()
        quantiles = frame.groupby([*keys, "outcome"])["rt"].quantile(0.7)
        counts = frame.groupby([*keys, "outcome"]).size()
        assert observed["q70"].to_dict() == pytest.approx(quantiles[counts >= 10].to_dict())
        shares = frame.groupby(keys)["outcome"].value_counts(normalize=True)
        assert observed["proportion"].to_dict() == pytest.approx(shares.to_dict())


def test_the_true_model_fits_and_one_that_ignores_a_rival_factor_does_not():
    truth = [np.log(1.0), np.log(1.5), *REST]
    frame = generated(frame_of(subjects=6, trials=400), TWO, truth)
    right = checked(frame, TWO, truth)
    wrong = checked(frame, ONE, [np.log(1.25), *REST], rivals=[TWO])
    assert 0.88 < right.by_subject.dropna().eval("lower <= observed <= upper").mean() < 0.995
    assert misfit(right.by_condition)["rt_error_ms"] < 15
    assert misfit(wrong.by_condition)["rt_error_ms"] > 50
    assert set(wrong.by_condition["condition"]) == {"fast", "slow"}


def test_without_a_stimulus_the_outcomes_are_the_responses():
    frame = frame_of(responses=("a", "b", "c", "d")).drop(columns="stimulus")
    table = checked(frame, {"v": "~ 0 + accumulator"}).by_condition.query("statistic == 'proportion'")
    assert (
        table.set_index("outcome")["observed"].to_dict()
        == frame["response"].value_counts(normalize=True).to_dict()
    )
    assert table["predicted"].tolist() == pytest.approx([0.25] * 4, abs=0.01)


def test_time_outs_are_an_outcome_with_a_share_and_no_quantiles():
    truth = [np.log(1.4), *REST]
    frame = generated(frame_of(trials=400).assign(rt=np.linspace(0.4, 0.5, 1600)), ONE, truth, deadline=0.6)
    table = checked(frame, ONE, truth, deadline=0.6).by_condition
    (late,) = table[table["outcome"] == NO_RESPONSE].itertuples()
    assert late.observed == frame["response"].isna().mean() > 0.1
    assert late.predicted == pytest.approx(late.observed, abs=0.03)
    assert table.query("statistic == 'q90'")["upper"].max() < 0.6


def test_splits_cross_factors_drop_coarser_ones_and_bin_covariates():
    frame = frame_of(levels=("a", "b", "c"))
    frame["pace"] = frame["condition"].map({"a": "x", "b": "x", "c": "y"})

    def splits(*models):
        found = splits_of(task_of(frame, model, covariates=["contrast"]).design for model in models)
        return {name: len(factor.levels) for name, factor in found.items()}

    assert splits(ONE) == {"": 1}
    assert splits({"b": "~ pace"}, TWO) == splits(TWO, {"b": "~ pace"}) == {"condition": 3}
    assert splits(TWO, {"b": "~ accumulator"}) == {"condition × stimulus": 6}
    assert splits(TWO, {"t0": "~ contrast", "between": "~ group"}) == {
        "condition": 3,
        "contrast": 4,
        "group": 2,
    }
