"""Trying a launcher out. Run as a module, this is the program that it starts."""

import json
import os
import shutil
import subprocess
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.parallel.launch import REMEDY
from hlba_hpc.parallel.ranks import NO_LIBRARY, on_root, run_on_ranks
from hlba_hpc.parallel.world import World

MARK = "hlba-probe "
LOCAL_SECONDS = 60
SHARE_FOLDER = "Work in a folder that all nodes share, not in /tmp."
# Ranks on one machine keep to loopback, where no firewall or VPN gets in their way.
INTERFACES = ("UCX_NET_DEVICES", "FI_TCP_IFACE", "OMPI_MCA_btl_tcp_if_include", "OMPI_MCA_oob_tcp_if_include")


def mpi_library() -> str:
    try:
        from hlba_hpc.parallel.mpi import library
    except (ImportError, RuntimeError) as error:
        raise InputError(NO_LIBRARY) from error
    return library()


def local_launcher() -> list[str]:
    """Return the command that starts ranks on this machine alone. It takes `-n RANKS COMMAND`."""
    is_open_mpi = mpi_library().startswith("Open MPI")
    folders = [Path(sys.executable).parent, *map(Path, os.get_exec_path())]
    if is_open_mpi:  # The mpich wheel's mpiexec may come first.
        paths = [f / ("mpiexec.openmpi" if (f / "mpiexec.hydra").exists() else "mpiexec") for f in folders]
    else:  # gforker is MPICH's launcher for one machine: it needs no network, and ignores SLURM.
        paths = [folder / name for folder in folders for name in ("mpiexec.gforker", "mpiexec")]
    found = (shutil.which(str(path)) for path in paths)
    if not (program := next(filter(None, found), None)):
        raise InputError("there is no mpiexec on the PATH. Load your site's MPI module.")
    # Fits run side by side, and Open MPI would bind each one's ranks to the same first cores.
    options = ["--oversubscribe", "--bind-to", "none", "--allow-run-as-root"] if is_open_mpi else []
    variables = [f"{name}=lo" for name in INTERFACES] if sys.platform == "linux" else []
    if program.endswith("gforker"):  # It closes a rank's output at the first byte that isn't ASCII.
        variables.append("PYTHONIOENCODING=ascii:backslashreplace")
    return ["env", *variables, program, *options]


def probe(launcher: Sequence[str], ranks: int, *folder: Path) -> list[str]:
    """Start the ranks, and return their hosts. Given a folder, they must also see that and a numba cache."""
    command = probe_command(launcher, ranks, *folder)
    try:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
    except OSError as error:
        raise InputError(f"{launcher[0]} can't be run ({error.strerror}). {REMEDY}") from error
    with process:
        try:
            lines = process.communicate(timeout=LOCAL_SECONDS)[0].splitlines()
        except subprocess.TimeoutExpired:
            process.terminate()  # Unlike a kill, this lets the launcher end its ranks.
            raise InputError(f"the ranks gave no answer in {LOCAL_SECONDS} s. {REMEDY}") from None
    return read_hosts(lines, process.returncode == 0)


def probe_command(launcher: Sequence[str], ranks: int, *folder: Path) -> list[str]:
    start = [*launcher, "-n", str(ranks)] if launcher else []
    return [*start, sys.executable, "-m", __name__, str(ranks), *map(str, folder)]


def read_hosts(lines: Sequence[str], succeeded: bool) -> list[str]:
    """Return the ranks' hosts from a probe's output, or raise InputError with what went wrong."""
    for line in lines:
        if line.startswith(MARK) and succeeded:
            return json.loads(line.removeprefix(MARK))
    ours = [line.partition("hlba: ")[2] for line in lines if "hlba: " in line]
    theirs = " ".join([line.strip() for line in lines if line.strip("- ")][:4])
    raise InputError(ours[0] if ours else f"the launcher failed, saying: {theirs} {REMEDY}")


def _print_hosts(world: World, folder: Path | None = None) -> None:
    """Print the ranks' hosts, or else the problem that some of them have with the folder or the cache."""
    sees_folder = has_cache = True
    if folder:
        from hlba_hpc.jobs.kernels import cache_folder
        from hlba_hpc.results.storage.atomic import write_atomically

        token = folder / world.broadcast(f".hlba-probe-{uuid.uuid4().hex}")
        on_root(world, lambda: write_atomically(token, b""))
        sees_folder = token.exists()
        world.sizes(0)
        on_root(world, token.unlink)
        try:
            cache_folder()
        except InputError:
            has_cache = False
    hosts = world.hosts()
    said = MARK + json.dumps(hosts)
    for passed, problem in (
        (has_cache, "can't write numba's cache. Set NUMBA_CACHE_DIR in slurm/site.sh."),
        (sees_folder, f"can't see {folder}. {SHARE_FOLDER}"),
    ):
        if failing := {host for host, flag in zip(hosts, world.sizes(int(passed)), strict=True) if not flag}:
            said = f"hlba: {', '.join(sorted(failing))} {problem}"
    if world.rank == 0:
        print(said)


if __name__ == "__main__":
    try:
        run_on_ranks(lambda world: _print_hosts(world, *map(Path, sys.argv[2:])), int(sys.argv[1]))
    except InputError as refusal:
        sys.exit(f"hlba: {refusal}")
