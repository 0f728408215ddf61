"""These decorators compile every numba function in the package.

There is no fastmath: each operation rounds as written, so a value doesn't depend on its place in a
vector, and with it on how particles are spread over ranks.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import intrinsic

from hlba_hpc.numerics.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing. Without numba's runtime a slice costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}

in_llvm: Any = intrinsic  # numba's own annotation counts the typing context among the arguments.


def kernel(function: Function) -> Function:
    """Compile a function that Python can call. It is cached on disk, and lets other threads run."""
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


cached_subroutine = kernel  # This marks a part of several kernels that is too slow to compile for each.


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it. LLVM vectorises only loops that hold no calls."""
    return cast(Function, njit(forceinline=True, **_INTERNAL)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call, and that is too long to copy into each call."""
    return cast(Function, njit(**_INTERNAL)(function))
