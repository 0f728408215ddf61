"""The one way in to the samplers."""

import math
from dataclasses import replace

import numpy as np

from hlba_hpc.errors import SamplingError
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.normalising import normalised
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.samplers.demcmc import run_demcmc
from hlba_hpc.inference.samplers.pmwg import run_pmwg
from hlba_hpc.inference.samplers.separately import run_separately
from hlba_hpc.inference.samplers.smc import run_smc
from hlba_hpc.inputs.design.cells import of_subject
from hlba_hpc.inputs.schema.settings import PmwgSettings, Settings, SmcSettings
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.numerics.streams import generator
from hlba_hpc.parallel.world import World


def sample(task: Task, world: World | None = None, journal: Journal | None = None) -> Outcome:
    """Run one replicate. Call it on every rank: all get the same outcome, whatever their number."""
    world, journal, design = world or World(), journal or Journal(), task.design
    names = design.trials.subjects

    def fit_alone(subject: int) -> Outcome:
        seed = int(generator(task.seed, "subject", subject).integers(2**63))
        context = Context(*model_of(of_subject(design, subject)), seed, is_part=True)
        return sample_model(context, task.settings, task.aim / math.sqrt(len(names)))

    if design.group.hierarchical:
        outcome = sample_model(Context(*model_of(design), task.seed, world, journal), task.settings, task.aim)
    else:
        outcome = run_separately(fit_alone, names, world, journal)
    return replace(normalised(outcome, design, world), seconds=world.broadcast(dict(journal.seconds)))


def sample_model(context: Context, settings: Settings, aim: float) -> Outcome:
    """Fit any likelihood and group prior by the settings' sampler, to a standard error of at most `aim`."""
    np.empty(4_000_000)  # Having freed a block this large, glibc stops handing our temporaries back to Linux.
    try:
        with np.errstate(all="ignore"):  # A proposal may overflow or leave the support, and is then refused.
            if isinstance(settings, SmcSettings):
                return run_smc(context, settings, aim)
            if isinstance(settings, PmwgSettings):
                return run_pmwg(context, settings, aim)
            return run_demcmc(context, settings, aim)
    except np.linalg.LinAlgError as error:
        raise SamplingError(
            f"The posterior is too narrow in some direction to compute with ({error}). The usual cause "
            "is a subject whose RTs are nearly all equal, or a prior with a tiny `sd`. Check the data "
            "and the priors."
        ) from error
