"""The study that the cluster tests fit."""

import os
from pathlib import Path

from hlba_hpc.jobs.scaffold import write_study_folder
from hlba_hpc.results.storage.checkpoint import Checkpoint
from tests.commands import TINY, run, tiny_study, wait_until

SMC = TINY["smc"] | {"particles": 96, "sweeps": 10}  # some seconds long, so that there is time to interrupt
FIT = Path("results/fits/threshold/smc-1.h5")
LOG = Path("results/logs/threshold/smc-1.log")
SNAKEMAKE = ("snakemake", "--profile", "slurm", "--configfile", "study.yaml")
JUST_THE_FIT = (*SNAKEMAKE, "--", FIT.relative_to("results"))
RUN = ("hlba", "run", "study.yaml", "--profile", "slurm")


def new_study_folder(parent):
    """Its profile looks at the queue more often."""
    folder = parent / "my study {é}"
    write_study_folder(folder, None)
    tiny_study(folder, smc=SMC)
    profile = folder / "slurm/config.yaml"
    profile.write_text(profile.read_text().replace("status-checks: 10", "status-checks: 1"))
    return folder


def as_on_the_hosts():
    """The environment without a forced choice of BLAS kernels, since other kernels round otherwise."""
    return {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}


def fitted_outside(command):
    """On the real machine."""
    run(command, env=as_on_the_hosts())


def set_site(text):
    with Path("slurm/site.sh").open("a") as file:
        file.write(text + "\n")


def wait_for_sampling(output=FIT):
    checkpoint = Checkpoint(Path(output))
    wait_until(lambda: (status := checkpoint.status()) and status.state == "running" and "%" in status.detail)
