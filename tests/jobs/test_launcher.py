import sys

import pytest

from tests.commands import on_ranks, run


@pytest.mark.mpi
def test_ranks_are_heard_after_text_that_is_not_ascii():
    """A warning may name IS² or a subject called Zoë, and the fit must go on."""
    program = (
        "import sys; from mpi4py import MPI; "
        "print('IS\\N{SUPERSCRIPT TWO}', file=sys.stderr); print('heard', file=sys.stderr)"
    )
    assert run(on_ranks(2, sys.executable, "-c", program)).stderr.count("heard") == 2
