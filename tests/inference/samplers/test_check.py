"""The check must catch or repair a bad run, and a fit must raise its own effort."""

from dataclasses import replace

import numpy as np
import pytest

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.moves.cloud import Cloud
from hlba_hpc.inference.run import sample
from hlba_hpc.inference.samplers import checked
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inference.start.settling import (
    Watch,
    largest_autocorrelation,
    largest_difference,
    largest_drift,
)
from hlba_hpc.inputs.schema.settings import SmcSettings
from hlba_hpc.parallel.world import World
from tests.truth.cases import FEATURES, SHAPES
from tests.truth.known import known
from tests.truth.tiny import TINY

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def fitted(case, sampler="smc", **keys):
    return sample(case.study(**keys).task(case.name, sampler, 1))


def assert_right(pooled, name):
    truth = known(name)
    assert pooled.reliable, pooled.reasons
    assert pooled.estimate == pytest.approx(truth["value"], abs=3 * np.hypot(pooled.se, truth["se"]))


@pytest.mark.parametrize("repairs", [0, 2])
def test_proposals_narrowed_on_purpose_are_caught_or_repaired(monkeypatch, repairs):
    monkeypatch.setattr(checked, "MOST_REPAIRS", repairs)
    context = Context(SHAPES["wrong_model"].design(), 1, World(), Journal())
    pilot = run_pilot(context, True)
    normals = pilot.proposals.normals
    narrow = replace(
        normals, **{key: 30 * getattr(normals, key) for key in ("precision", "shift", "marginal_precision")}
    )
    pilot = replace(pilot, proposals=replace(pilot.proposals, normals=narrow))
    found = checked.run_checked(context, pilot, SmcSettings(particles=125, sweeps=2), 1.0, lambda *_: {})
    if repairs:
        assert "pilot 2" in context.journal.seconds
        assert not found.faults
        assert_right(pool([found.evidence]), "wrong_model")
    else:
        assert found.faults or not pool([found.evidence]).reliable


def test_a_pilot_whose_draws_the_bracket_leaves_behind_goes_on():
    """Its proposals are sound here, so both directions agree, and only the drift can call for more."""
    context = Context(SHAPES["wrong_model"].design(), 1, World(), Journal())
    pilot = run_pilot(context, True)
    checked.run_checked(context, pilot, SmcSettings(particles=125), 1.0, lambda *_: {})
    assert "pilot 2" not in context.journal.seconds
    alpha = pilot.trace.alpha.copy()
    alpha[:, 1:5, 0, 0] += 6 * alpha[:, :, 0, 0].std()  # snapshots that no chain goes on from
    behind = replace(pilot, trace=replace(pilot.trace, alpha=alpha))
    checked.run_checked(context, behind, SmcSettings(particles=125), 1.0, lambda *_: {})
    assert "pilot 2" in context.journal.seconds


@pytest.mark.parametrize(
    ("sigmas", "runs", "repaired"), [([2.5, 0], 2, False), ([2.5, 2.5, 0], 1, True), ([3.5, 0], 1, True)]
)
def test_a_narrow_gap_gets_another_bracket_before_it_gets_a_repair(monkeypatch, sigmas, runs, repaired):
    gaps = iter(sigmas)
    monkeypatch.setattr(checked.bidirectional, "sigmas_apart", lambda *_: next(gaps))
    context = Context(SHAPES["wrong_model"].design(), 1, World(), Journal())
    found = checked.run_checked(context, run_pilot(context, True), SmcSettings(), 1.0, lambda *_: {})
    assert found.evidence["smc"].diagnostics["runs"] == runs
    assert any(phase.startswith("pilot ") for phase in context.journal.seconds) == repaired


@pytest.mark.parametrize("settings", [{"particles": 20}, {"start": "prior", "ess": 0.3, "candidates": 2}])
def test_a_starved_run_is_unreliable_and_names_the_settings(settings):
    pooled = pool([fitted(SHAPES["wrong_model"], smc=settings | {"sweeps": 1}).evidence])
    assert not pooled.reliable
    assert "`smc" in " ".join(pooled.reasons)


def test_a_smaller_precision_adds_particles_unless_the_study_states_them():
    keys = {"precision": 0.04, "replicates": 1}
    raised = fitted(FEATURES["threshold_gap"], smc={"is2": 0}, **keys).evidence
    assert raised["smc"].diagnostics["runs"] > 1
    assert pool([raised]).se < 0.05
    assert_right(pool([raised]), "threshold_gap")
    held = fitted(FEATURES["threshold_gap"], smc={"is2": 0, "particles": 100}, **keys).evidence["smc"]
    assert (held.diagnostics["runs"], held.diagnostics["particles"]) == (1, 100)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_large_studys_sweeps_rise_to_the_pilots_spacing(monkeypatch, is_large):
    context = Context(FEATURES["threshold_gap"].design(), 1, World(), Journal())
    if is_large:
        monkeypatch.setattr(checked, "_MANY_SUBJECTS", context.hierarchy.subjects)
    pilot = replace(run_pilot(context, False), spacing=20)
    path = checked.run_checked(context, pilot, SmcSettings(particles=125), 1.0, lambda *_: {}).last.final.path
    assert np.all(path.sweeps[1:] >= np.floor(20 * path.temperature[:-1] ** 2)) == is_large


def test_effort_stops_at_its_cap(monkeypatch):
    monkeypatch.setattr(checked, "MOST_PARTICLES", 400)
    smc = fitted(TINY, precision=1e-4, smc={"is2": 0}).evidence["smc"]
    assert (smc.diagnostics["runs"], smc.diagnostics["particles"]) == (2, 150)


def test_chains_without_an_estimate_of_their_own_get_the_bracket(monkeypatch):
    monkeypatch.setattr("hlba_hpc.inference.samplers.importance._MOST_NUMBERS", 0)
    outcome = fitted(FEATURES["threshold_gap"], "pmwg", pmwg={"iterations": 100, "bridge": False})
    assert pool([outcome.evidence]).method == "bidirectional"
    assert_right(pool([outcome.evidence]), "threshold_gap")


def independent_trace(seed):
    rng, shape = np.random.default_rng(seed), (128, 12)
    precision = np.eye(3) * rng.gamma(9, size=(*shape, 1, 3))
    return Cloud(
        rng.normal(size=(*shape, 4)),
        precision,
        *(rng.normal(size=(*shape, *t)) for t in [(3, 3), (3,), (3,)]),
    )


@pytest.mark.parametrize("change", [lambda x: x + 0.5, lambda x: 0.6 * x, lambda x: np.maximum(x, -1.3)])
def test_a_changed_mean_spread_or_tail_of_one_subject_is_named(change):
    context, one, other = Context(TINY.design(), 1, World(), Journal()), *map(independent_trace, (1, 2))
    assert largest_difference(context, one, other).sigmas < 2
    other.alpha[:, :, 1, 2] = change(other.alpha[:, :, 1, 2])
    found = largest_difference(context, one, other)
    assert (found.sigmas > 3.5, found.name) == (True, "t0 of subject s01")


def test_a_trace_is_compared_with_several_copies_of_each_of_its_chains():
    context, one = Context(TINY.design(), 1, World(), Journal()), independent_trace(1).part(slice(50))
    copies = independent_trace(2).part((slice(None), slice(2)))
    assert largest_difference(context, one, copies).sigmas < 3
    copies.alpha[:, :, 1, 2] += 0.7
    assert largest_difference(context, one, copies).of_subjects > 4.5


def test_a_small_cloud_with_an_empty_tail_is_no_drift():
    """Among the parameters of 300 subjects, some always have one."""
    context, before = Context(TINY.design(), 1, World(), Journal()), independent_trace(1)
    later = [independent_trace(seed).last() for seed in (2, 3)]
    for cloud in later:
        np.minimum(cloud.alpha, 1.7, out=cloud.alpha)
    assert largest_drift(context, before, *later).of_subjects < 3


def test_a_drift_needs_the_chains_as_well_as_the_tempered_particles():
    context, before = Context(TINY.design(), 1, World(), Journal()), independent_trace(1)
    chains, tempered = (independent_trace(seed).last() for seed in (2, 3))
    tempered.alpha[:50, 1, 2] = -3
    assert largest_drift(context, before, chains, tempered).of_subjects < 3.6
    chains.alpha[:30, 1, 2] = -3
    assert largest_drift(context, before, chains, tempered).of_subjects > 4.5


@pytest.mark.parametrize(
    ("places", "stills"),
    [([0, 0, 0], "..s"), ([0, -1, -2], "..s"), ([0, 1, 2], "..."), ([0, 2, 2, 1, 1], "....s")],
)
def test_a_watched_subject_shows_creeping_from_its_wall_that_one_round_hides(places, stills):
    context, watch = (
        Context(TINY.design(), 1, World(), Journal()),
        Watch.of(np.diag([0, 1.0, 0])[:, [0, 2, 1]]),
    )
    traces, seen = [independent_trace(seed + 1) for seed in range(len(places))], ""
    for place, trace in zip(places, traces, strict=True):
        trace.alpha[:, :, 1, 2] += 0.08 * place
        watch = watch.after(context, trace)
        seen += "s" if watch.is_still else "."
    assert largest_difference(context, *traces[:2]).sigmas < 3.5
    assert seen == stills


def test_a_watch_seldom_alarms_by_chance():
    """One look at a subject that stays put has the one-sided chance of two standard errors, 2.3%."""
    context, looks = Context(TINY.design(), 1, World(), Journal()), 600
    watch, alarms = Watch.of(np.diag([0, 1.0, 0])), 0
    for trace in map(independent_trace, range(looks)):
        watch = watch.after(context, trace)
        alarms += watch.crept
    assert 0.005 < alarms / looks < 0.045


def test_chains_that_never_meet_have_a_high_autocorrelation():
    context, trace = Context(TINY.design(), 1, World(), Journal()), independent_trace(1)
    assert largest_autocorrelation(context, trace) < 0.2
    trace.alpha[::2, :, 0, 0] += 10
    assert largest_autocorrelation(context, trace) > 0.9
