"""The exclusions that papers use, against the same rules in pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import median_abs_deviation

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.study.study import study_from_frame


@pytest.fixture
def frame():
    """Subject 3 guesses, and subject 2 is slow. The subjects' rows are interleaved."""
    rng, subject = np.random.default_rng(2), np.tile([1, 2, 3], 200)
    return pd.DataFrame(
        {
            "subject": subject,
            "trial": np.repeat(np.arange(1, 201), 3),
            "block": np.repeat([1, 2], 300),
            "cond": rng.choice(["a", "b"], 600),
            "correct": rng.random(600) < np.where(subject == 3, 0.5, 0.9),
            "rt": (0.2 + rng.lognormal(-1, 0.6, 600) * np.where(subject == 2, 3, 1)).round(4),
        }
    )


def read(frame, model=None, **keys):
    return study_from_frame(frame, {"m": model or {}}, data={"correct": "correct"} | keys).trials


def beyond(frame, by, centre, spread, limit):
    groups = frame.groupby(by).rt
    return (frame.rt - groups.transform(centre)).abs() > limit * groups.transform(spread)


@pytest.mark.parametrize(
    ("keys", "reason", "rule"),
    [
        ({"exclude": {"trial": {"at_most": 20}}}, "trial is at most 20", lambda f: f.trial <= 20),
        (
            {"keep": {"trial": {"above": 20, "below": 190}}},
            "trial is not above 20 and below 190",
            lambda f: ~f.trial.between(21, 189),
        ),
        ({"exclude_first": 20}, "the first 20 trials of each subject", lambda f: f.trial <= 20),
        (
            {"exclude_first": {"trials": 1, "per": "block"}},
            "the first trial of each subject and block",
            lambda f: f.trial.isin([1, 101]),
        ),
        ({"min_accuracy": 0.6}, "1 subject with accuracy below 60%", lambda f: f.subject == 3),
        (
            {"rt_outliers": {"sd": 2.5}},
            "rt more than 2.5 SD from the mean of its subject",
            lambda f: beyond(f, "subject", "mean", "std", 2.5),
        ),
        (
            {"rt_outliers": {"mad": 3, "per": ["cond"]}},
            "rt more than 3 MAD from the median of its subject and cond",
            lambda f: beyond(
                f, ["subject", "cond"], "median", lambda x: median_abs_deviation(x, scale="normal"), 3
            ),
        ),
    ],
)
def test_each_rule_drops_and_counts_the_trials_that_it_says(frame, keys, reason, rule):
    trials, out = read(frame, **keys), rule(frame)
    np.testing.assert_array_equal(trials.rt, frame.rt[~out])
    assert trials.excluded == {reason: frame.subject[out].astype(str).value_counts().to_dict()}
    assert (trials.window is not None) == ("rt_outliers" in keys)


def test_a_subject_at_the_least_accuracy_stays_and_time_outs_count_in_no_rule(frame):
    frame.loc[frame.subject == 3, "correct"] = np.arange(200) % 5 < 3
    frame.loc[frame.trial > 190, ["rt", "correct"]] = [0, False]
    trials = read(frame, min_accuracy=0.6, timeouts={"rt": 0}, deadline=60, rt_outliers={"sd": 2.5})
    assert (trials.subjects, (trials.response == TIMEOUT).sum()) == (("1", "2", "3"), 30)
    assert len(trials.rt) == 600 - beyond(frame[frame.rt > 0], "subject", "mean", "std", 2.5).sum()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"exclude": {"rt": {"below": 0.2, "above": 3}}},
            r"under `keep`, as in \{at_least: 0.2, at_most: 3\}",
        ),
        ({"exclude": {"trial": {"at_mots": 3}}}, "data.exclude.trial.at_mots: .*Did you mean 'at_most'"),
        ({"exclude": {"cond": {"below": 3}}}, "'cond' is '.', which is not a number"),
        ({"min_accuracy": 60}, "min_accuracy: .*less than or equal to 1"),
        ({"min_accuracy": 0.6, "correct": None, "response": "cond"}, "needs to know which responses"),
        ({"rt_outliers": {"sd": 3, "per": "blok"}}, "no column 'blok', which `data.rt_outliers`"),
        ({"rt_outliers": {"per": "block"}}, "one of `sd` and `mad`"),
    ],
)
def test_a_mistaken_rule_is_refused(frame, keys, message):
    with pytest.raises(InputError, match=message):
        read(frame, **keys)


def test_times_of_zero_or_less_are_explained(frame):
    with pytest.raises(InputError, match=r"mark time-outs, add `timeouts: \{rt: \[-1\]\}`"):
        read(frame.assign(rt=frame.rt.mask(frame.trial == 9, -1)))
    signed = frame.assign(rt=frame.rt.where(frame.correct, -frame.rt))
    with pytest.raises(InputError, match="add `signed_rt: true`"):
        read(signed)
    warnings = " ".join(read(signed, rt_range=[0.1, 30]).warnings)
    assert "add `signed_rt: true`" in warnings
    assert "whether the exclusions removed them all" in warnings
    by_sign = read(signed.drop(columns="correct"), signed_rt=True, correct="rt_sign")
    assert by_sign.fingerprint() == read(frame).fingerprint()


def test_the_doubts_of_a_draft_warn_in_a_study_written_by_hand(frame):
    shown = np.where(frame.cond == "a", "left", "right")
    key = np.where(frame.correct == (frame.cond == "a"), "left", "right")
    outcome = np.where(frame.correct, "hit_", "miss_") + key
    cases = [
        ("'site' is '7' in every row.*perhaps 'subject'", frame.assign(site=7), {}, {"subject": "site"}),
        ("'response' always follows from 'cond'", frame.assign(response=shown), {}, {}),
        (
            "'response' always follows from 'stimulus'",
            frame.assign(response=shown, stimulus=shown),
            {},
            {"correct": None},
        ),
        ("look like outcomes", frame.assign(response=outcome), {"v": "~ 0 + accumulator"}, {"correct": None}),
        ("'pts' tells whether each", frame.assign(pts=10 * frame.correct), {"t0": "~ pts"}, {}),
        ("'hand' tells which response", frame.assign(response=key, hand=key), {"t0": "~ hand"}, {}),
        (
            "'x' follows the response time",
            frame.assign(x=np.log(frame.rt)),
            {"t0": "~ x"},
            {"covariates": "x"},
        ),
    ]
    for warning, table, model, keys in cases:
        assert pd.Series(read(table, model, **keys).warnings).str.contains(warning).any(), warning
    assert read(frame.assign(response=key, target=shown), {"t0": "~ target + block"}).warnings == ()
