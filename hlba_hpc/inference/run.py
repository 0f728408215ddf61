"""The one way in to the samplers."""

from dataclasses import replace

import numpy as np

from hlba_hpc.errors import SamplingError
from hlba_hpc.families.contract import Family
from hlba_hpc.families.loops.inputs import Nodes, Rows, Runs
from hlba_hpc.families.loops.regression import row_values
from hlba_hpc.families.registry import BUILT_IN, DEFAULT
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.journal import Journal
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.moves.warming import compile_moves
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inference.samplers.demcmc import run_demcmc
from hlba_hpc.inference.samplers.normalising import normalised
from hlba_hpc.inference.samplers.pmwg import run_pmwg
from hlba_hpc.inference.samplers.separately import run_separately
from hlba_hpc.inference.samplers.smc import run_smc
from hlba_hpc.inference.start.newton import compile_newton
from hlba_hpc.inputs.schema.settings import PmwgSettings, SmcSettings
from hlba_hpc.inputs.study.task import Task
from hlba_hpc.parallel.world import World


def sample(task: Task, world: World | None = None, journal: Journal | None = None) -> Outcome:
    """Call it on every rank. All get the same outcome, whatever their number."""
    context, settings = Context(task.design, task.seed, world or World(), journal or Journal()), task.settings

    def run(context: Context, aim: float) -> Outcome:
        if isinstance(settings, SmcSettings):
            return run_smc(context, settings, aim)
        if isinstance(settings, PmwgSettings):
            return run_pmwg(context, settings, aim)
        return run_demcmc(context, settings, aim)

    np.empty(4_000_000)  # having freed a block this large, glibc stops handing our temporaries back to Linux
    with np.errstate(all="ignore"):  # a proposal may overflow or leave the support; it is then rejected
        try:
            outcome = (
                run(context, task.aim)
                if task.design.group.hierarchical
                else run_separately(context, run, task.aim)
            )
        except np.linalg.LinAlgError as error:
            raise SamplingError(
                f"The posterior is too narrow in some direction to compute with ({error}). The usual cause "
                "is a subject whose RTs are nearly all equal, or a prior with a tiny `sd`. Check the data "
                "and the priors."
            ) from error
    outcome = normalised(outcome, task.design, context.world)
    return replace(outcome, seconds=context.world.broadcast(dict(context.journal.seconds)))


def warm_up(family: Family = BUILT_IN[DEFAULT]) -> None:
    """Compile every kernel that a fit of this family uses, or load it from numba's cache."""
    whole, real, rows = np.zeros(2, np.int64), np.zeros(0), np.zeros(0, np.int32)
    no_rows = Rows(whole, real, whole, whole, real, real, whole, whole, real)
    runs = Runs(whole, rows.reshape(0, 1, len(family.quantities)), rows, rows, *[real] * 6)
    row_values(no_rows, rows, np.zeros((1, 1)))
    compile_newton()
    compile_moves(Likelihood(no_rows, runs, Nodes(whole[:1], *[real] * 4), family))
