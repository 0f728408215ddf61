import numpy as np
import pytest

from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence.bidirectional import combine
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.results.analysis.comparison import compare


def run(smc, is2, fault=""):
    return {"smc": Estimate(smc, 0.3), "is2": Estimate(is2, 0.1, fault)}


@pytest.mark.parametrize("replicates", [1, 2, 10])
def test_sound_replicates_get_honest_errors_and_seldom_an_alarm(replicates):
    rng = np.random.default_rng(replicates)
    studies = [
        pool([run(*rng.normal([-0.045, -0.005], [0.3, 0.1])) for _ in range(replicates)]) for _ in range(500)
    ]
    assert 0.93 < np.mean([abs(pooled.estimate) < 2 * pooled.se for pooled in studies]) < 0.99
    assert np.mean([pooled.reliable for pooled in studies]) > 0.99
    assert np.mean([pooled.method == "is2" for pooled in studies]) > 0.95


@pytest.mark.parametrize(
    ("replicates", "method", "reason"),
    [
        ([run(2.0, 0.0), run(2.1, 0.1)], "is2", "SMC and IS² disagree"),
        ([run(0.0, 0.0), run(0.1, 3.0)], "smc", "replicates of IS² differ"),
        ([run(0.0, -9.0, "too few draws")], "smc", "too few draws"),
        ([{"smc": Estimate(0.0, 0.3)}], "smc", "Nothing independent"),
    ],
)
def test_doubt_comes_with_its_reason(replicates, method, reason):
    pooled = pool(replicates)
    assert (pooled.reliable, pooled.method) == (False, method)
    assert reason in pooled.reasons[0]


def both(forward, reverse, se=0.2, **others):
    runs = {"smc": Estimate(forward, se), "reverse": Estimate(reverse, se)}
    return runs | {"bidirectional": combine(*runs.values())} | others


@pytest.mark.parametrize("replicates", [1, 4])
@pytest.mark.parametrize("se", [0.1, 0.6])
def test_sound_round_trips_get_honest_errors_and_seldom_an_alarm(replicates, se):
    """The log of an unbiased estimate errs by half its variance, down for Z and up for 1/Z."""
    pairs = np.random.default_rng(1).normal([-(se**2) / 2, se**2 / 2], se, (500, replicates, 2))
    studies = [pool([both(*pair, se) for pair in own]) for own in pairs]
    assert 0.93 < np.mean([abs(pooled.estimate) < 2 * pooled.se for pooled in studies]) < 0.995
    assert np.mean([pooled.reliable for pooled in studies]) > 0.99


def test_directions_that_dont_meet_are_doubted_and_still_bracket_the_evidence():
    pooled = pool([both(0.0, 2.0)])
    assert "don't meet" in pooled.reasons[0]
    assert pooled.bracket[0] < 0
    assert 2 < pooled.bracket[1] < np.inf


@pytest.mark.parametrize(("value", "reliable"), [(-9.0, True), (0.1, True), (3.0, False)])
def test_a_failed_is2_is_heard_only_when_it_finds_more_mass(value, reliable):
    pooled = pool([both(0.0, 0.1, is2=Estimate(value, 0.5, "too few draws"))])
    assert (pooled.reliable, pooled.method) == (reliable, "bidirectional")


def test_unbiased_estimates_average_on_the_scale_of_the_evidence():
    assert pool([run(0, np.log(1)), run(0, np.log(1.2))]).estimate == pytest.approx(np.log(1.1))


def test_bayes_factors_and_probabilities():
    found = compare({"b": pool([run(7000, 7000)]), "a": pool([run(7004, 7004)])})
    assert (found.best, found.too_close, found.reliable) == ("a", False, True)
    assert "strong" in found.verdict
    loser = found.rows[1]
    assert (loser.log_bayes_factor, loser.log_bayes_factor_se) == pytest.approx((-4, 0.1 * 2**0.5))
    assert loser.probability == pytest.approx(1 / (1 + np.exp(4)))


@pytest.mark.parametrize(("lead", "se", "advice"), [(0.3, 0.1, "hardly tell"), (2.0, 0.8, "More replicates")])
def test_a_small_or_uncertain_lead_is_too_close_to_call(lead, se, advice):
    found = compare({name: pool([{"is2": Estimate(value, se)}]) for name, value in [("a", lead), ("b", 0)]})
    assert found.too_close
    assert advice in found.verdict


def test_doubt_about_a_loser_is_doubt_about_the_comparison():
    found = compare({"a": pool([run(9, 9)]), "b": pool([run(0, 5)])})
    assert not found.reliable
    assert "evidence for b failed" in found.verdict


@pytest.mark.parametrize(
    ("pairs", "se"),
    [
        ([(0, 0.1)], 0.2 / 2**0.5),
        ([(0, 0.6)], 0.3),
        ([(0, 0), (0.1, 0.1)], 0.1),
        ([(0, 0.6), (0.6, 0)], 0.03**0.5),
    ],
)
def test_the_standard_error_is_what_all_runs_claim_or_what_their_scatter_shows(pairs, se):
    assert pool([both(*pair) for pair in pairs]).se == pytest.approx(se)
