"""Each signal that bears on a fit's verdict, beside a sound fit that raises none."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.results.analysis.agreement import disagreements
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.posterior import load_posterior
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.summary import summarise, summarise_ranking
from hlba_hpc.results.report.terminal import posterior_text, ranking_text
from tests.made_up import as_format_1, both_ways, frame_of, posterior_of, result_of, task_of, with_outcome

FRAME = frame_of()
MODEL = {"B": "~ 0 + condition"}
UNSETTLED = (
    "The pilot run did not settle in two tries, so the posterior may have several modes or a long ridge. "
    "Run at least 4 replicates and see that they agree, or simplify the model."
)


def replicate(number, sampler="smc", model=MODEL, **options):
    return result_of(task_of(FRAME, model, sampler=sampler, replicate=number), **options)


def with_draws(result, **changes):
    return with_outcome(result, draws=dataclasses.replace(result.outcome.draws, **changes))


def test_a_fault_in_any_replicate_is_a_reason_and_is_said_once():
    assert posterior_of(replicate(1), replicate(2)).concerns == ()
    faults = [
        "Chain 1 is stuck for subject s0, s2.",
        "Chain 12 is stuck for subject s3.",
        "No mode was found.",
    ]
    posterior = posterior_of(
        replicate(1),
        with_outcome(replicate(2), faults=(faults[0], faults[2]), warnings=(faults[1],)),
        with_outcome(replicate(3), faults=(faults[1], faults[2])),
    )
    assert not posterior.reliable
    assert posterior.concerns == posterior.reasons == (f"{faults[0]} (1 more like this.)", faults[2])


def test_warnings_that_differ_in_a_number_are_one_but_those_about_the_data_all_stay():
    texts = ["Only 3.5% of moves of B[fast] passed.", "Only 12% of moves of t0 passed."]
    first, second = (with_outcome(replicate(k + 1), warnings=(text,)) for k, text in enumerate(texts))
    given = ("Subject s0 is slow.", "Subject s1 is slow.")
    first, second = (
        dataclasses.replace(r, design=dataclasses.replace(r.design, warnings=given)) for r in (first, second)
    )
    posterior = posterior_of(first, second)
    assert posterior.reliable
    assert posterior.warnings == (*given, f"{texts[0]} (1 more like this.)")


@pytest.mark.parametrize(
    ("warning", "reason"),
    [
        (UNSETTLED, "did not settle"),
        ("Chain 2 failed with values that aren't finite, and was left out.", "left out"),
        ("Chain 3 is stuck for subject s1, and was left out. Use more `candidates`, or SMC.", "left out"),
        ("Chain 3 is stuck for subject s1, and is kept. Use more `candidates`, or SMC.", "stuck"),
        ("The chains have not converged: R-hat is 1.21 for A. Raise `iterations`.", None),
        ("There are only 61 effective draws of A. Raise `iterations`.", None),
    ],
)
def test_the_warnings_of_format_1(warning, reason):
    posterior = posterior_of(*(as_format_1(replicate(k, "pmwg"), warnings=(warning,)) for k in (1, 2)))
    assert posterior.reliable == (reason is None)
    assert [reason in text for text in posterior.reasons] == [True] * bool(reason)
    assert ["predate" in text for text in posterior.warnings] == [True]


@pytest.mark.parametrize("sampler", ["smc", "pmwg", "demcmc"])
@pytest.mark.parametrize(
    ("field", "name"), [("coefficients", "of t0"), ("covariance", "of the variance of t0")]
)
@pytest.mark.parametrize(("ess", "reliable", "said"), [(12, False, 1), (60, True, 1), (200, True, 0)])
def test_few_effective_draws(sampler, field, name, ess, reliable, said):
    """Each draw is repeated, and the chain's quarters are alike, so that its R-hat is 1."""
    result = replicate(1, sampler, MODEL | {"covariance": "diagonal"}, draws=2400)
    own = getattr(result.outcome.draws, field).reshape(2400, -1)[:, -1]
    own[:] = np.tile(own[: ess // 4].repeat(2400 // ess), 4)
    posterior = posterior_of(result)
    assert posterior.reliable == reliable
    assert [name in text for text in posterior.concerns] == [True] * said


@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
def test_draws_that_never_move_are_unreliable(sampler):
    result = replicate(1, sampler, draws=1000)
    result.outcome.draws.coefficients[..., -1] = -1.5
    assert [" t0" in text for text in posterior_of(result).reasons] == [True]


def test_a_tail_that_is_seldom_entered_is_named():
    result = replicate(1, draws=4000)
    result.outcome.draws.coefficients[0, np.r_[1000:1100, 3000:3100], -1] -= 0.2
    assert ["of t0 (in its tails)" in text for text in posterior_of(result).concerns] == [True]


def test_with_no_hierarchy_the_worst_subject_counts():
    result = replicate(1, model=MODEL | {"hierarchical": False}, draws=1000)
    assert posterior_of(result).reliable
    result.outcome.draws.alpha[0, :, 2, -1].sort()
    assert ["draws of t0" in text for text in posterior_of(result).reasons] == [True]


def test_unmixed_chains_are_not_also_told_of_their_few_draws():
    result = replicate(1, "pmwg", chains=2)
    result.outcome.draws.coefficients[0, :, 0] += 1
    assert ["R-hat is 1.8" in text for text in posterior_of(result).concerns] == [True]


@pytest.mark.parametrize(("factor", "agree"), [(1, True), (100, False)])
def test_replicates_must_agree_on_a_variance_however_vague(factor, agree):
    rng, results = np.random.default_rng(1), [replicate(1), replicate(2)]
    for result, own in zip(results, (1, factor), strict=True):
        result.outcome.draws.covariance[..., 2, 2] = own * 1e-4 * rng.normal(size=200) ** 2  # log SD of 2.2
    posterior = posterior_of(*results)
    assert posterior.reliable == agree
    assert ["the variance of A" in reason for reason in posterior.reasons] == [True] * (not agree)


@pytest.mark.parametrize(("shift", "stretch", "what"), [(0.04, 1, "mean"), (0, 8, "SD")])
def test_replicates_must_agree_on_each_subject(shift, stretch, what):
    odd = replicate(3)
    own = odd.outcome.draws.alpha[0, :, 2, -1]
    own[:] = own.mean() + shift + stretch * (own - own.mean())
    (reason,) = posterior_of(replicate(1), replicate(2), odd).reasons
    assert f"the {what} of t0 for subject 's2'" in reason
    assert "also" not in reason


@pytest.mark.parametrize("count", [2, 4])
def test_a_large_sound_fit_with_long_flat_tails_raises_no_alarm(count):
    """Each replicate's 200 draws are 100 independent ones, twice over. A tenth lie far down a flat tail."""
    rng, frame = np.random.default_rng(count), frame_of(subjects=300, trials=26, levels=list("abcdefghijklm"))
    task = task_of(frame, {"B": "~ 0 + condition:accumulator"})
    template = result_of(task, draws=2)
    ample = [Diagnostics(np.full(60, 1000.0), np.full(60, 1000.0), None)] * count
    assert template.outcome.draws.alpha.shape[2:] == (300, 30)

    def sound():
        shape = (1, 100, 300, 30)
        alpha = 0.1 * rng.normal(size=shape) - (rng.random(shape) < 0.1) * rng.exponential(3, shape)
        return with_draws(template, alpha=alpha.repeat(2, axis=1))

    results = [sound() for _ in range(count)]
    assert disagreements(results, ample) == []
    results[0].outcome.draws.alpha[0, :, 123, 4] += 2
    assert ["subject 's123'" in text for text in disagreements(results, ample)] == [True]


@pytest.mark.parametrize(("precision", "needed"), [(0.2, None), (0.17, None), (0.1, 8), (0.05, 32)])
def test_an_error_above_the_precision_says_how_many_replicates_reach_it(precision, needed):
    def pooled(count):
        evidence = {name: Estimate(100.0, 0.2 * 2**0.5) for name in ("smc", "is2")}
        results = (with_outcome(replicate(k + 1), evidence=evidence) for k in range(count))
        return posterior_of(*(dataclasses.replace(result, precision=precision) for result in results))

    posterior = pooled(2)
    assert posterior.reliable
    assert [f"About {needed} `replicates`" in text for text in posterior.warnings] == [True] * bool(needed)
    if needed:
        assert pooled(needed).evidence.se == pytest.approx(precision)


def test_a_stored_fit_of_format_1_says_what_it_lacks():
    posterior = load_posterior([Path(__file__).parents[1] / "storage" / "formats" / "1.h5"])
    summary = summarise(posterior)
    assert summary["log_evidence"]["reverse"] == [None]
    assert summary["log_prior_mass"]["estimate"] < -1
    for text in (" ".join(summary["warnings"]), posterior_text(posterior)):
        assert " ".join(text.split()).count("predate the reverse check") == 1
        assert "--out" in text


def test_old_and_new_replicates_pool_and_a_ranking_says_so_once():
    mixed = posterior_of(as_format_1(replicate(1)), both_ways(replicate(2), is2=Estimate(100.0, 0.1)))
    assert mixed.reliable
    assert summarise(mixed)["log_evidence"]["reverse"] == [None, 100.05]
    old = posterior_of(as_format_1(replicate(1, model={"B": "~ 1"}, evidence=90, draws=600)))
    new = posterior_of(replicate(1, model={"B": "~ condition"}, evidence=80, draws=600))
    ranking = rank({"mixed": [mixed], "old": [old], "new": [new]})
    (warning,) = summarise_ranking(ranking)["comparison"]["warnings"]
    assert "fits of mixed (1 of 2 replicates), old predate" in warning
    assert ranking_text(ranking).count("predate") == 1
    assert "predate" not in ranking_text(rank({"new": [new]}))
