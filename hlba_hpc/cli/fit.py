"""`hlba fit`: one replicate, alone or under mpiexec or srun."""

import argparse
import atexit
import gc
import signal
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from hlba_hpc.cli.arguments import count
from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.jobs.signals import CHECKPOINT_SECONDS, Requests
from hlba_hpc.parallel.launch import use_one_blas_thread

if TYPE_CHECKING:
    from hlba_hpc.inputs.study.task import Task
    from hlba_hpc.parallel.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument("--model", required=True, metavar="NAME", help="one of the study's models")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the HDF5 file to write")
    parser.add_argument("--seed", type=int, metavar="N", help="stands in for the study's seed")
    parser.add_argument("--sampler", choices=get_args(Sampler), help="default: the study's first")
    parser.add_argument(
        "--replicate", type=count, default=1, metavar="K", help="which replicate (default: 1)"
    )
    parser.add_argument("--ranks", type=count, metavar="N", help="refuse to run on any other number of ranks")
    parser.add_argument(
        "--checkpoint-every",
        type=float,
        default=CHECKPOINT_SECONDS,
        metavar="SECONDS",
        help="default: %(default)g",
    )


def main(options: argparse.Namespace) -> None:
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
        from hlba_hpc.inputs.study.study import load_study  # pydantic, on rank 0 alone

        return load_study(options.study).task(options.model, options.sampler, options.replicate, options.seed)

    def fit(world: "World") -> None:
        cache_folder()
        from hlba_hpc.jobs.fit_to_file import fit_to_file

        gc.freeze()
        gc.enable()
        fit_to_file(world, read_task, options.out, requests, options.checkpoint_every)

    run_on_ranks(fit, options.ranks)
