import dataclasses
import json

import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.summary import summarise, summarise_ranking, to_json
from tests.made_up import frame_of, posterior_of, result_of, task_of, typical_mean, with_outcome

FRAME = frame_of()
MODEL = {"b": "~ 0 + condition"}


def replicate(number, model=MODEL, frame=FRAME, sampler="smc", **options):
    return result_of(task_of(frame, model, sampler=sampler, replicate=number), **options)


def strictly(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} isn't JSON"))


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ({"number": 1}, "the same fit as file1"),
        ({"number": 2, "model": {"b": "~ 1"}}, "other formulas or priors"),
        ({"number": 2, "model": MODEL | {"priors": {"b": {"sd": 2}}}}, "other formulas or priors"),
        ({"number": 2, "frame": FRAME[1:]}, "other trials"),
        ({"number": 2, "sampler": "pmwg"}, "sampler pmwg"),
    ],
)
def test_only_distinct_replicates_are_pooled(other, complaint):
    with pytest.raises(InputError, match=f"file2: .*{complaint}"):
        posterior_of(replicate(1), replicate(**other))


def test_the_summary_has_the_promised_shape():
    results = [replicate(1, draws=100), replicate(2, draws=300)]
    summary = strictly(to_json(summarise(posterior_of(*results))))
    assert (summary["model"], summary["sampler"], summary["subjects"], summary["trials"]) == (
        "model",
        "smc",
        4,
        480,
    )
    assert (summary["format_version"], summary["drifts"], summary["warnings"]) == (1, "untruncated", [])
    evidence = summary["log_evidence"]
    assert set(evidence) == {"estimate", "se", "method", "reliable", "bracket", "smc", "reverse", "is2"}
    assert evidence["is2"] == [result.outcome.evidence["is2"].value for result in results]
    assert (evidence["method"], evidence["reliable"]) == ("is2", True)
    draws = np.concatenate([result.outcome.draws.coefficients[0, :, 1] for result in results])
    expected = {"mean": draws.mean(), "sd": draws.std(ddof=1), "variance": 0.02}
    row = summary["group"]["b[slow]"]
    assert [row.pop("ess"), row.pop("ess_tail")] == pytest.approx([400, 400], rel=0.25)  # independent draws
    assert row == pytest.approx(expected, rel=0.01)


def test_what_is_absent_or_not_finite_is_null():
    failed = with_outcome(replicate(2), evidence={"smc": Estimate(-np.inf, np.nan, "every weight was zero")})
    evidence = strictly(to_json(summarise(posterior_of(replicate(1), failed))))["log_evidence"]
    assert evidence["smc"][1] is None
    assert evidence["is2"][1] is None


def test_a_fit_without_evidence_is_summarised_but_not_ranked():
    bare = posterior_of(replicate(1, {"b": "~ 1"}, evidence=None))
    summary = strictly(
        to_json(summarise_ranking(rank({"bare": [bare], "whole": [posterior_of(replicate(1))]})))
    )
    assert list(summary["models"]) == ["whole", "bare"]
    assert summary["models"]["bare"]["log_evidence"]["estimate"] is None
    assert summary["models"]["bare"]["log_evidence"]["reliable"] is False
    assert [row["model"] for row in summary["comparison"]["ranking"]] == ["whole"]
    assert "bare" in summary["comparison"]["verdict"]
    assert summarise_ranking(rank({"bare": [bare]}))["comparison"]["best"] is None


def test_replicates_that_disagree_are_unreliable():
    shifted = typical_mean(task_of(FRAME, MODEL).design)
    shifted[2] += 0.02  # one posterior SD
    posterior = posterior_of(replicate(1), replicate(2), replicate(3, mean=shifted))
    assert not posterior.reliable
    assert "disagree on the group mean of A" in posterior.reasons[-1]
    assert summarise(posterior)["reasons"] == posterior.reasons
    assert not rank({"model": [posterior]}).comparison.reliable


def test_replicates_that_agree_raise_no_alarm():
    task = task_of(FRAME, MODEL)
    results = [result_of(dataclasses.replace(task, seed=seed), draws=50) for seed in range(400)]
    assert not any(posterior_of(*results[start : start + 4]).draw_faults for start in range(0, 400, 4))


@pytest.mark.parametrize("field", ["coefficients", "covariance"])
def test_unmixed_chains_are_unreliable(field):
    result = replicate(1, sampler="pmwg", chains=2)
    assert posterior_of(result).reliable
    getattr(result.outcome.draws, field)[0].reshape(200, -1)[:, -1] *= 1.05
    posterior = posterior_of(replicate(2, sampler="pmwg", chains=2), result)
    assert not posterior.reliable
    assert "R-hat" in posterior.reasons[-1]
    assert "t0" in posterior.reasons[-1]


def test_models_of_different_trials_are_never_compared():
    nudged = FRAME.assign(rt=FRAME["rt"] + 0.001 * (FRAME.index == 7))
    with pytest.raises(InputError, match="different trials"):
        rank({"a": [posterior_of(replicate(1))], "b": [posterior_of(replicate(1, frame=nudged))]})


@pytest.mark.parametrize(("other", "agree"), [(100.2, True), (102.0, False)])
def test_samplers_must_agree_on_the_evidence(other, agree):
    fits = [posterior_of(replicate(1)), posterior_of(replicate(1, sampler="pmwg", evidence=other))]
    comparison = summarise_ranking(rank({"model": fits}))["comparison"]
    assert comparison["reliable"] == agree
    assert ["DT-SMC and PMwG disagree" in reason for reason in comparison["reasons"]] == [True] * (not agree)
