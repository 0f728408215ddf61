import subprocess

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.shared_jobs import SHARED_MINUTES, needs_of_shared_job, share_jobs
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import Needs
from hlba_hpc.jobs.slurm.commands import Limits, parse_minutes
from hlba_hpc.jobs.status import fit_states
from hlba_hpc.results.storage.checkpoint import Checkpoint
from tests.commands import few_subjects, tiny_study, wait_until


@given(
    st.lists(st.tuples(st.sampled_from([1, 1, 3]), st.floats(1, 600)), max_size=200),
    st.sampled_from([None, 5, 600]),
    st.sampled_from([None, 2, 64]),
)
def test_shared_jobs_hold_short_fits_once_each_and_keep_within_the_limits(sizes, minutes, cores):
    fits = {str(n): Needs(ranks, 11, 1000, seconds) for n, (ranks, seconds) in enumerate(sizes)}
    jobs = share_jobs(fits, Limits(minutes=minutes, node_cores=cores, node_mb=3500)).values()
    shared = [name for job in jobs for name in job.fits]
    assert len(shared) == len(set(shared))
    assert all(fits[name].seconds * fits[name].ranks <= 300 for name in shared)
    for job in jobs:
        (ranks,) = {fits[name].ranks for name in job.fits}
        assert 1 <= job.width <= (min(3, cores or 3) if ranks == 1 else 1)
        needs = needs_of_shared_job([fits[name] for name in job.fits], job.width)
        assert sum(fits[name].seconds for name in job.fits) / job.width <= needs.seconds + 1e-6
        assert needs.seconds <= 60 * min(minutes or 1e9, 2 * SHARED_MINUTES, needs.minutes / 2)


def test_hundreds_of_short_fits_make_a_few_jobs_of_tens_of_minutes():
    fits = {str(n): Needs(1, 15, 1000, 60) for n in range(800)} | {"long": Needs(8, 90, 2000, 250)}
    jobs = share_jobs(fits, Limits()).values()
    assert sorted(name for job in jobs for name in job.fits) == sorted(fits.keys() - {"long"})
    assert [needs_of_shared_job([fits[n] for n in job.fits], job.width).seconds for job in jobs] == [
        1200
    ] * 10


def test_a_fit_that_is_killed_costs_its_job_no_other(tmp_path):
    study = tiny_study(few_subjects(tmp_path), models={"m": {"B": "~ 1", "A": 0.5}}, replicates=2)
    plan = plan_study(study, tmp_path / "out", 1, Site("", "", [], None, None, ""))
    with subprocess.Popen(["bash", "-c", plan.shared_job_command(list(plan.fits), 1, 1)]) as job:
        wait_until(lambda: any(Checkpoint(plan.result(name)).status() for name in plan.fits), pause=0.002)
        for child in psutil.Process(job.pid).children():
            child.kill()
    assert job.returncode == 1
    assert sorted(state.state for state in fit_states(plan)) == ["finished", "stopped"]
    assert sum("ended by SIGKILL" in plan.log(name).read_text() for name in plan.fits) == 1


@pytest.mark.parametrize(
    ("text", "minutes"), [("30:00", 30), ("12:00:00", 720), ("2-01:05:00", 2945), ("infinite", None)]
)
def test_slurms_time_limits_are_read(text, minutes):
    assert parse_minutes(text) == minutes
