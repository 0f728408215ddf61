"""The check must catch or repair a bad run, and a fit must raise its own effort."""

from dataclasses import replace

import numpy as np
import pytest

from hlba_hpc.inference.context import Context
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.run import sample
from hlba_hpc.inference.samplers import effort
from hlba_hpc.inference.start.pilot import run_pilot
from hlba_hpc.inputs.schema.settings import SmcSettings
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


def piloted():
    context = Context(*model_of(SHAPES["wrong_model"].design()), 1)
    return context, run_pilot(context, True)


@pytest.mark.parametrize("repairs", [0, 2])
def test_a_pilot_that_is_narrowed_on_purpose_is_caught_or_repaired(monkeypatch, repairs):
    monkeypatch.setattr(effort, "MOST_REPAIRS", repairs)
    context, pilot = piloted()
    centre = pilot.trace.alpha.mean(axis=(0, 1))
    narrow = replace(pilot, trace=replace(pilot.trace, alpha=centre + (pilot.trace.alpha - centre) / 6))
    found = effort.run_until_precise(context, narrow, SmcSettings(particles=125, sweeps=2), 1.0)
    if repairs:
        assert "pilot 2" in context.journal.seconds
        assert not found.last.faults
        assert_right(pool([found.evidence]), "wrong_model")
    else:
        assert found.last.faults or not pool([found.evidence]).reliable


def test_a_pilot_whose_draws_the_chains_leave_behind_goes_on():
    context, pilot = piloted()
    effort.run_until_precise(context, pilot, SmcSettings(particles=125), 1.0)
    assert "pilot 2" not in context.journal.seconds
    alpha = pilot.trace.alpha.copy()
    alpha[:, 1:9, 0, 0] += 3 * alpha[:, :, 0, 0].std()  # No chain goes on from these snapshots.
    behind = replace(pilot, trace=replace(pilot.trace, alpha=alpha))
    effort.run_until_precise(context, behind, SmcSettings(particles=125), 1.0)
    assert "pilot 2" in context.journal.seconds


@pytest.mark.parametrize(("sigmas", "repairs"), [([2.0], 0), ([3.5, 0], 1), ([9, 9, 9], 2)])
def test_a_gap_between_the_directions_gets_a_repair_and_its_trips_are_thrown_away(
    monkeypatch, sigmas, repairs
):
    gaps = iter(sigmas)
    monkeypatch.setattr(effort.bidirectional, "sigmas_apart", lambda *_: next(gaps))
    context, pilot = piloted()
    found = effort.run_until_precise(context, pilot, SmcSettings(), 1.0)
    assert found.evidence["smc"].diagnostics["runs"] == 1
    assert sum(phase.startswith("pilot ") for phase in context.journal.seconds) == repairs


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


def test_effort_stops_at_its_cap(monkeypatch):
    monkeypatch.setattr(effort, "MOST_PARTICLES", 400)
    smc = fitted(TINY, precision=1e-4, smc={"is2": 0}).evidence["smc"]
    assert (smc.diagnostics["runs"], smc.diagnostics["particles"]) == (2, 128)


def test_chains_without_an_estimate_of_their_own_get_round_trips(monkeypatch):
    monkeypatch.setattr("hlba_hpc.inference.group.huang_wand.prior._MOST_FOR_IS2", 0)
    outcome = fitted(FEATURES["threshold_gap"], "pmwg", pmwg={"iterations": 100, "bridge": False})
    assert pool([outcome.evidence]).method == "bidirectional"
    assert_right(pool([outcome.evidence]), "threshold_gap")
