import pytest

from hlba_hpc.results.storage.hdf5 import load_result
from tests.commands import fit_command, run, tiny_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return tiny_study(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="session")
def unbroken(study):
    """The tiny study's fit, from one process that nothing disturbed."""
    run(fit_command(study, study.parent / "unbroken.h5"))
    return load_result(study.parent / "unbroken.h5")
