import os
import shutil
import sys
from pathlib import Path

import pytest

from hlba_hpc.jobs.scaffold import write_study_folder
from tests.cluster.private_slurm import PROGRAMS, private_slurm


@pytest.fixture(scope="session")
def slurm():
    if not all(PROGRAMS.values()) or not shutil.which("sbatch"):
        pytest.fail("install slurmctld, slurmd, slurm-client and munge")
    with private_slurm() as variables, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        yield


@pytest.fixture
def folder(slurm, tmp_path, monkeypatch):
    """A study folder as the current directory, whose profile looks at the queue more often."""
    folder = tmp_path / "my study {é}"
    write_study_folder(folder, None)
    profile = folder / "slurm/config.yaml"
    text = profile.read_text().replace("status-checks: 10", "status-checks: 1")
    profile.write_text(text + "seconds-between-status-checks: 1\n")
    monkeypatch.chdir(folder)
    return folder
