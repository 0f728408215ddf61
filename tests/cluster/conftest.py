import os
import tempfile
from pathlib import Path

import pytest

from hlba_hpc.results.storage.hdf5 import load_result
from tests.cluster.studies import SMC, fitted_outside, new_study_folder
from tests.cluster.university import UID, USER, university
from tests.commands import fit_command, tiny_study, wait_until


@pytest.fixture(scope="session")
def campus():
    with university() as site:
        yield site


@pytest.fixture
def site(campus, monkeypatch):
    """The cluster with an empty queue, and a new study folder of the user's as the current directory."""
    parent = Path(tempfile.mkdtemp(dir=campus.home))
    folder = new_study_folder(parent)
    for path in (parent, *parent.rglob("*")):
        os.chown(path, UID, UID)
    monkeypatch.chdir(folder)
    campus.forget_jobs()
    yield campus
    campus.admin("scancel", f"--user={USER}")
    wait_until(lambda: not campus.admin("squeue", "--all", "--noheader"), pause=0.3)


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """The study's fit, from one process on the real machine."""
    study = tiny_study(tmp_path_factory.mktemp("local"), smc=SMC)
    fitted_outside(fit_command(study, study.parent / "fit.h5"))
    return load_result(study.parent / "fit.h5")
