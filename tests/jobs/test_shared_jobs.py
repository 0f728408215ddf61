import subprocess

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hlba_hpc.jobs.plan import make_plan
from hlba_hpc.jobs.shared_jobs import PACK_MINUTES, make_packs, needs_of_pack
from hlba_hpc.jobs.site import Site
from hlba_hpc.jobs.sizing import Needs
from hlba_hpc.jobs.slurm.commands import Limits, minutes_in
from hlba_hpc.jobs.status import fit_states
from hlba_hpc.results.storage.checkpoint import Checkpoint
from tests.commands import few_subjects, tiny_study, wait_until


@given(
    st.lists(st.tuples(st.sampled_from([1, 1, 3]), st.floats(1, 600)), max_size=200),
    st.sampled_from([None, 5, 600]),
    st.sampled_from([None, 2, 64]),
)
def test_packs_hold_short_fits_once_each_and_keep_within_the_limits(sizes, minutes, cores):
    fits = {str(n): Needs(ranks, 11, 1000, seconds) for n, (ranks, seconds) in enumerate(sizes)}
    packs = make_packs(fits, Limits(minutes=minutes, node_cores=cores, node_mb=3500)).values()
    packed = [name for pack in packs for name in pack.fits]
    assert len(packed) == len(set(packed))
    assert all(fits[name].seconds * fits[name].ranks <= 300 for name in packed)
    for pack in packs:
        (ranks,) = {fits[name].ranks for name in pack.fits}
        assert 1 <= pack.width <= (min(3, cores or 3) if ranks == 1 else 1)
        needs = needs_of_pack([fits[name] for name in pack.fits], pack.width)
        assert sum(fits[name].seconds for name in pack.fits) / pack.width <= needs.seconds + 1e-6
        assert needs.seconds <= 60 * min(minutes or 1e9, 2 * PACK_MINUTES, needs.minutes / 2)


def test_hundreds_of_short_fits_make_a_few_jobs_of_tens_of_minutes():
    fits = {str(n): Needs(1, 15, 1000, 60) for n in range(800)} | {"long": Needs(8, 90, 2000, 250)}
    packs = make_packs(fits, Limits()).values()
    assert sorted(name for pack in packs for name in pack.fits) == sorted(fits.keys() - {"long"})
    assert [needs_of_pack([fits[n] for n in pack.fits], pack.width).seconds for pack in packs] == [1200] * 10


def test_a_fit_that_is_killed_costs_its_pack_no_other(tmp_path):
    study = tiny_study(few_subjects(tmp_path), models={"m": {"B": "~ 1", "A": 0.5}}, replicates=2)
    plan = make_plan(study, tmp_path / "out", 1, Site("", "", [], None, None, ""))
    with subprocess.Popen(["bash", "-c", plan.pack_command(list(plan.fits), 1, 1)]) as pack:
        wait_until(lambda: any(Checkpoint(plan.result(name)).status() for name in plan.fits), pause=0.002)
        for child in psutil.Process(pack.pid).children():
            child.kill()
    assert pack.returncode == 1
    assert sorted(state.state for state in fit_states(plan)) == ["finished", "stopped"]
    assert sum("ended by SIGKILL" in plan.log(name).read_text() for name in plan.fits) == 1


@pytest.mark.parametrize(
    ("text", "minutes"), [("30:00", 30), ("12:00:00", 720), ("2-01:05:00", 2945), ("infinite", None)]
)
def test_slurms_time_limits_are_read(text, minutes):
    assert minutes_in(text) == minutes
