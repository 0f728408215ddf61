"""`hlba fit`: one replicate, alone or under mpiexec or srun."""

import atexit
import gc
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hlba_hpc.jobs.signals import Requests
from hlba_hpc.parallel.launch import use_one_blas_thread

if TYPE_CHECKING:
    from hlba_hpc.inputs.study.task import Task
    from hlba_hpc.parallel.world import World


def main(
    study_file: Path,
    out: Path,
    ranks: int | None,
    checkpoint_every: float,
    fingerprint: str | None,
    **which: Any,
) -> None:
    """Fit the replicate that `which` names by its model, sampler, number and seed."""
    # Both come before the imports: BLAS reads its setting on loading, and an unheard SIGUSR1 kills.
    use_one_blas_thread()
    requests = Requests()
    requests.listen(signal.SIGUSR1)
    # The libraries' objects live to the end, so searching them for garbage, now or on exit, is wasted.
    gc.disable()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

    from hlba_hpc.jobs.kernels import cache_folder
    from hlba_hpc.parallel.ranks import run_on_ranks

    def read_task() -> "Task":
        from hlba_hpc.inputs.study.study import load_study  # Only rank 0 needs pydantic.
        from hlba_hpc.jobs.fit import as_planned

        return as_planned(load_study(study_file).task(**which), fingerprint)

    def fit(world: "World") -> None:
        cache_folder()  # It explains a missing cache, where importing a kernel would give a traceback.
        from hlba_hpc.jobs.fit import fit_to_file

        gc.freeze()
        gc.enable()
        fit_to_file(world, read_task, out, requests, checkpoint_every)

    run_on_ranks(fit, ranks)
