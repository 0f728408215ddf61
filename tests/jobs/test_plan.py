"""What reruns, and what is asked of the cluster. No fit runs here."""

import dataclasses
import json
import time
from pathlib import Path

import pytest

from hlba_hpc.cli import main
from hlba_hpc.errors import InputError
from hlba_hpc.jobs.plan import load_plan
from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.queue_record import QueueRecord
from hlba_hpc.jobs.site import Site, refuse_unsafe_paths
from hlba_hpc.jobs.sizing import Needs
from hlba_hpc.jobs.slurm.commands import Limits
from hlba_hpc.jobs.status import fit_states
from hlba_hpc.results.storage.checkpoint import Checkpoint, Status
from hlba_hpc.results.storage.hdf5 import save_result
from tests.commands import TINY, tiny_study

SITE = Site("", "", ["srun"], ranks=None, most_minutes=None, slurm_conf="")
MODELS = {"a": {"b": "~ 0 + condition"}, "b": {"b": "~ 1"}}


def plan_of(folder, site=SITE, **keys):
    return plan_study(tiny_study(folder, **{"models": MODELS} | keys), folder / "out", 1, site)


@pytest.fixture
def finished(tmp_path, unbroken):
    plan = plan_of(tmp_path)
    for name, fit in plan.fits.items():
        save_result(dataclasses.replace(unbroken, fingerprint=fit.fingerprint), plan.result(name))
    return plan


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"replicates": 2}, ["a/smc-2", "b/smc-2"]),
        ({"models": {"c": {"t0": "~ 0 + condition"}} | MODELS}, ["c/smc-1"]),
        ({"models": MODELS | {"b": {"B": "~ 1"}}}, ["b/smc-1"]),
        ({"models": {"a": MODELS["a"]}}, []),
        ({"samplers": ["smc", "pmwg"]}, ["a/pmwg-1", "b/pmwg-1"]),
        ({"pmwg": {"chains": 3}}, []),
        ({"smc": TINY["smc"] | {"particles": 30}}, ["a/smc-1", "b/smc-1"]),
        ({"preset": "paper"}, ["a/smc-1", "b/smc-1"]),
        ({"seed": 2}, ["a/smc-1", "b/smc-1"]),
    ],
)
def test_a_change_reruns_just_what_depends_on_it(finished, tmp_path, change, expected):
    plan = plan_of(tmp_path, **change)
    assert plan.pending == expected
    assert plan.contents != finished.contents


def test_more_replicates_change_the_aim_of_default_fits_and_rerun_none(tmp_path, unbroken):
    plan = plan_of(tmp_path, smc={}, replicates=2)
    for name, fit in plan.fits.items():
        save_result(dataclasses.replace(unbroken, fingerprint=fit.fingerprint), plan.result(name))
    assert plan_of(tmp_path, smc={}, replicates=3).pending == ["a/smc-3", "b/smc-3"]
    assert len(plan_of(tmp_path, smc={}, replicates=2, precision=0.1).pending) == 4


def test_cluster_settings_rerun_nothing(finished, tmp_path):
    plan = plan_of(tmp_path, dataclasses.replace(SITE, partition="other"), cluster={"ranks": 7, "minutes": 9})
    assert (plan.pending, plan.contents) == ([], finished.contents)
    assert load_plan(plan.path) == plan


def test_relabelled_trials_rerun_only_the_models_that_use_the_label(finished, tmp_path):
    table = tmp_path / "trials.csv"
    table.write_text(table.read_text().replace(",speed,", ",accuracy,", 1))
    assert plan_of(tmp_path).pending == ["a/smc-1"]
    table.write_text(table.read_text().replace(",left,0.", ",right,0.", 1))
    assert plan_of(tmp_path).pending == ["a/smc-1", "b/smc-1"]


def test_a_truncated_fit_is_rerun(finished, tmp_path):
    path = finished.result("b/smc-1")
    path.write_bytes(path.read_bytes()[:-1])
    assert plan_of(tmp_path).pending == ["b/smc-1"]


def test_requests_follow_the_work_and_the_study_wins_over_the_site(tmp_path):
    def needs(site=SITE, **keys):
        return plan_of(tmp_path, site, **keys).fits["a/smc-1"].needs

    small, large = needs(), needs(smc={"preset": "paper", "particles": 5000, "draws": 100_000})
    assert small.ranks == 1 < large.ranks
    assert small.minutes < large.minutes
    assert small.memory_mb < large.memory_mb
    site = dataclasses.replace(SITE, ranks=3)
    assert needs(site).ranks == 3
    assert needs(site, cluster={"ranks": 2, "minutes": 5, "memory_mb": 900}) == Needs(2, 5, 900)


def test_check_previews_the_request_of_a_long_fit_only(tmp_path, capsys):
    asked = plan_of(tmp_path, smc={"preset": "paper", "particles": 5000}).fits["a/smc-1"].needs
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "The longest fit, of a," in said
    assert f"{asked.ranks} ranks, {asked.minutes} minutes and {asked.memory_mb:,} MB" in said
    assert main(["check", str(tiny_study(tmp_path))]) == 0
    assert "ranks" not in capsys.readouterr().out


def test_requests_cover_a_fit_that_raises_its_own_effort(tmp_path):
    def needs(site=SITE, **keys):
        return (
            plan_of(tmp_path, site, **{"models": {"a": MODELS["a"]}, "replicates": 4} | keys)
            .fits["a/smc-1"]
            .needs
        )

    slow = {"start": "prior", "sweeps": 90}
    one_rank = dataclasses.replace(SITE, ranks=1)
    fixed, free = (needs(one_rank, smc=slow | own) for own in ({"particles": 500}, {}))
    assert fixed.seconds == pytest.approx(free.seconds)
    assert fixed.minutes < free.minutes
    assert fixed.memory_mb < free.memory_mb
    assert needs(one_rank, smc=slow, precision=0.1).seconds > 3 * free.seconds
    assert (
        needs(smc=slow).ranks > 2 == needs(dataclasses.replace(SITE, limits=Limits(cores=2)), smc=slow).ranks
    )


@pytest.mark.parametrize(("replicates", "cores", "ranks"), [(3, 2, 1), (2, 2, 1), (1, 2, 2)])
def test_on_one_machine_ranks_get_just_the_spare_cores(tmp_path, replicates, cores, ranks):
    study = tiny_study(tmp_path, models={"a": MODELS["a"]}, replicates=replicates, cluster={})
    plan = plan_study(study, tmp_path / "out", cores, None)
    assert {fit.needs.ranks for fit in plan.fits.values()} == {ranks}
    assert bool(plan.launcher) == (ranks > 1)


def test_requests_grow_on_a_retry():
    grown = [Needs(2, 10, 1000).on_attempt(attempt) for attempt in (1, 2, 3)]
    assert grown == [Needs(2, 10, 1000), Needs(2, 20, 1500), Needs(2, 40, 2000)]


def test_only_pending_fits_share_jobs_and_only_for_a_cluster(finished, tmp_path):
    plan = plan_of(tmp_path, replicates=2)
    assert [sorted(job.fits) for job in plan.shared_jobs.values()] == [["a/smc-2", "b/smc-2"]]
    assert load_plan(plan.path) == plan
    assert not plan_of(tmp_path, None, replicates=2).shared_jobs


@pytest.mark.parametrize("name", ["$HOME", "`id`", 'a"b', "it's", "100%j", "a\\b", "a\nb"])
def test_paths_that_the_plugin_would_hand_to_a_shell_are_refused(name):
    with pytest.raises(InputError, match="Rename or move it"):
        refuse_unsafe_paths(Path("plain"), Path(name))


def test_status_tells_every_state(tmp_path, unbroken):
    plan = plan_of(tmp_path, models={"a": MODELS["a"]}, replicates=6)
    names = list(plan.fits)
    checkpoints = [Checkpoint(plan.result(name)) for name in names]
    save_result(
        dataclasses.replace(unbroken, fingerprint=plan.fits[names[0]].fingerprint), plan.result(names[0])
    )
    save_result(unbroken, plan.result(names[5]))  # of another task
    for place, state in ((1, "running"), (2, "running"), (3, "failed")):
        checkpoints[place].post(Status(state, plan.fits[names[place]].fingerprint, "n1", 0.0, "pilot 40%"))
    plan.log(names[4]).parent.mkdir(parents=True)
    plan.log(names[4]).write_text("hlba: no MPI\nsrun: error\n")
    with checkpoints[1].claimed():
        states = fit_states(plan)
    assert [each.state for each in states] == [
        "finished",
        "running",
        "stopped",
        "failed",
        "failed",
        "waiting",
    ]
    assert (states[1].detail, states[4].detail) == ("pilot 40%, on n1", "no MPI")

    # What the queue has done since then is newer.
    record = QueueRecord(plan)
    record.update(names[2:5], "waiting", "job 7 is queued", time.time() + 1, "7")
    record.save()
    assert {(each.state, each.detail) for each in fit_states(plan)[2:5]} == {("waiting", "job 7 is queued")}


def test_a_run_takes_over_only_the_live_jobs_that_make_what_it_wants(tmp_path):
    record = QueueRecord(plan_of(tmp_path, replicates=3))
    for job, names in {
        "1": ["a/smc-1"],
        "2": ["a/smc-2", "b/smc-2"],
        "3": ["a/smc-3"],
        "4": ["report"],
    }.items():
        record.update(names, "waiting", "", 0.0, job)
    record.save()
    changed = plan_of(tmp_path, replicates=3, models=MODELS | {"b": {"B": "~ 1"}})
    assert list(QueueRecord(changed).inherit({"1", "2", "4"})) == ["a/smc-1"]


def test_the_releases_plan_still_gives_a_status(finished):
    stored = json.loads(finished.path.read_text()) | {"format_version": 1, "study": "study.yaml"}
    del stored["shared_jobs"], stored["kind"], stored["site"]["limits"]
    for fit in stored["fits"].values():
        del fit["study"], fit["needs"]["seconds"]
    finished.path.write_text(json.dumps(stored))
    assert [state.state for state in fit_states(load_plan(finished.path))] == ["finished"] * 2


def test_the_plan_of_a_newer_release_asks_for_an_upgrade(tmp_path):
    (tmp_path / "plan.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        load_plan(tmp_path / "plan.json")
