"""Compiling the kernels once, for all the ranks and jobs that share numba's cache.

Compiling happens under a lock, so that jobs which start together don't all repeat it.
"""

import contextlib
import zlib
from pathlib import Path

import numba
from llvmlite import binding

from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import Family
from hlba_hpc.parallel.world import World
from hlba_hpc.results.storage.lock import locked

PATIENCE_SECONDS = 300.0


def cache_folder() -> Path:
    """Return where numba caches code: in NUMBA_CACHE_DIR, the install or the user's cache, if writable."""
    try:
        return Path(str(numba.njit(cache=True)(cache_folder).stats.cache_path))
    except RuntimeError as error:
        raise InputError(
            "numba has nowhere to keep compiled code, since neither the install nor your home folder can be "
            "written. Set NUMBA_CACHE_DIR to a folder that can (on a cluster, in slurm/site.sh)."
        ) from error


def load_kernels(world: World, *families: Family) -> None:
    """Load the families' kernels: first on one rank of each CPU type, which may compile them, then on all."""
    lock = cache_folder() / "compile.lock"
    from hlba_hpc.inference.warm_up import warm_up  # Importing a kernel fails without a cache folder.

    cpu = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    types = world.sizes(zlib.crc32(cpu.encode())).tolist()
    first = types.index(types[world.rank]) == world.rank
    if first:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(InputError):  # A suspended job must not hold up the others for ever.
                stack.enter_context(locked(lock, "busy", PATIENCE_SECONDS))
            for family in families:
                warm_up(family)
    world.sizes(0)  # This is a barrier.
    if not first:
        for family in families:
            warm_up(family)
