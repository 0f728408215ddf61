"""Ranks that pool their particles and split the subjects must give the numbers of one rank."""

import pytest

from hlba_hpc.inference.run import sample
from hlba_hpc.parallel import team
from hlba_hpc.parallel.threads import run_on_threads
from tests.commands import assert_same
from tests.inputs.designs.tasks import Task
from tests.truth.cases import FEATURES, SHAPES


@pytest.mark.parametrize(
    ("particles", "ranks", "subjects", "sizes"),
    [(250, 2, 19, {1}), (125, 32, 110, {2, 4, 8}), (125, 128, 300, {8, 16, 32}), (4, 4, 100, {4})],
)
def test_ranks_team_up_just_where_their_particles_are_few(particles, ranks, subjects, sizes):
    counts = tuple(len(range(rank, particles, ranks)) for rank in range(ranks))
    assert team._best_size(counts, subjects) in sizes


def tasks():
    light = {"particles": 20, "draws": 20, "is2": 0, "sweeps": 1}
    yield SHAPES["alike_subjects"].study(smc=light).task("alike_subjects")
    chains = {"chains": 2, "burn_in": 5, "adaptation": 5, "iterations": 20, "is2": 0, "bridge": False}
    yield FEATURES["between_factor"].study(pmwg=chains).task("between_factor", "pmwg")
    for pooling in ("shared", "none"):
        yield Task(pooling=pooling).study(Task().table(20), smc=light).task("m")


@pytest.mark.parametrize("number", range(4))
def test_teams_of_unequal_sizes_change_no_number(monkeypatch, number):
    task = list(tasks())[number]
    alone = sample(task)
    monkeypatch.setattr(team, "_best_size", lambda counts, subjects: min(len(counts), subjects, 3))
    assert_same(run_on_threads(4, lambda world: sample(task, world)), alone)
