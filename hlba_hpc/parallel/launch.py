"""Read what a launcher (mpiexec, srun) tells its processes. This runs before NumPy or MPI is loaded."""

import os
from dataclasses import dataclass

# These hold each launcher's count and rank. srun is last, since mpiexec uses it to start its own daemons.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# One mpiexec or another sets these, and srun never does.
MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MPI_APPNUM")
BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

REMEDY = (
    "The launcher has to match the MPI library. With MPICH (the mpich wheel) or Intel MPI, use "
    "`srun --mpi=pmi2` or that library's own mpiexec. With Open MPI, use `srun --mpi=pmix` or its own "
    "mpiexec. On a cluster this is HLBA_LAUNCHER in slurm/site.sh; `hlba doctor --profile slurm` tests it."
)


@dataclass(frozen=True)
class Launch:
    """This says how many processes a launcher started, and which of them this one is."""

    count: int | None  # It is None where the launcher doesn't say.
    rank: int


def launch() -> Launch:
    """Find how many processes were started together with this one, which is one without a launcher."""
    if is_sruns_task() and _is_typed_into_sruns_shell():
        return Launch(1, 0)
    for count, rank in LAUNCHERS:
        if count in os.environ:
            return Launch(int(os.environ[count]), int(os.environ.get(rank, 0)))
    for rank in ("PMIX_RANK", "PMI_RANK", "PMI_ID"):
        if rank in os.environ:
            return Launch(None, int(os.environ[rank]))
    return Launch(1, 0)


def is_sruns_task() -> bool:
    """Say whether srun started this process or its ancestor, with no mpiexec between them."""
    return "SLURM_STEP_ID" in os.environ and not any(name in os.environ for name in MPIEXEC)


def _is_typed_into_sruns_shell() -> bool:
    """Say whether the task is a shell from `srun --pty`, which hands srun's variables to every command."""
    task = os.environ.get("SLURM_TASK_PID", "")
    try:
        return task not in ("", str(os.getpid())) and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts")
    except OSError:
        return False


def use_one_blas_thread() -> None:
    """Limit BLAS to one thread. On our small matrices more only spin, and take the other ranks' cores."""
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
