"""Run a function on the ranks that a launcher started, so that a failure on one ends them all."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.parallel import gforker
from hlba_hpc.parallel.launch import REMEDY, Launch, is_sruns_task, launch
from hlba_hpc.parallel.world import World

if TYPE_CHECKING:
    from hlba_hpc.parallel.mpi import MpiWorld

T = TypeVar("T")

PATIENCE_SECONDS = 2.0
# SLURM's PMI server reads lines of 1024 bytes. The wheel's default network layer, UCX, sends its address in
# pieces that sometimes overrun that, and the job dies as it starts. libfabric's addresses are short. Its
# `sockets` provider, which MPICH would prefer to `tcp`, is slower and runs threads of its own.
SHORT_ADDRESSES = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "^sockets"}
NO_LIBRARY = (
    "no MPI library can be loaded. Load your site's MPI module, or install hlba-hpc with its `mpich` "
    "extra, or leave the launcher out to run as one process."
)


def run_on_ranks(function: Callable[[World], T], expected: int | None = None) -> T:
    """Call `function` with this process's world. Without a launcher, MPI isn't even loaded."""
    started = launch()
    gforker.work_around_faults()
    try:
        world = None if started.count == 1 else _start_mpi(started)
        size = world.size if world else 1
        if expected not in (None, size):
            raise InputError(
                f"the fit was to run on {expected} ranks, but its MPI world has {size}. {REMEDY}"
            )
    except InputError:
        if started.rank == 0:
            raise
        time.sleep(PATIENCE_SECONDS)  # Once another exits, a launcher may end rank 0 before it speaks.
        sys.exit(2)
    if world is None:
        return function(World())
    try:
        return function(world)
    except BaseException as error:
        sys.exit(_fail(world, error))


def on_root(world: World, function: Callable[[], T]) -> T:
    """Call `function` on rank 0 alone. Every rank gets its value, or raises its InputError."""
    value, message = None, None
    if world.rank == 0:
        try:
            value = function()
        except InputError as error:
            message = str(error)
    value, message = world.broadcast((value, message))
    if message is not None:
        raise InputError(message)
    return value  # type: ignore[return-value]


def _start_mpi(started: Launch) -> "MpiWorld":
    """Start MPI and return its world, or raise an InputError if it doesn't match the launcher."""
    try:
        from hlba_hpc.parallel import mpi
    except (ImportError, RuntimeError) as error:
        raise InputError(f"a launcher started several processes, but {NO_LIBRARY}") from error
    # In these two pairings MPI ends the process as it starts, so the remedy has to come first.
    offers_pmix = "PMIX_RANK" in os.environ
    if offers_pmix and mpi.is_mpich_wheel():
        raise InputError(f"the launcher speaks PMIx, and the mpich wheel doesn't. {REMEDY}")
    if not offers_pmix and "SLURM_STEP_ID" in os.environ and mpi.library().startswith("Open MPI"):
        if started.rank == 0:  # It is only a warning, since some sites build Open MPI for PMI-2.
            warning = f"hlba: Open MPI may fail to start, since srun offers it no PMIx. {REMEDY}"
            print(warning, file=sys.stderr)
        time.sleep(PATIENCE_SECONDS)
    if mpi.is_mpich_wheel() and is_sruns_task():
        for name, value in SHORT_ADDRESSES.items():
            os.environ.setdefault(name, value)
    world, count = mpi.MpiWorld(), started.count
    if count not in (None, world.size):
        raise InputError(
            f"the launcher started {count} processes, but {mpi.library()} sees a world of size {world.size}, "
            f"so each would run the whole fit by itself. {REMEDY}"
        )
    return world


def _fail(world: "MpiWorld", error: BaseException) -> int:
    """Report an error once, abort any ranks that are still at work, and return the exit status."""
    status = 2 if isinstance(error, InputError) else 1
    if world.rank == 0:
        _print_error(error, "")
    # Later ranks wait longer, so of several that fail alike, the first speaks and ends the rest.
    if not world.all_failed(PATIENCE_SECONDS + 0.5 * min(world.rank, 20)):
        if world.rank != 0:
            _print_error(error, f"rank {world.rank}: ")
            time.sleep(0.2)  # The launcher needs time to pass the message on.
        world.abort(status)
    return status


def _print_error(error: BaseException, place: str) -> None:
    if not isinstance(error, InputError | SamplingError | KeyboardInterrupt):
        traceback.print_exception(error)
    print(f"hlba: {place}{str(error) or type(error).__name__}", file=sys.stderr, flush=True)
