"""The one window of times that follows from every way in which a study leaves trials out for their time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.trials import trial_log_likelihood
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.study.study import study_from_frame

_RNG = np.random.default_rng(2)
FRAME = pd.DataFrame(
    {
        "subject": np.tile([1, 2], 100),
        "cond": _RNG.choice(["a", "b"], 200),
        "stimulus": "left",
        "response": _RNG.choice(["left", "right"], 200, p=[0.8, 0.2]),
        "rt": (0.2 + _RNG.lognormal(-1, 0.6, 200) * np.tile([1, 1.5], 100)).round(3),
    }
)
LATE = FRAME.rt >= 1.5
LONGEST = FRAME.rt[~LATE].max()


def study_of(frame=FRAME, preset="default", model=None, **data):
    return study_from_frame(frame, {"m": model or {}}, data=data, preset=preset)


def read(frame=FRAME, preset="default", **data):
    return study_of(frame, preset, **data).trials


def window_of(trials):
    (ends,) = np.unique(trials.window, axis=0)
    return tuple(ends)


def timed_out(response, rt):
    """The frame, as a program with a deadline of 1.5 s that logs a time-out like this would write it."""
    return FRAME.assign(response=FRAME.response.mask(LATE, response), rt=FRAME.rt.mask(LATE, rt), slow=LATE)


@pytest.mark.parametrize(
    ("data", "window"),
    [
        ({"rt_range": [0.35, 1.2]}, (0.35, 1.2)),
        ({"rt_range": [0.35, np.inf]}, (0.35, np.inf)),
        ({"rt_range": [0.01, 20]}, (0.01, 20)),
        ({"keep": {"rt": {"at_least": 0.35, "at_most": 1.2}}}, (0.35, 1.2)),
        ({"keep": {"RT": {"below": 1.2}}}, (0, 1.2)),
        ({"exclude": {"rt": {"above": 1.2}}}, (0, 1.2)),
        ({"exclude": {"rt": {"below": 0.35}}}, (0.35, np.inf)),
        ({"exclude": {"rt": {"above": 1.2, "below": 99}}}, (0, 1.2)),
        ({"exclude": {"rt": {"below": 0.35}}, "keep": {"rt": {"below": 1.2}}}, (0.35, 1.2)),
        ({"rt_range": [0.3, 1.2], "keep": {"rt": {"above": 0.35, "below": 2}}}, (0.35, 1.2)),
        ({"rt_window": [0.35, 2], "exclude": {"rt": {"above": 1.2}}}, (0.35, 1.2)),
    ],
)
def test_stated_limits_intersect(data, window):
    assert not FRAME.rt.isin(window).any()
    trials = read(**data)
    assert (window_of(trials), trials.window_from_rts) == (window, False)
    np.testing.assert_array_equal(trials.rt, FRAME.rt[FRAME.rt.between(*window)])


def test_a_comparison_is_in_the_columns_unit_and_a_range_in_seconds():
    frame = FRAME.assign(rt=(1000 * FRAME.rt).round())
    trials = read(frame, rt_unit="ms", keep={"rt": {"below": 1200}}, rt_range=[0.35, 3])
    assert window_of(trials) == (0.35, 1.2)


@pytest.mark.parametrize(
    "data",
    [{}, {"rt_range": [0, np.inf]}, {"exclude": {"cond": ["a"]}}, {"keep": {"subject": {"below": 2}}}],
)
def test_rules_that_ignore_the_times_give_no_window(data):
    assert read(**data).window is None


def test_a_comparison_that_leaves_a_hole_is_refused():
    with pytest.raises(InputError, match=r"above 0\.5 and below 0\.6.*one stretch.*rt_range"):
        read(exclude={"rt": {"above": 0.5, "below": 0.6}})


def test_a_comparison_of_signed_times_must_cut_both_responses_alike():
    frame = FRAME[["subject"]].assign(rt=FRAME.rt * np.where(FRAME.response == "left", 1, -1))
    keys = {"signed_rt": True, "correct": "rt_sign"}
    assert window_of(read(frame, keep={"rt": {"above": -1.2, "below": 1.2}}, **keys)) == (0, 1.2)
    with pytest.raises(InputError, match="one stretch of times for all responses"):
        read(frame, keep={"rt": {"below": 1.2}}, **keys)


@pytest.mark.parametrize("stated", [(0, np.inf), (0.3, 1.4)])
@pytest.mark.parametrize(
    ("rule", "centre", "spread"),
    [
        ({"sd": 2}, "mean", "std"),
        ({"mad": 2, "per": ["cond"]}, "median", lambda x: stats.median_abs_deviation(x, scale="normal")),
    ],
)
def test_outliers_limits_are_those_of_each_trials_own_group(rule, centre, spread, stated):
    frame = FRAME[FRAME.rt.between(*stated)]
    groups = frame.groupby(["subject", *rule.get("per", [])]).rt
    middle, reach = groups.transform(centre), 2 * groups.transform(spread)
    limits = np.column_stack([middle - reach, middle + reach]).clip(*stated)
    trials = read(rt_outliers=rule, rt_range=list(stated))
    np.testing.assert_allclose(trials.window, limits[(frame.rt - middle).abs() <= reach], atol=1e-5)
    assert trials.window_from_rts


@pytest.mark.parametrize(
    ("logged", "data"),
    [
        ((None, np.nan), {"missing": "exclude"}),
        (("late", 1.5), {"exclude": {"response": ["late"]}}),
        (("late", 1.5), {"keep": {"response": ["left", "right"]}}),
        (("left", 1.5), {"timeouts": {"slow": [True]}}),
        (("left", -1), {"exclude": {"rt": [-1]}}),
        (("left", -1), {"rt_range": [0, 30]}),
        (("left", 0), {"keep": {"rt": {"above": 0}}}),
    ],
)
def test_dropped_timeouts_end_the_window_at_the_longest_time(logged, data):
    trials = read(timed_out(*logged), **data)
    assert (len(trials.rt), window_of(trials), trials.window_from_rts) == ((~LATE).sum(), (0, LONGEST), True)


@pytest.mark.parametrize(
    ("logged", "data", "high"),
    [
        (("late", 1.5), {"exclude": {"response": ["late"]}}, 1.5),
        ((None, np.nan), {"keep": {"rt": {"below": 1.2}}}, 1.2),
        ((None, 1.5), {"exclude": {"rt": {"above": 1.2}}}, 1.2),
        ((None, 1.5), {"keep": {"rt": {"below": 1.5}}}, 1.5),
    ],
)
def test_dropped_timeouts_end_it_by_a_known_deadline_and_none_is_expected(logged, data, high):
    trials = read(timed_out(*logged), deadline=1.5, **data)
    assert (window_of(trials), trials.deadline) == ((0, high), None)


def test_timeouts_that_are_kept_need_no_window():
    trials = read(timed_out(None, np.nan), deadline=1.5)
    assert (trials.window, (trials.response == TIMEOUT).sum()) == (None, LATE.sum())


@pytest.mark.parametrize("high", [1.2, 1.8])
def test_a_range_keeps_the_responses_after_the_deadline_as_timeouts_as_a_window_does(high):
    assert FRAME.rt.max() > high
    ours, theirs = (read(deadline=1.5, **{key: [0.35, high]}) for key in ("rt_range", "rt_window"))
    assert (ours.response == TIMEOUT).sum() == LATE.sum()
    assert ours.fingerprint() == theirs.fingerprint()


@pytest.mark.parametrize(
    ("frame", "data", "keeps_timeouts"),
    [
        (FRAME, {"rt_range": [0.35, 1.2]}, False),
        (FRAME, {"rt_range": [0.35, 1.2], "deadline": 1.5}, True),
        (
            timed_out(None, np.nan),
            {"rt_range": [0.35, 3], "exclude": {"rt": {"above": 1.2}}, "deadline": 1.5},
            True,
        ),
        (
            timed_out(None, 1.5),
            {"rt_range": [0.35, 3], "exclude": {"rt": {"above": 1.2}}, "deadline": 1.5},
            False,
        ),
    ],
)
def test_the_likelihood_is_divided_by_the_chance_of_being_kept(frame, data, keeps_timeouts):
    design = study_of(frame, model={"family": "lnr", "contaminant": 0}, **data).design("m")
    assert design.parameters == ("m[correct]", "m[error]", "s", "t0")
    racers = [stats.lognorm(0.7, loc=0.2, scale=np.exp(m)) for m in (-0.4, 0.3)]
    early, slow, late = np.prod([racer.sf([0.35, 1.2, 1.5]) for racer in racers], axis=0)
    rt, response = design.trials.rt, design.trials.response
    densities = [racers[k].pdf(rt) * racers[1 - k].sf(rt) for k in (0, 1)]
    truth = np.select([response == 0, response == 1], densities, late) / (
        early - slow + keeps_timeouts * late
    )
    alpha = np.tile([-0.4, 0.3, np.log(0.7), np.log(0.2)], (2, 1))
    assert (response == TIMEOUT).any() == keeps_timeouts
    np.testing.assert_allclose(trial_log_likelihood(design, alpha), np.log(truth), atol=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        {"rt_range": [0.35, 1.2]},
        {"rt_outliers": {"sd": 2}},
        {"exclude": {"rt": {"above": 0.5, "below": 0.6}}},
        {"rt_range": [0.35, 1.2], "deadline": 1.5},
    ],
)
def test_the_papers_preset_drops_trials_and_has_no_window(data):
    trials = read(preset="paper", **data)
    assert len(trials.rt) < len(FRAME)
    assert trials.window is None
    assert not (trials.response == TIMEOUT).any()
    assert sum("can give a false effect" in text for text in trials.warnings) == 1


def test_a_cut_that_the_likelihood_allows_for_gets_no_warning():
    for preset, key in (("default", "rt_range"), ("paper", "rt_window")):
        assert not any("false effect" in text for text in read(FRAME, preset, **{key: [0.35, 1.2]}).warnings)


def test_one_subjects_ties_at_the_longest_time_show_among_many_slow_responses():
    frame = pd.concat([FRAME] * 3, ignore_index=True)
    slow = frame.assign(rt=np.linspace(0.3, 2, len(frame)))
    tied = slow.assign(rt=slow.rt.mask(slow.index % 50 == 0, 2.0))
    assert not any("pile up" in text for text in read(slow).warnings)
    assert any("add `deadline: 2`" in text for text in read(tied).warnings)
