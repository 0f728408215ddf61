"""Fitting a study's model in this process, and following a message's remedy."""

import re

import yaml

from hlba_hpc.api.fits import Fit
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.jobs.progress import Progress
from hlba_hpc.parallel.threads import run_on_threads
from tests.made_up import posterior_of


def fitted(study, model):
    task = study.task(model)
    return Fit(
        posterior_of(run_on_threads(1, lambda world: run_task(task, world, Progress("", shown=False))))
    )


def remedy(error, key):
    """The entry for this key that a message offers between backticks, as a user would paste it."""
    return yaml.safe_load(re.search(rf"`({key}: [^`]*)`", str(error))[1])
