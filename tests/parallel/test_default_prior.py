"""Under the default prior too, neither the number of ranks nor a break changes any number."""

import pandas as pd
import pytest

from hlba_hpc.jobs.fit import run_task
from hlba_hpc.parallel import team
from hlba_hpc.parallel.threads import run_on_threads
from tests.commands import assert_same
from tests.jobs.test_resume import StepCounter, in_pieces
from tests.truth.default_cases import MODELS, study_of, table_of

LIGHT = {
    "smc": {"particles": 20, "draws": 20, "is2": 100, "sweeps": 1},
    "pmwg": {"chains": 3, "burn_in": 5, "adaptation": 5, "iterations": 20, "is2": 0, "bridge": False},
    "demcmc": {"burn_in": 10, "iterations": 20, "thin": 1, "is2": 0},
}


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("between_groups", "smc"),
        ("under_b_between", "pmwg"),
        ("under_b_no_hierarchy", "smc"),
        ("diagonal", "demcmc"),
    ],
)
def test_a_fit_is_the_same_in_teams_and_in_pieces(monkeypatch, tmp_path, name, sampler):
    model, frame = MODELS[name], table_of(name, 30)
    if not model.hierarchical:  # A step fits several subjects, so it takes many to be stopped often.
        frame = pd.concat(
            [frame.assign(subject=frame.subject + copy) for copy in "abcdef"], ignore_index=True
        )
    task = study_of(model, frame, precision=5, **{sampler: LIGHT[sampler]}).task("m", sampler)
    whole = run_task(task, journal=(counter := StepCounter()))
    assert_same(in_pieces(task, tmp_path / "fit.h5", counter.steps), whole)
    monkeypatch.setattr(team, "_best_size", lambda counts, subjects: min(len(counts), subjects, 3))
    assert_same(run_on_threads(4, lambda world: run_task(task, world)), whole)
