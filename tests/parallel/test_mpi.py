import os
import shutil
import sys

import pytest

from hlba_hpc.jobs.probe import local_launcher, mpi_library
from tests.commands import on_ranks, run
from tests.parallel import programs

pytestmark = pytest.mark.mpi


def program(name, ranks=3):
    return on_ranks(ranks, sys.executable, programs.__file__, name)


def test_the_library_is_the_one_asked_for():
    assert mpi_library().startswith("Open MPI") == (os.environ.get("MPI4PY_LIBMPI") == "libmpi.so.40")


def test_collectives_equal_plain_indexing():
    assert run(program("collectives")).stdout == "checked 3\n"


def test_a_waiting_rank_leaves_its_core_free():
    waited, cpu = map(float, run(program("waiting", 2)).stdout.split())
    assert waited > 0.5
    assert cpu < waited / 4


@pytest.mark.parametrize(
    ("name", "status", "message", "tracebacks"),
    [
        ("bug_on_the_last_rank", None, "hlba: rank 2: planted", 1),
        ("failure_on_all", 1, "hlba: planted", 0),
        ("mistake_on_root", 2, "hlba: planted", 0),
    ],
)
def test_a_failure_ends_every_rank_with_one_message(name, status, message, tracebacks):
    said = run(program(name), status).stderr
    assert message in said
    assert (said.count("hlba: "), said.count("Traceback")) == (1, tracebacks)


def test_another_librarys_launcher_is_refused_with_the_remedy():
    if not shutil.which("mpiexec.openmpi"):
        pytest.skip("needs Open MPI beside the mpich wheel")
    ours = dict(os.environ)
    other = {"MPI4PY_LIBMPI": "libmpi.so.40"}
    if mpi_library().startswith("Open MPI"):
        other = {"MPI4PY_LIBMPI": os.path.join(sys.prefix, "lib")}
    command = [*local_launcher(), "-n", "2", sys.executable, programs.__file__, "collectives"]
    done = run(command, 2, env=ours | other)
    assert done.stderr.count("srun --mpi=pmi2") == 1
    assert "checked" not in done.stdout


def test_a_launcher_without_a_library_is_refused():
    said = run(program("collectives", 2), 2, env=os.environ | {"MPI4PY_LIBMPI": "missing"}).stderr
    assert said.count("no MPI library") == 1
