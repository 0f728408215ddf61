"""Codes among the response times, and subjects whose times are tied. Every remedy is followed."""

import numpy as np
import pytest

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import study_from_frame
from tests.inputs.meaning.cases import dots
from tests.inputs.meaning.fitting import fitted, remedy

TABLE = dots((-0.6, 0.6))[["subject", "stimulus", "response", "rt"]]


def study_of(table, **data):
    return study_from_frame(table, {"m": {"family": "ddm"}}, data=data, replicates=1, precision=0.5)


def with_codes(codes, unit="s", every=30):
    rt = (TABLE["rt"] * 1000).round() if unit == "ms" else TABLE["rt"].round(3)
    marked = TABLE.index % every == 1
    rt = rt.mask(rt.isin(codes), rt + (2 if unit == "ms" else 0.002)).to_numpy(copy=True)
    rt[marked] = np.resize(codes, marked.sum())
    return TABLE.assign(rt=rt), int(marked.sum())


@pytest.mark.parametrize("key", ["timeouts", "exclude"])
@pytest.mark.parametrize(
    ("codes", "unit", "every"),
    [
        *(([code], "s", 30) for code in (999, 9999, 99, 9.99, 60, -1, 0, 0.001, 1e9, np.inf)),
        *(([code], "ms", 30) for code in (999, 9999, 99, 99999, -1, 1, 30000)),
        ([999], "s", 3),
        ([999], "s", 600),
        ([999, 888], "s", 30),
        (list(range(-20, 0)), "ms", 30),
    ],
    ids=str,
)
def test_a_code_is_refused_and_either_remedy_leaves_the_real_times(codes, unit, every, key):
    table, count = with_codes(codes, unit, every)
    with pytest.raises(InputError, match="the response time is") as caught:
        study_of(table, rt_unit=unit)
    assert "`deadline:" not in str(caught.value)
    trials = study_of(table, rt_unit=unit, **remedy(caught.value, key)).trials
    assert len(trials.rt) == 600 - count
    assert trials.window[0, 1] == trials.rt.max() < 4


def test_the_advice_is_ready_to_paste_whatever_the_unit():
    with pytest.raises(InputError, match=r"`timeouts: \{rt: \[999\]\}`"):
        study_of(with_codes([999])[0])
    with pytest.raises(InputError, match=r"Add `rt_unit: ms` under `data`\.$"):
        study_of(with_codes([9999], "ms")[0])


@pytest.mark.parametrize(("code", "said"), [(999, "in its place"), (99, "Nor is it the deadline")])
def test_a_code_is_no_deadline(code, said):
    with pytest.raises(InputError, match=said) as caught:
        study_of(with_codes([code])[0], deadline=code)
    assert remedy(caught.value, "timeouts") == {"timeouts": {"rt": [code]}}


def test_a_code_beyond_a_deadline_or_a_range_is_a_time_out():
    table, count = with_codes([999])
    assert (study_of(table, deadline=4).trials.response < 0).sum() == count
    trials = study_of(table, rt_range=[0.1, 30]).trials
    assert trials.window[0, 1] == trials.rt.max()
    with pytest.raises(InputError, match="as a code does"):
        study_of(with_codes([999], "ms")[0], rt_unit="ms", deadline=4)


@pytest.mark.parametrize("step", [1, 1000 / 60, 100])
def test_real_times_are_no_codes(step):
    rng = np.random.default_rng(0)
    table = TABLE.sample(60_000, replace=True, random_state=0)
    ms = np.where(
        rng.random(len(table)) < 0.02,
        rng.uniform(60, 12_000, len(table)),
        rng.lognormal(6.7, 0.3, len(table)),
    )
    assert (
        len(study_of(table.assign(rt=(np.round(ms / step) * step).round() - 1), rt_unit="ms").trials.rt)
        == 60_000
    )


def test_a_response_without_a_time_gets_a_remedy_that_works():
    table = TABLE.assign(rt=TABLE["rt"].mask(TABLE.index % 30 == 1))
    with pytest.raises(InputError, match="'rt' is missing") as caught:
        study_of(table, deadline=4)
    assert (study_of(table, deadline=4, **remedy(caught.value, "timeouts")).trials.response < 0).sum() == 20


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ([0.5] * 3, "all 3 responses of subject 's1' took exactly 0.5 s"),
        ([0.5, 0.5, 0.6] * 20, "all 60 responses of subject 's1' took exactly 0.5 or 0.6 s"),
    ],
)
@pytest.mark.parametrize("ids", ["subject", ["site", "subject"]])
def test_a_subject_whose_times_hardly_vary_is_named(times, said, ids):
    table = TABLE.drop(index=range(120 + len(times), 240)).assign(site="x")
    table.loc[table["subject"] == "s1", "rt"] = times
    with pytest.raises(InputError, match=said if ids == "subject" else "'x/s1'") as caught:
        study_of(table, subject=ids)
    assert len(study_of(table, subject=ids, **remedy(caught.value, "exclude")).trials.subjects) == 4


def test_a_subject_with_many_ties_among_other_times_is_kept():
    table = TABLE.assign(rt=TABLE["rt"].mask(TABLE.index < 80, 1.995))
    assert len(study_of(table).trials.subjects) == 5


def test_where_all_times_are_tied_the_column_is_doubted():
    with pytest.raises(InputError, match="Check that 'rt' holds the response times"):
        study_of(TABLE.assign(rt=1 + TABLE.index % 2))


def test_a_design_may_have_stand_ins_for_its_times():
    values = {"mean": {"a": 1.3, "v": 1, "t0": 0.3}, "sd": 0.1}
    assert hlba_hpc.simulate(TABLE.assign(rt=1), {"family": "ddm"}, values=values)["rt"].nunique() > 500


@pytest.mark.long
def test_the_advice_gives_the_generating_values():
    means = fitted(study_of(with_codes([999])[0], timeouts={"rt": [999]}), "m").summary()["mean"]
    assert (means["v"], np.exp(means["a"])) == pytest.approx((1.2, 1.3), abs=0.15)
