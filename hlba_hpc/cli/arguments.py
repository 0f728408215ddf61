"""Every subcommand's arguments. Their names are those of the parameters of its module's `main`."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.jobs.signals import CHECKPOINT_SECONDS
from hlba_hpc.version import __version__


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="hlba", description="Fit and compare hierarchical LBA models.")
    parser.add_argument("--version", action="version", version=f"hlba-hpc {__version__}")
    commands = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, *shared: ArgumentParser) -> Callable[..., object]:
        """Add a subcommand with these shared arguments, and return the function that adds its own."""
        return commands.add_parser(name, help=purpose, description=purpose, parents=shared).add_argument

    study, files, as_json, workflow = (ArgumentParser(add_help=False) for _ in range(4))
    study.add_argument("study_file", type=Path, metavar="STUDY", help="the study's YAML file")
    replicates = "replicates of one model and sampler, or their folder"
    files.add_argument("files", type=Path, nargs="+", metavar="FILE", help=replicates)
    as_json.add_argument("--json", dest="as_json", action="store_true", help="print JSON, and nothing else")
    workflow.add_argument("--cores", type=count, metavar="N", help="cores to use here (default: all)")
    workflow.add_argument("--profile", metavar="FOLDER", help="`slurm` submits the fits to the cluster")
    workflow.add_argument("--verbose", action="store_true", help="show Snakemake's own lines too")

    add = command("init", "write a study folder that runs as it is")
    add("folder", type=Path, metavar="DIR", help="the folder to write in")
    add(
        "--data",
        type=Path,
        metavar="FILE",
        help="draft the study from your table, zip, folder or quoted glob",
    )

    add = command("check", "read the data and the models, and say what was understood", study, as_json)
    add("--prior", action="store_true", help="also show what each model's prior predicts")

    add = command("run", "run the whole workflow", study, workflow)
    add("--out", type=Path, default="results", metavar="DIR", help="default: results")

    add = command("fit", "fit one replicate of one model", study)
    add("--model", required=True, metavar="NAME", help="one of the study's models")
    add("--out", required=True, type=Path, metavar="FILE", help="the HDF5 file to write")
    add("--seed", type=int, metavar="N", help="in place of the study's seed")
    add("--sampler", choices=get_args(Sampler), help="default: the study's first")
    add("--replicate", type=count, default=1, metavar="K", help="which replicate (default: 1)")
    add("--ranks", type=count, metavar="N", help="refuse to run on any other number of ranks")
    add("--fingerprint", help=SUPPRESS)  # A run gives this, so that it notices an edit of the study.
    add(
        "--checkpoint-every",
        type=float,
        default=CHECKPOINT_SECONDS,
        metavar="SECONDS",
        help="default: %(default)g",
    )

    command("summary", "pool replicates of one model", files, as_json)

    add = command("report", "write the report from the fits that have finished")
    add("folder", type=Path, metavar="DIR", help="the folder that holds fits/")
    only_asked = "use just the fits that this study file asks for, and list the missing ones"
    add("--study", type=Path, help=only_asked)

    add = command("export", "write draws as CSV or ArviZ NetCDF", files)
    add("--out", type=Path, required=True, help="a .csv file, or a .nc file for ArviZ NetCDF")
    pointwise = "add each trial's log likelihood at each draw to a .nc file, at 8 bytes apiece"
    add("--log-likelihood", action="store_true", help=pointwise)

    add = command("simulate", "simulate data in a study's design", study)
    add("--model", required=True, metavar="NAME", help="the model to simulate")
    add("--out", required=True, type=Path, metavar="CSV", help="the file to write")
    add("--from", dest="fit_file", type=Path, metavar="FILE", help="a fit to simulate from, not `simulate:`")
    add("--subjects", type=int, metavar="S", help="draw this many new subjects")
    add("--trials", type=int, metavar="N", help="trials for each subject")
    add("--seed", type=int, metavar="N", help="in place of the study's seed")

    recovery_help = "simulate from each model, refit them all, and report the recovery"
    add = command("recover", recovery_help, study, workflow)
    add("--out", type=Path, required=True, metavar="DIR", help="a folder of its own")
    add("--from", dest="results", type=Path, metavar="RESULTS", help="fits to simulate from, not `simulate:`")
    add("--datasets", dest="count", type=count, default=10, metavar="N", help="for each model (default: 10)")
    add("--subjects", type=count, metavar="S", help="default: as in the study")
    add("--trials", type=count, metavar="N", help="for each subject (default: as in the study)")

    add = command("status", "show every fit's state and progress", as_json)
    add(
        "out",
        nargs="?",
        type=Path,
        default="results",
        metavar="DIR",
        help="a run's folder (default: results)",
    )

    add = command("doctor", "check MPI, the launcher, the shared folder and numba's cache")
    add("--profile", metavar="FOLDER", help="`slurm` tests the cluster, with a short job")
    add("--ranks", type=count, default=2, metavar="N", help="ranks to start (default: 2)")
    return parser


def count(text: str) -> int:
    """Read a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number from 1 up, not {text!r}")
    return int(text)
